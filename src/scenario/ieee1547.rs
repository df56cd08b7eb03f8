//! An inverter's `ieee1547` table. Its defaults are those of IEEE 1547-2018 for categories B and III.

use std::time::Duration;

use gridloop_models::coupling::{Curve, Ieee1547Spec, Reactive, TripLevel, TripQuantity};

use crate::input::{Fields, Range};

/// Each trip's key, what it watches, its level and its seconds. Frequencies are for 60 Hz.
const TRIPS: [(&str, TripQuantity, f64, f64); 8] = [
    ("ov2", TripQuantity::OverVoltage, 1.2, 0.16),
    ("ov1", TripQuantity::OverVoltage, 1.1, 13.0),
    ("uv1", TripQuantity::UnderVoltage, 0.88, 21.0),
    ("uv2", TripQuantity::UnderVoltage, 0.5, 2.0),
    ("of2", TripQuantity::OverFrequency, 62.0, 0.16),
    ("of1", TripQuantity::OverFrequency, 61.2, 300.0),
    ("uf1", TripQuantity::UnderFrequency, 58.5, 300.0),
    ("uf2", TripQuantity::UnderFrequency, 56.5, 0.16),
];
const VOLT_VAR: [(f64, f64); 4] = [(0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)];
const WATT_VAR: [(f64, f64); 2] = [(0.5, 0.0), (1.0, -0.44)];
const VOLT_WATT: [(f64, f64); 2] = [(1.06, 1.0), (1.1, 0.0)];

type ReactiveReader = fn(&Fields) -> Reactive;

pub(super) fn read(table: &Fields, nominal_hz: f64) -> Ieee1547Spec {
    let seconds =
        |key: &str, default_s: f64| table.delay(key).or(Duration::from_secs_f64(default_s)).as_secs_f64();
    let response = |key: &str, default_s: f64| seconds(key, default_s).max(1e-9);
    let hertz =
        |key: &str, at_60_hz: f64| table.number(key, Range::NOT_NEGATIVE).or(at_60_hz * nominal_hz / 60.0);
    let per_unit = |key: &str, default: f64| table.number(key, Range::within(0.0, 10.0)).or(default);
    let trip = |(key, quantity, level, default_s): (&str, TripQuantity, f64, f64)| TripLevel {
        quantity,
        level: match quantity {
            TripQuantity::OverVoltage | TripQuantity::UnderVoltage => per_unit(&format!("{key}_pu"), level),
            TripQuantity::OverFrequency | TripQuantity::UnderFrequency => hertz(&format!("{key}_hz"), level),
        },
        seconds: seconds(&format!("{key}_time"), default_s),
    };
    let modes: [(&str, ReactiveReader); 4] = [
        ("setpoint", |_| Reactive::Setpoint),
        ("power-factor", power_factor),
        ("volt-var", |table| Reactive::VoltVar(curve(table, ["volt_var_v_pu", "volt_var_q_pu"], &VOLT_VAR))),
        ("watt-var", |table| Reactive::WattVar(curve(table, ["watt_var_p_pu", "watt_var_q_pu"], &WATT_VAR))),
    ];
    let volt_watt = curve(table, ["volt_watt_v_pu", "volt_watt_p_pu"], &VOLT_WATT);
    Ieee1547Spec {
        reactive: table.choice("reactive", &modes).or(modes[0].1)(table),
        volt_var_s: response("volt_var_time", 5.0),
        volt_watt: table.flag("volt_watt").or(false).then_some(volt_watt),
        volt_watt_s: response("volt_watt_time", 10.0),
        deadband_hz: hertz("deadband_hz", 0.036),
        droop: table.percent("droop_pct", Range::within(0.1, 1e6)).or(0.05),
        droop_s: response("droop_time", 5.0),
        trips: TRIPS.map(trip).to_vec(),
        return_pu: (per_unit("return_min_pu", 0.917), per_unit("return_max_pu", 1.05)),
        return_hz: (hertz("return_min_hz", 59.5), hertz("return_max_hz", 60.1)),
        return_s: seconds("return_time", 300.0),
        ramp_s: seconds("return_ramp", 300.0),
    }
}

fn power_factor(table: &Fields) -> Reactive {
    let pf = table.number("pf", Range::within(-1.0, 1.0)).or(1.0);
    if pf.abs() < 0.1 {
        table.refuse("pf", "is out of range; allowed: 0.1 to 1, or -1 to -0.1 to absorb");
    }
    Reactive::PowerFactor(pf)
}

/// Two lists of equal length, of which the first rises.
fn curve(table: &Fields, keys: [&str; 2], default: &[(f64, f64)]) -> Curve {
    let (usual_x, usual_y): (Vec<f64>, Vec<f64>) = default.iter().copied().unzip();
    let list = |key: &str| table.list(key, |text| Range::within(-10.0, 10.0).parse(text));
    let (x, y) = (list(keys[0]).unwrap_or(usual_x), list(keys[1]).unwrap_or(usual_y));
    if x.len() != y.len() || !x.is_sorted_by(|earlier, later| earlier < later) {
        table.refuse(keys[0], format_args!("must rise, and have as many values as {}", keys[1]));
    }
    Curve(x.into_iter().zip(y).collect())
}
