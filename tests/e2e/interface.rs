//! The stability of the loop through a device that responds to frequency.

use std::f64::consts::FRAC_PI_2;

use crate::support::{ISLAND, Lab, Run, assert_near};

const WARNING: &str = "the bench may oscillate";

/// A 600 kVA genset: 200 kW/Hz of droop, and 40 kW s/Hz of inertia. Its load steps at 1 s.
fn run(kw_per_hz: f64, scenario: &str, link: &str) -> Run {
    let plant = "
        genset.g = { bus = 'b1', kw = 500, kva = 600, p_kw = 250, h_s = 2, droop_pct = 5 }
        battery.store = { bus = 'b1', kw = 200, capacity_kwh = 200 }
        load.town = { bus = 'b1', kw = 250 }
        event.more = { at = '1s', set.town.scale_pu = 1.01 }
    ";
    let lab = Lab::with(&[ISLAND, plant, scenario]);
    let device = format!("device.store = {{ link = 'wire', kw = 5, kw_per_hz = {} }}", kw_per_hz / 40.0);
    lab.write(
        "bench.toml",
        format!("format = 1\nlink.wire = {{ emulate = 'zmq+tcp', timeout = '5s' {link} }}\n{device}"),
    );
    lab.run(". --bench bench.toml")
}

#[test]
fn quasi_static_swings_change_by_the_ratio_of_the_two_droops() {
    for ratio in [0.8, 1.25] {
        let run = run(200.0 * ratio, "duration = '10s'", "");
        let change = |t_s: f64| run.trace.at("store.p_kw", t_s + 1.0) - run.trace.at("store.p_kw", t_s);
        assert_near(change(6.0) / change(5.0), -ratio, 0.03);
        assert_eq!(run.output.stderr.contains(WARNING), ratio > 1.0);
    }
}

#[test]
fn dynamic_swings_die_out_below_the_delay_limit_and_grow_above_it() {
    let kw_per_hz = 300.0;
    let limit_s = FRAC_PI_2 * 40.0 / kw_per_hz;
    for (delay_ms, share) in [(60, 0.7), (150, 1.3)] {
        // The delay, half the time for which a reading is held, and the plant's own lags.
        assert_near((1.5 * f64::from(delay_ms) / 1000.0 + 0.05) / limit_s, share, 0.05);
        let scenario = format!(
            "duration = '12s'\nplant = {{ mode = 'dynamic', step = '5ms' }}\nrecord.every = '10ms'\nmisbehaviour.slow.delay = '{delay_ms}ms'"
        );
        let run = run(kw_per_hz, &scenario, &format!(", every = '{delay_ms}ms'"));
        let swing = |from: usize| {
            let f_hz = &run.trace.all("g.f_hz")[from..from + 200];
            f_hz.iter().copied().fold(f64::MIN, f64::max) - f_hz.iter().copied().fold(f64::MAX, f64::min)
        };
        assert_eq!(swing(1000) > swing(100), share > 1.0, "{} after {}", swing(1000), swing(100));
        assert_eq!(run.output.stderr.contains(WARNING), share > 1.0);
    }
}
