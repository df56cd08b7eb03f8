//! Fuels, tanks, and each kind of unit as a source behind a coupling.

use std::time::Duration;

use gridloop_models::Microgrid;
use gridloop_models::coupling::{CouplingSpec, InverterSpec};
use gridloop_models::source::{
    EngineSpec, FuelCurve, FuelSpec, HydrogenSpec, RenewableSpec, ShaftSpec, SourceSpec, TankSpec,
    UtilitySpec,
};
use gridloop_models::thermal::Derating;
use gridloop_models::unit::{Setpoint, UnitSpec};

use super::names::{Kind, Names};
use super::profiles::read_offer_profile;
use super::{batteries, couplings, dc, phases, weather};
use crate::input::{Fields, Range};

pub(super) const RATING: Range = Range::within(0.001, 1e7);
const VOLTAGE: Range = Range::within(0.5, 1.5);

#[derive(Clone, Copy, PartialEq, Eq)]
enum UnitKind {
    Genset,
    Microturbine,
    Battery,
    Pv,
    Wind,
    FuelCell,
    Electrolyser,
    Motor,
    Interlink,
}

const UNIT_KINDS: [(&str, UnitKind); 9] = [
    ("genset", UnitKind::Genset),
    ("microturbine", UnitKind::Microturbine),
    ("battery", UnitKind::Battery),
    ("pv", UnitKind::Pv),
    ("wind", UnitKind::Wind),
    ("fuel_cell", UnitKind::FuelCell),
    ("electrolyser", UnitKind::Electrolyser),
    ("motor", UnitKind::Motor),
    ("interlink", UnitKind::Interlink),
];

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, fuel) in root.elements("fuel") {
        grid.fuels.push(FuelSpec {
            name: names.claim(name, Kind::Fuel, grid.fuels.len(), &fuel),
            unit: fuel.text("unit").or("l".to_owned()),
            price: fuel.number("price", Range::NOT_NEGATIVE).required(),
            co2_t: fuel.number("co2_kg", Range::NOT_NEGATIVE).or(0.0) / 1000.0,
        });
    }
    for (name, fields) in root.elements("tank") {
        grid.tanks.push(tank(names.claim(name, Kind::Tank, grid.tanks.len(), &fields), &fields));
    }
    for (name, fields) in root.elements("source") {
        let name = names.claim(name, Kind::Unit, grid.units.len(), &fields);
        grid.units.push(utility(name, &fields, grid, names));
    }
    for (key, kind) in UNIT_KINDS {
        for (name, fields) in root.elements(key) {
            let name = names.claim(name, Kind::Unit, grid.units.len(), &fields);
            grid.units.push(unit(name, kind, &fields, grid, names));
            if kind == UnitKind::Interlink {
                let link = dc::link(&fields, grid, names);
                grid.dc.links.extend(link);
            }
        }
    }
}

