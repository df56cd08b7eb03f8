//! Heated houses, smart houses and shiftable demand, each with a load at every bus that it is on.

use gridloop_models::Microgrid;
use gridloop_models::demand::{DemandKind, DemandSpec, HeatingSpec, HousesSpec};

use super::names::{Kind, Names};
use super::profiles::{self, ProfileFiles};
use super::weather::AIR_DEGC;
use super::{estimator, loads};
use crate::input::{Fields, Range};

const COUNT: Range = Range::within(0.0, 1e7);
pub(super) const SIZE: Range = Range::within(0.001, 1e6);
const SIZE_OR_NONE: Range = Range::within(0.0, 1e6);
pub(super) const ROOM_DEGC: Range = Range::within(-60.0, 60.0);

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names, files: &mut ProfileFiles) {
    for (table, key) in [("ets", "houses"), ("smart_houses", "houses"), ("shift", "kw")] {
        for (name, fields) in root.elements(table) {
            let name = names.claim(name, Kind::Demand, grid.demands.len(), &fields);
            let parts = parts(&fields, key, names);
            let count: f64 = parts.iter().map(|part| part.1).sum();
            if key == "houses" && count == 0.0 && !parts.is_empty() {
                fields.refuse(key, "comes to no house at all");
            }
            let (each_kw, kind) = match table {
                "ets" => {
                    let spec = heating(&fields, count, grid, names);
                    (spec.rated_kw(), DemandKind::Heating(spec))
                }
                "smart_houses" => {
                    let spec = houses(&fields, count, grid, names, files, &name);
                    (spec.caps_kw.1, DemandKind::Houses(spec))
                }
                _ => (1.0, DemandKind::Shift),
            };
            if parts.is_empty() {
                fields.skip_rest();
            }
            for (bus, share) in parts {
                let own = format!("{name}_{}", grid.buses.get(bus).map_or("", |bus| &bus.name));
                let own = names.claim(&own, Kind::Load, grid.loads.len(), &fields);
                grid.loads.push(loads::driven(own, &fields, bus, share * each_kw, grid));
            }
            grid.demands.push(DemandSpec { name, kw: count * each_kw, kind });
        }
    }
}

/// Each bus with its amount: either `bus` and one number, or a table of numbers by bus.
fn parts(fields: &Fields, key: &str, names: &Names) -> Vec<(usize, f64)> {
    if fields.get(key).is_none_or(|node| node.as_table().is_none()) {
        return vec![(
            names.reference(fields, "bus", Kind::Bus).required(),
            fields.number(key, COUNT).required(),
        )];
    }
    if fields.get("bus").is_some() {
        fields.refuse("bus", format_args!("is given beside a table of {key} by bus; give one or the other"));
    }
    let table = fields.table(key);
    if table.keys().next().is_none() {
        fields.refuse(key, "names no bus");
    }
    let part = |name: &str| {
        let bus = names.find(name, Kind::Bus).map_err(|reason| table.refuse(name, reason)).ok()?;
        Some((bus, table.number(name, COUNT).required()))
    };
    table.keys().filter_map(part).collect()
}

/// The weather's temperature, unless it has one of its own.
pub(super) fn outdoor(fields: &Fields, grid: &Microgrid, names: &Names) -> usize {
    profiles::within(fields, "outdoor_profile", AIR_DEGC, grid, names)
        .or(grid.weather.ambient)
        .unwrap_or_else(|| {
            fields.refuse(
                "outdoor_profile",
                "is missing; expected: the name of a profile, or else weather.ambient_degc",
            );
            usize::MAX
        })
}

