//! Islands that split, die and merge, and machines that join them.

use crate::support::{DYNAMIC, ISLAND, Lab, ON_GRID, assert_has, assert_near, number};

const MODES: [&str; 2] =
    ["--set plant.mode=quasi-static --set plant.step=100ms", "--set plant.mode=dynamic --set plant.step=2ms"];

/// A genset and its load behind a breaker.
const FEEDER: &str = "
    record.every = '2ms'
    bus.b2.kv = 0.4
    breaker.cb = { from = 'b1', to = 'b2' }
    genset.g = { bus = 'b2', kw = 100, p_kw = 50, ra_pu = 0, xpp_pu = 0.15 }
    load.l = { bus = 'b2', kw = 52 }
";

#[test]
fn a_part_without_a_source_is_dead_until_it_is_closed_again() {
    let lab = Lab::with(&[
        ISLAND,
        "
        record.every = '100ms'
        bus.b2.kv = 0.4
        breaker.cb = { from = 'b1', to = 'b2' }
        genset.g = { bus = 'b1', kw = 200, p_kw = 50, start_time = '2s', sync_time = '0s' }
        load.l = { bus = 'b2', kw = 50 }
        pv.pv = { bus = 'b2', kw = 10 }
        event.cut = { at = '1s', for = '2s', open = 'cb' }
        event.blackout = { at = '6s', for = '1s', trip = 'g' }
    ",
    ]);
    for mode in MODES {
        let run = lab.run(&format!(". --duration 15s {mode}"));
        let at = |signal, t_s| run.trace.at(signal, t_s);
        assert!(run.trace.is_finite());
        assert_eq!(
            [at("b2.v_pu", 2.0), at("b2.f_hz", 2.0), at("pv.p_kw", 2.0), at("total.unserved_kw", 2.0)],
            [0.0, 0.0, 0.0, 50.0]
        );
        assert!(at("b1.v_pu", 2.0) > 0.95);
        assert_eq!([at("b1.v_pu", 6.5), at("g.state", 6.5), at("g.state", 8.0)], [0.0, 6.0, 1.0]);
        for t_s in [5.0, 15.0] {
            assert_near(at("l.p_kw", t_s), 50.0, 1e-4);
            assert_near(at("pv.p_kw", t_s), 10.0, 1e-2);
        }
        // Two seconds cut off, one tripped and two starting, to within a step.
        assert_near(number(&run.summary, "totals.unserved_kwh"), 50.0 * 5.0 / 3600.0, 50.0 * 0.11 / 3600.0);
        assert_has(&run.output.stderr, &["cb opens", "bus b2 is dead", "bus b2 is fully supplied again"]);
    }
}

#[test]
fn a_breaker_waits_until_the_slip_brings_the_angles_together() {
    let trace = Lab::with(&[ON_GRID, FEEDER, "event.out = { at = '1s', for = '10s', open = 'cb' }"])
        .run(&format!(". --duration 40s {}", MODES[1]))
        .trace;
    // 2 kW on the droop is a slip of 0.048 Hz, which turns the island back by 17.28 degrees a second.
    assert_near(trace.at("b2.f_hz", 11.0), 59.952, 1e-6);
    assert_near(trace.at("b2.v_deg", 10.0) - trace.at("b2.v_deg", 9.0), -17.28, 1e-3);
    let lag_deg = (-trace.at("b2.v_deg", 11.0)).rem_euclid(360.0);
    let closed_at =
        trace.all("t_s")[trace.all("cb.closed").iter().rposition(|&closed| closed == 0.0).unwrap()];
    assert_near(closed_at, 11.0 + (350.0 - lag_deg) / 17.28, 0.003);
    // The machine meets the grid 10 degrees ahead, through its subtransient reactance.
    let surge_kw = trace.all("g.p_kw").iter().copied().fold(0.0, f64::max) - 52.0;
    assert_near(surge_kw, 125.0 * 10f64.to_radians().sin() / 0.15, 15.0);
    assert_near(trace.last("g.p_kw"), 50.0, 1e-3);
    assert_near(trace.last("cb.p_kw"), 2.0, 1e-3);
}

#[test]
fn too_much_slip_keeps_a_breaker_open_in_both_modes() {
    let lab = Lab::with(&[
        ON_GRID,
        FEEDER,
        "
        event.out = { at = '1s', for = '4s', open = 'cb' }
        event.more = { at = '1s', for = '14s', set.l.scale_pu = 1.3 }
    ",
    ]);
    for mode in MODES {
        let trace = lab.run(&format!(". --duration 45s {mode}")).trace;
        assert_eq!(
            [trace.at("cb.close", 15.0), trace.at("cb.closed", 15.0), trace.last("cb.closed")],
            [1.0, 0.0, 1.0]
        );
    }
}

