//! A battery's keys.

use std::time::Duration;

use gridloop_models::Microgrid;
use gridloop_models::coupling::Curve;
use gridloop_models::source::{BatterySpec, CircuitSpec, Wear};

use super::units::RATING;
use super::weather;
use crate::input::{Fields, Range};

pub(super) fn battery(unit: &Fields, grid: &Microgrid) -> BatterySpec {
    let capacity_kwh = unit.number("capacity_kwh", RATING).required();
    let min_pct = unit.number("soc_min_pct", Range::PERCENT).or(0.0);
    let max_pct = unit.number("soc_max_pct", Range::within(min_pct, 100.0)).or(100.0);
    let initial_pct = unit.number("soc_pct", Range::PERCENT).or(50.0);
    let band = Range::within(min_pct, max_pct);
    let end_pct = unit.number("soc_end_pct", band).or(initial_pct.max(min_pct).min(max_pct));
    let target_pct = unit.number("soc_target_pct", band).optional();
    let target_at = unit.period("soc_target_at").optional();
    if target_pct.is_some() != target_at.is_some() {
        unit.refuse_all("needs both soc_target_pct and soc_target_at, or neither");
    }
    if unit.get("circuit").and(unit.get("leak_pct_per_h")).is_some() {
        unit.refuse("leak_pct_per_h", "is for a battery without a circuit");
    }
    let wear = wear(&unit.table("wear"), capacity_kwh);
    if unit.get("circuit").is_some() && wear.per_kwh > 0.0 {
        unit.refuse("wear", "has price_per_kwh, which is for a battery without a circuit");
    }
    let is_candidate = unit.keys().any(|key| key == "invest_per_kwh");
    let obstacle = unit.get("circuit").map(|_| "a circuit").or(is_candidate.then_some("no size yet"));
    let kwh = |pct: f64| pct / 100.0 * capacity_kwh;
    BatterySpec {
        capacity_kwh,
        min_kwh: kwh(min_pct),
        max_kwh: kwh(max_pct),
        initial_kwh: kwh(initial_pct),
        end_kwh: kwh(end_pct),
        circuit: Some(unit.table("circuit"))
            .filter(Fields::is_present)
            .map(|table| circuit(&table, capacity_kwh)),
        leak_per_h: unit.percent("leak_pct_per_h", Range::within(0.0, 50.0)).or(0.0),
        wear,
        derating: weather::derating(unit, grid, obstacle),
        target: target_at.zip(target_pct.map(kwh)),
        charge_efficiency: unit.number("charge_efficiency", Range::EFFICIENCY).or(1.0),
        discharge_efficiency: unit.number("discharge_efficiency", Range::EFFICIENCY).or(1.0),
    }
}

fn wear(table: &Fields, capacity_kwh: f64) -> Wear {
    let per_kw2 = table.number("price_per_kw2h", Range::NOT_NEGATIVE).or(0.0);
    Wear {
        per_kw2,
        steady_per_kw2: per_kw2 * table.percent("steady_pct", Range::PERCENT).or(0.0),
        deep_kwh: capacity_kwh * table.percent("deep_soc_pct", Range::PERCENT).or(0.2),
        deep_per_kwh2: table.number("deep_price_per_kwh2h", Range::NOT_NEGATIVE).or(0.0),
        per_kwh: table.number("price_per_kwh", Range::NOT_NEGATIVE).or(0.0),
        life: table.percent("life_pct", Range::within(0.1, 100.0)).optional(),
    }
}

/// The defaults drop 2 % of the voltage at once and 1 % more in time, at the one-hour rate.
fn circuit(table: &Fields, capacity_kwh: f64) -> CircuitSpec {
    let mut volts = table.list("ocv_v", |text| Range::within(0.1, 1e5).parse(text)).unwrap_or_default();
    if volts.len() < 2 || !volts.is_sorted() {
        table.refuse("ocv_v", "must list two or more voltages that rise, at equal steps from empty to full");
        volts = vec![f64::NAN; 2];
    }
    let steps = (volts.len() - 1) as f64;
    let (empty_v, full_v) = (volts[0], volts[volts.len() - 1]);
    let mean_v = (volts.iter().sum::<f64>() - (empty_v + full_v) / 2.0) / steps;
    let capacity_ah = 1000.0 * capacity_kwh / mean_v;
    let r0_ohm = table.number("r0_ohm", Range::within(1e-9, 1e6)).or(0.02 * mean_v / capacity_ah);
    CircuitSpec {
        ocv_v: Curve(volts.iter().enumerate().map(|(index, &volts)| (index as f64 / steps, volts)).collect()),
        capacity_ah,
        r0_ohm,
        r1_ohm: table.number("r1_ohm", Range::within(0.0, 1e6)).or(r0_ohm / 2.0),
        rc_s: table.period("rc_time").or(Duration::from_secs(30)).as_secs_f64(),
        limits_v: (
            table.number("min_v", Range::within(0.0, full_v)).or(0.0),
            table.number("max_v", Range::above(empty_v, 1e6)).or(f64::INFINITY),
        ),
        most_a: table.number("max_a", Range::POSITIVE).or(f64::INFINITY),
    }
}
