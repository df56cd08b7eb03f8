//! Dimmable loads, deferrable loads and air conditioners. Each is a demand with one load.

use std::time::Duration;

use gridloop_models::demand::{
    ApplianceKind, ApplianceSpec, CoolingSpec, DeferrableSpec, DemandKind, DemandSpec, DimmableSpec,
};
use gridloop_models::load::LoadSpec;
use gridloop_models::{DAY, Microgrid, hours};

use super::demands::{ROOM_DEGC, SIZE, outdoor};
use super::loads;
use super::names::{Kind, Names};
use super::profiles::read_share_profile;
use crate::input::{Fields, Range, show_duration};

/// A plan has a row for each window.
const SHORTEST_REPEAT: Duration = Duration::from_secs(600);
/// A device with more steps than this is as good as continuous.
const MOST_STEPS: f64 = 1e4;

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for table in ["dimmable", "deferrable", "air_conditioner"] {
        for (name, fields) in root.elements(table) {
            let name = names.claim(name, Kind::Demand, grid.demands.len(), &fields);
            let (bus, kw) =
                (names.reference(&fields, "bus", Kind::Bus).required(), fields.number("kw", SIZE).required());
            let kind = match table {
                "dimmable" => ApplianceKind::Dimmable(dimmable(&fields, grid, names)),
                "deferrable" => ApplianceKind::Deferrable(deferrable(&fields, kw, grid, names)),
                _ => ApplianceKind::Cooling(cooling(&fields, grid, names)),
            };
            let own = names.claim(&format!("{name}_load"), Kind::Load, grid.loads.len(), &fields);
            let q_profile = names.reference(&fields, "q_profile", Kind::Profile).optional();
            let kva = loads::power(&fields, kw, fields.number("kvar", Range::ANY).optional());
            grid.loads.push(LoadSpec { kva, q_profile, ..loads::driven(own, &fields, bus, kw, grid) });
            let step_kw = fields.number("step_kw", Range::within(kw / MOST_STEPS, kw)).optional();
            let spec = ApplianceSpec { kind, step_kw, owner: fields.text("owner").optional() };
            grid.demands.push(DemandSpec { name, kw, kind: DemandKind::Appliance(spec) });
        }
    }
}

fn dimmable(fields: &Fields, grid: &Microgrid, names: &Names) -> DimmableSpec {
    DimmableSpec {
        profile: read_share_profile(fields, grid, names),
        most_shed: fields.percent("max_shed_pct", Range::PERCENT).or(1.0),
        floor_profile: names.reference(fields, "floor_profile", Kind::Profile).optional(),
        mean_shed: fields.percent("mean_shed_pct", Range::PERCENT).optional(),
        price_per_kw2h: fields.number("price_per_kw2h", Range::POSITIVE).required(),
        price_per_kwh: fields.number("price_per_kwh", Range::NOT_NEGATIVE).or(0.0),
    }
}

fn deferrable(fields: &Fields, kw: f64, grid: &Microgrid, names: &Names) -> DeferrableSpec {
    let (lasts, every) = (fields.period("for").required(), fields.period("repeat").or(DAY));
    if every < SHORTEST_REPEAT {
        fields.refuse(
            "repeat",
            format_args!("is too short; allowed: {} or more", show_duration(SHORTEST_REPEAT)),
        );
    } else if lasts > every {
        fields.refuse("for", format_args!("is longer than `repeat`, {}", show_duration(every)));
    }
    let least_kwh = fields.number("min_kwh", Range::NOT_NEGATIVE).required();
    if least_kwh > kw * hours(lasts) * (1.0 + 1e-9) && !lasts.is_zero() {
        fields.refuse("min_kwh", format_args!("is more than {kw} kW deliver in {}", show_duration(lasts)));
    }
    let shift_profile = names.reference(fields, "shift_price_profile", Kind::Profile).optional();
    if shift_profile.and_then(|index| grid.profiles.get(index)).is_some_and(|profile| profile.lowest() < 0.0)
    {
        fields.refuse("shift_price_profile", "goes below 0; allowed: 0 or more");
    }
    DeferrableSpec {
        opens: fields.delay("from").required(),
        lasts,
        every,
        limits_kwh: (least_kwh, fields.number("max_kwh", Range::within(least_kwh, 1e12)).or(least_kwh)),
        price_per_kwh: fields.number("price_per_kwh", Range::NOT_NEGATIVE).or(0.0),
        shift_profile,
    }
}

fn cooling(fields: &Fields, grid: &Microgrid, names: &Names) -> CoolingSpec {
    let comfort_degc = fields.number("set_degc", ROOM_DEGC).or(24.0);
    CoolingSpec {
        outdoor: outdoor(fields, grid, names),
        time_constant_h: fields.number("time_constant_h", SIZE).required(),
        k_per_kw: fields.number("k_per_kw", SIZE).required(),
        comfort_degc,
        limits_degc: (
            fields.number("min_degc", Range::within(-60.0, comfort_degc)).or(comfort_degc - 3.0),
            fields.number("max_degc", Range::within(comfort_degc, 60.0)).or(comfort_degc + 3.0),
        ),
        initial_degc: fields.number("room_degc", ROOM_DEGC).or(comfort_degc),
        price_per_k2h: fields.number("price_per_k2h", Range::NOT_NEGATIVE).required(),
    }
}