/// Which of two merging islands keeps its frame follows from the order of the buses.
#[test]
fn a_merge_is_the_same_from_either_side() {
    let run = |buses: &str| {
        Lab::with(&["format = 1\n", buses, DYNAMIC, "
            breaker.cb = { from = 'b1', to = 'b2', closed = false }
            genset.g = { bus = 'b1', kw = 100, p_kw = 40 }
            battery.b = { bus = 'b2', kw = 80, capacity_kwh = 50, control = 'forming', p_kw = 30 }
            pv.pv = { bus = 'b2', kw = 10 }
            motor.m = { bus = 'b2', kw = 10, rs_pu = 0.02, xs_pu = 0.08, rr_pu = 0.03, xr_pu = 0.08, xm_pu = 3 }
            load.l1 = { bus = 'b1', kw = 50 }
            load.l2 = { bus = 'b2', kw = 45 }
            event.join = { at = '3s', close = 'cb' }
        "]).run(". --duration 20s --set plant.step=2ms").trace
    };
    let (one, other) = (run("bus.b1.kv = 0.4\nbus.b2.kv = 0.4\n"), run("bus.b2.kv = 0.4\nbus.b1.kv = 0.4\n"));
    assert!(one.time_of("cb.closed", 1.0) > 3.1);
    for signal in ["g.p_kw", "b.q_kvar", "pv.p_kw", "m.p_kw"] {
        one.all(signal)
            .iter()
            .zip(other.all(signal))
            .for_each(|(&one, &other)| assert_near(one, other, 1e-3));
    }
}

#[test]
fn a_genset_synchronises_closes_gently_ramps_and_stops() {
    let trace = Lab::with(&[
        ON_GRID,
        "
        plant = { mode = 'dynamic', step = '5ms' }
        record.every = '5ms'
        genset.g = { bus = 'b1', kw = 100, on = false, p_kw = 60, start_time = '4s', cool_time = '5s' }
        source.grid.angle_deg = 100
        event.run = { at = '1s', for = '59s', start = 'g' }
    ",
    ])
    .run(". --duration 100s")
    .trace;
    assert_near(trace.at("g.f_hz", 3.0), 30.0, 1e-6);
    // At 0.05 Hz of slip, 90 degrees take five seconds, and the governor a fraction of one.
    let closed_at = trace.time_of("g.state", 3.0);
    assert_near(closed_at, 10.0, 0.5);
    assert_near(trace.at("g.f_hz", 9.0), 60.05, 1e-3);
    assert_near(trace.at("g.p_kw", 30.0) - trace.at("g.p_kw", 25.0), 10.0, 0.1);
    assert_near(trace.at("g.p_kw", 60.0), 60.0, 0.01);
    // From 60 kW to 5 kW at 2 kW a second, behind the governor's lag.
    assert_near(trace.time_of("g.state", 5.0), 60.0 + 27.5, 1.0);
    assert_eq!([trace.last("g.state"), trace.last("g.f_hz")], [0.0, 0.0]);
}

#[test]
fn a_genset_that_cannot_come_into_step_trips_after_a_minute() {
    let run = Lab::with(&[
        ON_GRID,
        "
        plant = { mode = 'dynamic', step = '10ms' }
        genset.g = { bus = 'b1', kw = 100, on = false, start_time = '1s', torque_min_pu = 0 }
        event.slow = { at = '0s', set.grid.f_set_hz = 59.5, start = 'g' }
    ",
    ])
    .run(". --duration 70s");
    assert_eq!(run.trace.time_of("g.state", 6.0), 62.0);
    assert_has(&run.output.stderr, &["00:01:01  plant: g trips: 60 s without coming into step"]);
}

#[test]
fn only_one_of_two_gensets_closes_on_to_a_dead_bus() {
    let trace = Lab::with(&[
        ISLAND,
        DYNAMIC,
        "
        genset.a = { bus = 'b1', kw = 100, on = false, start_time = '1s' }
        genset.b = { bus = 'b1', kw = 100, on = false, start_time = '1s' }
        load.l = { bus = 'b1', kw = 20 }
        event.go = { at = '0s', start = '*' }
    ",
    ])
    .run(". --duration 40s --set plant.step=5ms")
    .trace;
    assert!(trace.time_of("a.state", 3.0) < 1.02);
    assert!(trace.time_of("b.state", 3.0) > trace.time_of("a.state", 3.0));
    assert_near(trace.last("b.p_kw"), 10.0, 1e-3);
}

#[test]
fn the_ems_plans_for_the_island_once_the_utility_is_gone() {
    let run = Lab::with(&[
        ON_GRID,
        "
        source.grid.price_per_kwh = 0.1
        fuel.diesel.price = 1
        bus.b2.kv = 0.4
        breaker.cb = { from = 'b1', to = 'b2' }
        genset.g = { bus = 'b2', kw = 100, on = false, fuel = 'diesel', fuel_per_kwh = 0.3, fuel_per_h = 1 }
        load.l = { bus = 'b2', kw = 50 }
        event.outage = { at = '7min', open = 'cb' }
        ems.horizon = '4 x 5min'
    ",
    ])
    .run(". --duration 15min");
    assert_eq!([run.trace.at("g.online", 300.0), run.trace.at("b2.v_pu", 500.0)], [0.0, 0.0]);
    assert_near(run.trace.last("g.p_kw"), 50.0, 1e-6);
    assert_near(run.trace.last("b2.f_hz"), 60.0, 1e-4);
    assert_eq!(number(&run.summary, "ems.fallbacks"), 0.0);
}