fn heating(ets: &Fields, houses: f64, grid: &Microgrid, names: &Names) -> HeatingSpec {
    let capacity_kwh = ets.number("capacity_kwh", SIZE).or(40.0);
    let min = ets.percent("soc_min_pct", Range::PERCENT).or(0.0);
    let initial = ets.percent("soc_pct", Range::PERCENT).or(0.5);
    let (charge_kw, set_degc) =
        (ets.number("charge_kw", SIZE_OR_NONE).or(10.8), ets.number("set_degc", ROOM_DEGC).or(21.0));
    HeatingSpec {
        houses,
        stored_share: ets.percent("storage_pct", Range::PERCENT).or(1.0),
        outdoor: outdoor(ets, grid, names),
        capacity_kwh,
        min_kwh: min * capacity_kwh,
        initial_kwh: initial * capacity_kwh,
        end_kwh: capacity_kwh
            * ets.percent("soc_end_pct", Range::within(100.0 * min, 100.0)).or(initial.max(min)),
        charge_kw,
        initial_kw: ets.number("initial_kw", Range::within(0.0, charge_kw)).or(charge_kw),
        efficiency: ets.number("efficiency", Range::within(0.1, 1.0)).or(1.0),
        leak_per_h: ets.percent("leak_pct_per_h", Range::within(0.0, 20.0)).or(0.002),
        waste_price_per_kwh: ets.number("waste_price_per_kwh", Range::POSITIVE).or(0.25),
        output_kw: ets.number("output_kw", SIZE).or(10.8),
        kw_per_k: ets.number("loss_kw_per_k", SIZE).or(0.15),
        kwh_per_k: ets.number("mass_kwh_per_k", SIZE).or(4.5),
        gains_kw: ets.number("gains_kw", SIZE_OR_NONE).or(0.6),
        set_degc,
        gain_kw_per_k: ets.number("thermostat_kw_per_k", SIZE_OR_NONE).or(2.0),
        initial_degc: ets.number("room_degc", ROOM_DEGC).or(set_degc),
    }
}

fn houses(
    fields: &Fields,
    houses: f64,
    grid: &Microgrid,
    names: &Names,
    files: &mut ProfileFiles,
    name: &str,
) -> HousesSpec {
    let most_kw = fields.number("max_cap_kw", SIZE).or(5.0);
    let tariff = names.reference(fields, "price_profile", Kind::Profile).required();
    let (low, high) =
        grid.profiles.get(tariff).map_or((0.0, 0.0), |profile| (profile.lowest(), profile.highest()));
    let prices = (
        fields.number("off_peak_price", Range::ANY).or(low),
        fields.number("peak_price", Range::ANY).or(high),
    );
    if prices.0 > prices.1 {
        let key = if fields.get("off_peak_price").is_some() { "off_peak_price" } else { "peak_price" };
        fields.refuse(
            key,
            format_args!("puts the off-peak price, {}, above the peak price, {}", prices.0, prices.1),
        );
    }
    let file = files.other(["smart_houses", name, "estimator"], fields);
    HousesSpec {
        houses,
        capped_share: fields.percent("capped_pct", Range::PERCENT).or(1.0),
        caps_kw: (fields.number("min_cap_kw", Range::within(0.0, most_kw)).or(most_kw.min(2.0)), most_kw),
        essential_kw: fields.number("essential_kw", SIZE_OR_NONE).or(0.0),
        outdoor: outdoor(fields, grid, names),
        tariff,
        prices,
        is_estimator_borrowed: file.is_none(),
        estimator: estimator::read(file, fields.problems),
        noise_kw: fields.number("noise_kw", SIZE_OR_NONE).or(0.0),
    }
}

/// Refuses a step over which a thermostat would overshoot, since rooms move by Euler's rule.
pub(super) fn check_step(root: &Fields, grid: &Microgrid, step: std::time::Duration) {
    for demand in &grid.demands {
        let most_h = match &demand.kind {
            DemandKind::Heating(spec) => spec.kwh_per_k / (spec.gain_kw_per_k + spec.kw_per_k),
            DemandKind::Houses(_) => 1.0,
            _ => f64::INFINITY,
        };
        if gridloop_models::hours(step) > most_h {
            let reason = format!(
                "plant.step is too long for the thermostats of {}; allowed: up to {:.0}s",
                demand.name,
                (3600.0 * most_h).floor()
            );
            root.problems.add(root.origin(), reason);
        }
    }
}
