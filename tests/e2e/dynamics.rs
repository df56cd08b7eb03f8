//! The dynamic plant against closed forms, and against the quasi-static one.

use std::f64::consts::PI;

use gridloop_models::phasor::Complex;

use crate::support::{DYNAMIC, ISLAND, Lab, ON_GRID, assert_has, assert_near, number};

/// Every kind of unit and control on an unbalanced island off nominal frequency.
const EVERYTHING: &str = "
    base = 'cigre-mv'
    start = '12:00'
    ems.method = 'none'
    genset.g3 = { on = true, p_kw = 1100, damping_pu = 1 }
    battery.b18 = { control = 'forming', p_kw = 40, circuit.ocv_v = [600, 700, 760] }
    pv.pv5.ieee1547 = { reactive = 'volt-var', volt_var_time = '1s', droop_time = '1s' }
    pv.pv6.phases = 'b'
    pv.pv7 = { phases = 'ca', connection = 'delta' }
    capacitor.c = { bus = 'n4', kvar = 200 }
    motor.fan = { bus = 'n15', kw = 80, load = 'fan', rs_pu = 0.02, xs_pu = 0.08, rr_pu = 0.03, xr_pu = 0.08, xm_pu = 3 }
";

/// Signals that add up, or turn with the frequency.
fn accumulates(signal: &str) -> bool {
    ["t_s", "cost", "fuel_used", "soc_pct", "v_deg", "dc_v", "dc_a"].iter().any(|name| signal.ends_with(name))
}

#[test]
fn without_events_nothing_drifts() {
    for governor in ["droop", "isochronous"] {
        let run = Lab::with(&[EVERYTHING])
            .run(&format!(". --duration 10s --set plant.mode=dynamic --set genset.g3.governor={governor}"));
        assert_eq!(run.summary["events"], serde_json::json!([]));
        assert_eq!((run.trace.last("n1.f_hz") - 60.0).abs() > 0.05, governor == "droop");
        for signal in run.trace.signals().filter(|signal| !accumulates(signal)) {
            // 1e-9 pu of the largest base, which for powers and currents is a few thousand.
            let tolerance = if signal.ends_with("_pu") {
                1e-9
            } else if signal.ends_with("_hz") {
                6e-8
            } else {
                3e-6
            };
            let values = run.trace.all(signal);
            assert!(
                values.iter().all(|value| (value - values[0]).abs() < tolerance),
                "{signal} drifts: {values:?}"
            );
        }
    }
}