fn unit(name: String, kind: UnitKind, unit: &Fields, grid: &Microgrid, names: &Names) -> UnitSpec {
    let bus = names.reference(unit, "bus", Kind::Bus).required();
    let kw = unit.number("kw", RATING).required();
    let kva = unit.number("kva", RATING).or(1.25 * kw);
    let coupling = match kind {
        UnitKind::Genset => couplings::synchronous(unit, kw / kva),
        UnitKind::Wind if unit.choice("generator", &[("inverter", false), ("induction", true)]).or(false) => {
            couplings::induction(unit, false)
        }
        UnitKind::Motor => couplings::induction(unit, true),
        _ => couplings::inverter(
            unit,
            kw,
            grid.frequency_hz,
            grid.buses.get(bus),
            matches!(
                kind,
                UnitKind::Battery | UnitKind::Microturbine | UnitKind::FuelCell | UnitKind::Interlink
            ),
        ),
    };
    if !matches!(&coupling, CouplingSpec::Inverter(InverterSpec { legs: Some(_), .. })) {
        phases::require(unit, "bus", &[0, 1, 2], grid.buses.get(bus));
    }
    let (source, p_range, p_default) = match kind {
        UnitKind::Motor => (SourceSpec::Shaft(shaft(unit, kw / kva)), (0.0, 0.0), 0.0),
        UnitKind::Genset | UnitKind::Microturbine => {
            (SourceSpec::Engine(engine(unit, kw, grid, names)), (0.0, kw), 0.0)
        }
        UnitKind::Battery => (SourceSpec::Battery(batteries::battery(unit, grid)), (-kva, kva), 0.0),
        UnitKind::Pv | UnitKind::Wind => {
            (SourceSpec::Renewable(renewable(unit, kind, grid, names)), (0.0, kw), kw)
        }
        UnitKind::Interlink => (SourceSpec::Link, (-kva, kva), 0.0),
        UnitKind::FuelCell => (SourceSpec::Hydrogen(stack(unit, kw, false, names)), (0.0, kw), 0.0),
        UnitKind::Electrolyser => (SourceSpec::Hydrogen(stack(unit, kw, true, names)), (-kva, 0.0), 0.0),
    };
    let initial = Setpoint {
        p_kw: if kind == UnitKind::Motor {
            0.0
        } else {
            unit.number("p_kw", Range::within(p_range.0, p_range.1)).or(p_default)
        },
        q_kvar: if coupling.takes_reactive_power() {
            unit.number("q_kvar", Range::within(-kva, kva)).or(0.0)
        } else {
            0.0
        },
        v_pu: if coupling.forms_grid() { unit.number("v_pu", VOLTAGE).or(1.0) } else { 0.0 },
    };
    let setpoint_profiles = ["p_profile", "q_profile", "v_profile"]
        .map(|key| names.reference(unit, key, Kind::Profile).optional());
    let limits_kvar = coupling.takes_reactive_power().then(|| limits_kvar(unit, kva)).flatten();
    UnitSpec { name, bus, kw, kva, source, coupling, limits_kvar, initial, setpoint_profiles }
}

fn utility(name: String, source: &Fields, grid: &Microgrid, names: &Names) -> UnitSpec {
    let bus = names.reference(source, "bus", Kind::Bus).required();
    // On fewer than three phases, it feeds all that its bus has.
    let on =
        source.get("phases").map_or(vec![0, 1, 2], |_| phases::read(source, "phases", grid.buses.get(bus)));
    phases::require(source, "bus", &on, grid.buses.get(bus));
    if grid.buses.get(bus).is_some_and(|bus| (0..3).any(|phase| bus.phases[phase] && !on.contains(&phase))) {
        source.refuse("phases", "must name every phase of its bus");
    } else if on.len() < 3 && source.get("r0_ohm").or(source.get("x0_ohm")).is_some() {
        source.refuse("phases", "leaves no zero sequence for r0_ohm and x0_ohm");
    }
    let (kva, coupling) = couplings::stiff(source, grid.buses.get(bus));

    let profile = names.reference(source, "sell_price_profile", Kind::Profile).optional();
    let spec = UtilitySpec {
        selling: source
            .number("sell_price_per_kwh", Range::ANY)
            .optional()
            .or(profile.map(|_| 1.0))
            .map(|price| (price, profile)),
        import_kw: source.number("import_kw", Range::NOT_NEGATIVE).or(f64::INFINITY),
        export_kw: source.number("export_kw", Range::NOT_NEGATIVE).or(f64::INFINITY),
        ..prices(source, names)
    };
    let initial = Setpoint { v_pu: source.number("v_pu", VOLTAGE).or(1.0), ..Setpoint::default() };
    UnitSpec {
        name,
        bus,
        kw: kva,
        kva,
        source: SourceSpec::Utility(spec),
        coupling,
        limits_kvar: None,
        initial,
        setpoint_profiles: [None, None, names.reference(source, "v_profile", Kind::Profile).optional()],
    }
}

/// Energy at a price, without limits.
pub(super) fn prices(source: &Fields, names: &Names) -> UtilitySpec {
    let price_profile = names.reference(source, "price_profile", Kind::Profile).optional();
    UtilitySpec {
        price_per_kwh: source.number("price_per_kwh", Range::ANY).or(f64::from(price_profile.is_some())),
        price_profile,
        selling: None,
        co2_t_per_kwh: source.number("co2_kg_per_kwh", Range::NOT_NEGATIVE).or(0.0) / 1000.0,
        import_kw: f64::INFINITY,
        export_kw: f64::INFINITY,
    }
}

fn engine(unit: &Fields, kw: f64, grid: &Microgrid, names: &Names) -> EngineSpec {
    let amount = |key: &str| unit.number(key, Range::NOT_NEGATIVE).or(0.0);
    let delay = |key: &str, default_s: u64| unit.delay(key).or(Duration::from_secs(default_s));
    let fuel = names.reference(unit, "fuel", Kind::Fuel).optional();
    let curve = FuelCurve {
        per_kw2h: amount("fuel_per_kw2h"),
        per_kwh: amount("fuel_per_kwh"),
        per_h: amount("fuel_per_h"),
        start: amount("start_fuel"),
        stop: amount("stop_fuel"),
    };
    if fuel.is_none() && curve.per_kw2h + curve.per_kwh + curve.per_h + curve.start + curve.stop > 0.0 {
        unit.refuse("fuel", "is missing, so its fuel curve has no price; name a [fuel.NAME] table");
    }
    let min_kw = unit.number("min_kw", Range::within(0.0, kw)).or(0.0);
    let of_fuel = fuel.and_then(|fuel| grid.fuels.get(fuel)).map_or(0.0, |fuel| fuel.co2_t);
    EngineSpec {
        fuel,
        emissions: emissions(unit, (min_kw, kw)).plus(&curve, of_fuel),
        emission_lines: emission_lines(unit),
        derating: weather::derating(unit, grid, None),
        must_run: unit.flag("must_run").or(false),
        most_reserve_kw: unit.number("max_reserve_kw", Range::NOT_NEGATIVE).or(f64::INFINITY),
        reserve_price_per_kwh: amount("reserve_price_per_kwh"),
        curve,
        min_kw,
        ramp_kw_per_min: unit.number("ramp_kw_per_min", Range::POSITIVE).or(f64::INFINITY),
        min_up: delay("min_up", 0),
        min_down: delay("min_down", 0),
        can_lead: unit.flag("can_lead").or(true),
        start_time: delay("start_time", 30),
        sync_time: delay("sync_time", 5),
        cool_time: delay("cool_time", 180),
        slew_pu_per_s: unit.percent("slew_pct_per_s", Range::POSITIVE).or(0.02),
        initially_on: unit.flag("on").or(true),
        initially_for: delay("held_for", 86_400),
    }
}

/// A fitted curve may have terms below zero, as long as it stays above zero where the engine runs.
fn emissions(unit: &Fields, (min_kw, kw): (f64, f64)) -> FuelCurve {
    let tonnes = |key: &str, range: Range| unit.number(key, range).or(0.0) / 1000.0;
    let curve = FuelCurve {
        per_kw2h: tonnes("co2_kg_per_kw2h", Range::NOT_NEGATIVE),
        per_kwh: tonnes("co2_kg_per_kwh", Range::ANY),
        per_h: tonnes("co2_kg_per_h", Range::ANY),
        start: tonnes("start_co2_kg", Range::NOT_NEGATIVE),
        stop: tonnes("stop_co2_kg", Range::NOT_NEGATIVE),
    };
    let lowest_kw = (-curve.per_kwh / (2.0 * curve.per_kw2h)).max(min_kw).min(kw);
    if curve.per_hour(lowest_kw) < 0.0 {
        unit.refuse_all(format_args!("has emissions below zero at {lowest_kw:.0} kW"));
    }
    curve
}