#[test]
fn both_modes_settle_to_the_same_point() {
    let lab = Lab::with(&[EVERYTHING, "
        event.load = { at = '1s', set.'com*'.scale_pu = 1.1, set.b8.p_set_kw = -150, set.g4.v_set_pu = 1.03 }
        event.more = { at = '2s', open = 'c', start = 'g2', set.g2.p_set_kw = 200, set.fan.torque_set_pu = 0.5 }
    "]);
    for governor in ["droop", "isochronous"] {
        let run = |mode: &str| {
            lab.run(&format!(
                ". --duration 240s --set record.every=240s --set genset.g3.governor={governor} {mode}"
            ))
            .trace
        };
        let (settled, moved) = (run(""), run("--set plant.mode=dynamic --set plant.step=5ms"));
        assert_eq!(moved.last("g2.state"), 3.0);
        for signal in settled.signals().filter(|signal| !accumulates(signal)) {
            let tolerance = if signal.ends_with("_pu") || signal.ends_with("_hz") { 1e-5 } else { 0.02 };
            let (got, expected) = (moved.last(signal), settled.last(signal));
            assert!(
                (got - expected).abs() < tolerance,
                "{governor}: {signal} is {got}, and {expected} when settled"
            );
        }
    }
}

#[test]
fn a_genset_on_a_stiff_bus_starts_flat() {
    let run = Lab::with(&[ON_GRID, DYNAMIC, "genset.g = { bus = 'b1', kw = 100, p_kw = 60 }"])
        .run(". --duration 2s");
    run.trace.all("g.p_kw").iter().for_each(|&p_kw| assert_near(p_kw, 60.0, 1e-6));
}

#[test]
fn a_start_that_is_no_equilibrium_names_its_state() {
    let lab = Lab::with(&[ON_GRID, DYNAMIC, "
        motor.m = { bus = 'b1', kw = 80, torque_pu = 5, rs_pu = 0.02, xs_pu = 0.08, rr_pu = 0.03, xr_pu = 0.08, xm_pu = 3 }
    "]);
    assert_has(&lab.call("check .").passed().stderr, &["no equilibrium: the speed of m moves"]);
}

#[test]
fn a_step_too_long_for_the_swing_is_reported() {
    let lab = Lab::with(&[ON_GRID, DYNAMIC, "genset.g = { bus = 'b1', kw = 100, h_s = 0.1 }"]);
    // sqrt(2 H xpp / wb) = 8.9 ms.
    assert_has(
        &lab.call("check . --set plant.step=10ms").passed().stderr,
        &["g swings too fast", "below 8.9 ms"],
    );
    assert_has(&lab.refusal("check . --set plant.step=20ms"), &["allowed in dynamic mode: up to 10ms"]);
    assert_has(
        &lab.refusal("check . --set genset.g.xd1_pu=0.1"),
        &["xd1_pu = 0.1 is out of range; allowed: above 0.15"],
    );
}

#[test]
fn events_fall_on_their_exact_ticks() {
    let trace = Lab::with(&[
        ON_GRID,
        DYNAMIC,
        "
        load.l = { bus = 'b1', kw = 1 }
        event.a = { at = '70ms', set.l.scale_pu = 2 }
        event.b = { at = '130ms', for = '160ms', set.l.scale_pu = 3 }
    ",
    ])
    .run(". --duration 400ms --set plant.step=10ms")
    .trace;
    let steps: Vec<usize> = trace
        .all("l.p_kw")
        .windows(2)
        .enumerate()
        .filter(|(_, pair)| (pair[1] - pair[0]).abs() > 0.5)
        .map(|found| found.0)
        .collect();
    assert_eq!(steps, [7, 13, 29]);
    assert_near(trace.last("l.p_kw"), 2.0, 1e-9);
}

#[test]
fn isochronous_governors_restore_the_frequency_share_and_hand_over_without_a_bump() {
    let trace = Lab::with(&[ISLAND, "
        plant = { mode = 'dynamic', step = '5ms' }
        genset.a = { bus = 'b1', kw = 100, p_kw = 20, ra_pu = 0, governor = 'isochronous' }
        genset.b = { bus = 'b1', kw = 200, p_kw = 90, ra_pu = 0, governor = 'isochronous', h_s = 2, droop_pct = 3 }
        load.l = { bus = 'b1', kw = 120 }
        event.step = { at = '1s', set.l.scale_pu = 1.5 }
        event.droop = { at = '40s', set.a = { isochronous = false, p_set_kw = 60 } }
    "]).run(". --duration 42s").trace;
    assert!(trace.at("b1.f_hz", 2.0) < 59.99);
    assert_near(trace.at("b1.f_hz", 40.0), 60.0, 1e-6);
    assert_near(trace.at("a.p_kw", 40.0), 60.0, 1e-4);
    // Had its reference stayed at 20 kW, it would be 38 kW short a second later.
    assert_near(trace.at("a.p_kw", 41.0), 60.0, 0.5);
}

#[test]
fn unbalance_brakes_a_machine_by_its_negative_sequence_loss() {
    let trace = Lab::with(&[
        ISLAND,
        DYNAMIC,
        "
        genset.g = { bus = 'b1', kw = 80, kva = 100, ra_pu = 0.01, r2_pu = 0.05, p_kw = 20 }
        load.l = { bus = 'b1', kw = 20, phases = 'bc', connection = 'delta', z_fraction = 1, closed = false }
        event.on = { at = '100ms', close = 'l' }
    ",
    ])
    .run(". --duration 20s --set plant.step=5ms --set record.every=20s")
    .trace;
    // A conductance g between two phases draws I1 = -I2 = V1 / (1/g + z2).
    let current = trace.last("b1.v_pu") / (Complex::new(0.05, 0.15) + 1.0 / 0.2).norm();
    assert_near(trace.last("l.p_kw"), 100.0 * current * current / 0.2, 1e-5);
    // Both sequences heat the stator, and the negative one the rotor too; the stator's share of
    // the negative sequence's loss comes out of the positive sequence's air-gap power.
    assert_near(trace.last("g.tm_pu"), current * current * (1.0 / 0.2 + 0.05 + 0.01 + (0.05 - 0.01)), 1e-6);
}

#[test]
fn a_motor_runs_up_as_its_torque_curve_says() {
    let lab = Lab::with(&[
        ON_GRID,
        DYNAMIC,
        "
        event.go = { at = '0s', start = 'm' }
        [motor.m]
        bus = 'b1'
        kw = 80
        kva = 100
        on = false
        load = 'fan'
        h_s = 2
        rs_pu = 0.02
        xs_pu = 0.08
        rr_pu = 0.03
        xr_pu = 0.08
        xm_pu = 3
    ",
    ]);
    let torque = |speed: f64| {
        let (rotor, magnetising) = (Complex::new(0.03 / (1.0 - speed), 0.08), Complex::new(0.0, 3.0));
        let parallel = rotor * magnetising / (rotor + magnetising);
        (parallel / (parallel + Complex::new(0.02, 0.08)) / rotor).norm_sqr() * rotor.re
    };
    let speeds = (0..7000).map(|index| (f64::from(index) + 0.5) * 1e-4);
    let run_up_s: f64 = speeds.map(|speed| 4.0 * 1e-4 / (torque(speed) - 0.8 * speed * speed)).sum();
    for step in ["1ms", "10ms"] {
        let trace = lab.run(&format!(". --duration 6s --set plant.step={step}")).trace;
        let reached = trace.all("m.speed_pu").iter().position(|&speed| speed >= 0.7).unwrap();
        // The curve leaves out the rotor's flux transient, which lasts about a hundredth as long.
        assert_near(trace.all("t_s")[reached], run_up_s, 0.02 * run_up_s);
        let speed = trace.last("m.speed_pu");
        assert_near(torque(speed), 0.8 * speed * speed, 1e-5);
    }
}

const FORMING: &str =
    "battery.b = { bus = 'b1', kw = 80, kva = 100, capacity_kwh = 100, control = 'forming' }\n";

#[test]
fn a_forming_inverter_answers_a_load_step_through_its_filter() {
    let trace = Lab::with(&[
        ISLAND,
        DYNAMIC,
        FORMING,
        "
        load.l = { bus = 'b1', kw = 50, closed = false }
        event.on = { at = '100ms', close = 'l' }
    ",
    ])
    .run(". --duration 300ms")
    .trace;
    for t_s in [0.11, 0.12, 0.16, 0.3] {
        assert_near(
            trace.at("b.f_hz", t_s),
            60.0 * (1.0 - 0.02 * 0.5 * (1.0 - (-(t_s - 0.1) / 0.02).exp())),
            1e-6,
        );
    }
    // 1 = |V + zc P / V|, with no reactive power for the droop to act on.
    let v_pu = trace.last("b1.v_pu");
    assert_near((v_pu + Complex::new(0.03, 0.15) * 0.5 / v_pu).norm(), 1.0, 1e-7);
}

#[test]
fn a_forming_inverter_passes_an_overload_on() {
    let trace = Lab::with(&[
        ISLAND,
        FORMING,
        "
        plant = { mode = 'dynamic', step = '2ms' }
        genset.g = { bus = 'b1', kw = 200, p_kw = 50, ra_pu = 0 }
        load.l = { bus = 'b1', kw = 50 }
        event.more = { at = '1s', set.l.scale_pu = 4.6 }
    ",
    ])
    .run(". --duration 30s")
    .trace;
    // Droop alone would split the 180 kW evenly.
    assert_near(trace.last("b.p_kw"), 80.0, 1e-3);
    assert_near(trace.last("b1.f_hz"), 60.0 * (1.0 - 0.05 * 100.0 / 250.0), 1e-5);
}

#[test]
fn a_following_inverter_tracks_through_its_lag_and_its_loop_reads_the_frequency() {
    let trace = Lab::with(&[
        ON_GRID,
        DYNAMIC,
        "
        battery.b = { bus = 'b1', kw = 80, kva = 100, capacity_kwh = 100 }
        event.ask = { at = '0s', set.b = { p_set_kw = 80, q_set_kvar = 100 } }
        event.slow = { at = '1s', set.grid.f_set_hz = 59.9 }
    ",
    ])
    .run(". --duration 3s")
    .trace;
    // Of 110 kVA, reactive power takes its 100 first.
    let p_kw = (110f64.powi(2) - 100f64.powi(2)).sqrt();
    for t_s in [0.01, 0.04, 1.0] {
        let share = 1.0 - (-t_s / 0.02f64).exp();
        assert_near(trace.at("b.p_kw", t_s), p_kw * share, 1e-3);
        assert_near(trace.at("b.q_kvar", t_s), 100.0 * share, 1e-3);
    }
    // The loop is of second order, with wn^2 = wb kip and 2 zeta wn = wb kpp.
    let (decay, natural_squared) = (120.0 * PI * 0.07 / 2.0, 120.0 * PI);
    let ringing = (natural_squared - decay * decay).sqrt();
    for t_s in [0.05, 0.1, 0.2, 2.0] {
        let left = (-decay * t_s).exp() * ((ringing * t_s).cos() + decay / ringing * (ringing * t_s).sin());
        assert_near(trace.at("b.f_hz", 1.0 + t_s), 59.9 + 0.1 * left, 1e-5);
    }
}

#[test]
fn a_battery_circuit_sags_at_once_and_then_through_its_rc_pair() {
    let lab = Lab::with(&[
        ON_GRID,
        "
        event.on = { at = '0s', set.b.p_set_kw = 50 }
        [battery.b]
        bus = 'b1'
        kw = 100
        capacity_kwh = 50
        soc_pct = 80
        soc_min_pct = 10
        circuit = { ocv_v = [500, 500], r0_ohm = 0.1, r1_ohm = 0.05, rc_time = '5s' }
    ",
    ]);
    let current_a =
        |inner_v: f64, ohm: f64| (inner_v - (inner_v * inner_v - 4.0 * ohm * 50e3).sqrt()) / (2.0 * ohm);
    // The same equations, by Euler's method at a far finer step.
    let (mut v1, mut charge_as) = (0.0, 0.0);
    for _ in 0..1_000_000 {
        let current_a = current_a(500.0 - v1, 0.1);
        (v1, charge_as) = (v1 + 1e-5 * (0.05 * current_a - v1) / 5.0, charge_as + 1e-5 * current_a);
    }
    let trace = lab.run(". --duration 100s --set plant.step=10ms").trace;
    assert_near(trace.at("b.dc_a", 10.0), current_a(500.0 - v1, 0.1), 1e-3);
    assert_near(trace.at("b.soc_pct", 10.0), 80.0 - 100.0 * charge_as / 3600.0 / 100.0, 1e-5);
    assert_near(trace.last("b.dc_v"), 500.0 - 0.15 * current_a(500.0, 0.15), 1e-4);

    let limited = lab.run(". --duration 100s --set plant.mode=dynamic --set plant.step=10ms --set battery.b.circuit.min_v=490").trace;
    assert_near(limited.last("b.p_kw"), 490.0 * 10.0 / 0.15 / 1000.0, 1e-3);
    let drained = lab.run(". --duration 2h --set plant.step=1min").trace;
    assert!(drained.all("b.soc_pct").iter().all(|&soc_pct| soc_pct >= 10.0 - 1e-9));
    assert_near(drained.last("b.soc_pct"), 10.0, 1e-6);
}

#[test]
fn the_ems_starts_and_stops_gensets_in_the_dynamic_plant() {
    let replace_g1 = "--set start=14:00 --set genset.g1.on=true --set genset.g1.p_kw=500";
    let run = Lab::new().run(&format!("cigre-mv --set plant.mode=dynamic {replace_g1} --duration 310s"));
    let states = |genset: &str| {
        let mut states = run.trace.all(&format!("{genset}.state")).to_vec();
        states.dedup();
        states
    };
    assert_eq!(states("g2"), [0.0, 1.0, 2.0, 3.0]);
    assert_eq!(states("g1"), [3.0, 4.0, 5.0, 0.0]);
    assert!(run.trace.time_of("g1.state", 4.0) >= run.trace.time_of("g2.state", 3.0));
    for (figure, value) in [("ems.cycles", 2.0), ("ems.fallbacks", 0.0), ("totals.unserved_kwh", 0.0)] {
        assert_eq!(number(&run.summary, figure), value);
    }
    assert!(number(&run.summary, "plant.f_min_hz") > 59.5 && number(&run.summary, "plant.f_max_hz") < 60.5);
    assert_near(run.trace.at("g2.p_kw", 300.0), run.trace.at("g2.p_set_kw", 300.0), 2.0);
}

#[test]
fn over_frequency_droop_starts_from_the_earlier_power_whatever_the_sun_does() {
    let trace = Lab::with(&[
        ON_GRID,
        "
        profile.sun = { values = [0.6, 0.9, 0.3], step = '10s' }
        pv.pv = { bus = 'b1', kw = 100, profile = 'sun', ieee1547 = {} }
        event.fast = { at = '2s', set.grid.f_set_hz = 60.636 }
    ",
    ])
    .run(". --duration 30s")
    .trace;
    for (t_s, p_kw) in [(2.0, 60.0), (10.0, 40.0), (20.0, 40.0), (30.0, 30.0)] {
        assert_near(trace.at("pv.p_kw", t_s), p_kw, 1e-6);
    }
}