/// The straight lines through points of a curve that bends upwards.
fn emission_lines(unit: &Fields) -> Vec<(f64, f64)> {
    let points = unit.table("co2_points");
    let [kw, kg] = ["kw", "kg_per_h"]
        .map(|key| points.list(key, |text| Range::NOT_NEGATIVE.parse(text)).unwrap_or_default());
    let line = |(kw, kg): (&[f64], &[f64])| {
        let slope = (kg[1] - kg[0]) / (kw[1] - kw[0]);
        ((kg[0] - slope * kw[0]) / 1000.0, slope / 1000.0)
    };
    let lines: Vec<_> = kw.windows(2).zip(kg.windows(2)).map(line).collect();
    if points.is_present() && (kw.len() != kg.len() || kw.len() < 2 || !kw.is_sorted_by(|a, b| a < b)) {
        points.refuse_all("needs two or more rising values in kw, and as many in kg_per_h");
    } else if !lines.is_sorted_by(|a, b| a.1 <= b.1 + 1e-12) {
        points.refuse("kg_per_h", "must bend upwards, with each slope at least that before it");
    }
    lines
}

fn limits_kvar(unit: &Fields, kva: f64) -> Option<(f64, f64)> {
    let most = unit.number("max_kvar", Range::within(-kva, kva)).optional();
    let least = unit.number("min_kvar", Range::within(-kva, most.unwrap_or(kva))).optional();
    least.or(most).map(|_| (least.unwrap_or(-kva), most.unwrap_or(kva)))
}

fn shaft(unit: &Fields, rated_pu: f64) -> ShaftSpec {
    ShaftSpec {
        torque_pu: unit.number("torque_pu", Range::within(-10.0, 10.0)).or(rated_pu),
        initially_on: unit.flag("on").or(true),
    }
}

fn renewable(unit: &Fields, kind: UnitKind, grid: &Microgrid, names: &Names) -> RenewableSpec {
    RenewableSpec {
        profile: read_offer_profile(unit, grid, names),
        cut_in_pu: unit.percent("cut_in_pct", Range::PERCENT).or(0.02),
        derating: if kind == UnitKind::Pv {
            weather::derating(unit, grid, None)
        } else {
            Derating::default()
        },
    }
}

fn stack(unit: &Fields, kw: f64, electrolyser: bool, names: &Names) -> HydrogenSpec {
    HydrogenSpec {
        tank: names.reference(unit, "tank", Kind::Tank).required(),
        electrolyser,
        efficiency: unit.number("efficiency", Range::EFFICIENCY).required(),
        min_kw: unit.number("min_kw", Range::within(0.0, kw)).or(0.0),
        cost_per_h: unit.number("cost_per_h", Range::NOT_NEGATIVE).or(0.0),
        initially_on: unit.flag("on").or(true),
    }
}

fn tank(name: String, tank: &Fields) -> TankSpec {
    let max_nm3 = tank.number("max_nm3", RATING).required();
    let min_nm3 = tank.number("min_nm3", Range::within(0.0, max_nm3)).or(0.0);
    let initial_nm3 = tank.number("level_nm3", Range::NOT_NEGATIVE).or((min_nm3 + max_nm3) / 2.0);
    TankSpec {
        name,
        min_nm3,
        max_nm3,
        initial_nm3,
        end_nm3: tank
            .number("end_nm3", Range::within(min_nm3, max_nm3))
            .or(initial_nm3.max(min_nm3).min(max_nm3)),
        kwh_per_nm3: tank.number("kwh_per_nm3", Range::within(0.1, 100.0)).or(3.54),
        compression_loss: tank.percent("compression_loss_pct", Range::PERCENT).or(0.0),
    }
}
