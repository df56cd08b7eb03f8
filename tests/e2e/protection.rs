//! Faults against the sequence networks, and relays against their settings.

use gridloop_models::phasor::Complex;

use crate::support::{DYNAMIC, ISLAND, Lab, ON_GRID, assert_has, assert_near};

/// The largest phase current of each kind of fault, in per unit, behind `[z0, z1, z2]`.
fn fault_currents([z0, z1, z2]: [Complex; 3]) -> [(&'static str, f64); 4] {
    let a = Complex::cis(120f64.to_radians());
    let i1 = (z1 + z2 * z0 / (z2 + z0)).inv();
    let (i2, i0) = (-i1 * z0 / (z2 + z0), -i1 * z2 / (z2 + z0));
    [
        ("phases=abc", z1.inv().norm()),
        ("phases=a", (3.0 / (z0 + z1 + z2)).norm()),
        ("phases=bc --set fault.f.earthed=false", (3f64.sqrt() / (z1 + z2)).norm()),
        ("phases=bc", (i0 + a * a * i1 + a * i2).norm().max((i0 + a * i1 + a * a * i2).norm())),
    ]
}

#[test]
fn faults_behind_a_transformer_and_a_line_draw_the_sequence_networks_currents() {
    let lab = Lab::with(&["
        format = 1
        bus = { hv.kv = 10, lv.kv = 1, end.kv = 1 }
        source.grid = { bus = 'hv', r1_ohm = 1, x1_ohm = 5 }
        transformer.t = { from = 'hv', to = 'lv', from_winding = 'delta', kva = 1000, r_pu = 0.01, x_pu = 0.06 }
        line.l = { from = 'lv', to = 'end', r1_ohm = 0.02, x1_ohm = 0.04, r0_ohm = 0.07, x0_ohm = 0.15 }
        fault.f = { bus = 'end', r_ohm = 0.03, at = '10ms' }
    "]);
    let z1 = Complex::new(0.01 + 0.01 + 0.02 + 0.03, 0.05 + 0.06 + 0.04);
    for (kind, current_pu) in fault_currents([Complex::new(0.01 + 0.07 + 0.03, 0.06 + 0.15), z1, z1]) {
        for mode in ["dynamic", "quasi-static"] {
            let trace = lab
                .run(&format!(
                    ". --duration 20ms --set plant.step=10ms --set plant.mode={mode} --set fault.f.{kind}"
                ))
                .trace;
            assert_near(trace.last("f.i_a"), current_pu * 1000.0 / 3f64.sqrt(), 1e-3);
        }
    }
}

#[test]
fn a_machine_feeds_a_fault_from_behind_its_subtransient_reactance() {
    let lab = Lab::with(&["
        format = 1
        bus.b1.kv = 1
        genset.g = { bus = 'b1', kw = 800, kva = 1000, ra_pu = 0.01, xpp_pu = 0.15, r2_pu = 0.04, x0_pu = 0.05 }
        fault.f = { bus = 'b1', x_ohm = 0.02, at = '0s' }
    "]);
    let z = [Complex::new(0.01, 0.05), Complex::new(0.01, 0.15), Complex::new(0.04, 0.15)]
        .map(|z| z + Complex::new(0.0, 0.02));
    for (kind, current_pu) in fault_currents(z) {
        // In a microsecond the fluxes move by a few parts in 100,000.
        for mode in [
            "plant.mode=dynamic --set plant.step=1us --duration 1us",
            "plant.mode=quasi-static --duration 1s",
        ] {
            let trace = lab.run(&format!(". --set {mode} --set fault.f.{kind}")).trace;
            assert_near(trace.last("f.i_a") / (current_pu * 1000.0 / 3f64.sqrt()), 1.0, 1e-4);
        }
    }
}

/// The fault is 0.0001 pu on the inverter's 100 kVA, whose rated current is 144.3 A.
const BESIDE_INVERTERS: &str = "
    battery.b = { bus = 'b1', kw = 80, kva = 100, capacity_kwh = 100, control = 'forming', p_kw = 30 }
    pv.pv = { bus = 'b1', kw = 20 }
    load.l = { bus = 'b1', kw = 50 }
    fault.f = { bus = 'b1', r_ohm = 0.00016, at = '100ms', for = '300ms' }
";

#[test]
fn in_a_bolted_fault_current_is_limited_the_load_relaxes_and_all_recovers() {
    for step in ["1ms", "10ms"] {
        let trace = Lab::with(&[ISLAND, DYNAMIC, BESIDE_INVERTERS])
            .run(&format!(". --duration 3s --set plant.step={step}"))
            .trace;
        assert_near(trace.at("f.i_a", 0.4), 1.5 * 100.0 / 0.4 / 3f64.sqrt(), 0.05);
        assert_near(trace.at("l.p_kw", 0.4), 50.0 * (trace.at("b1.v_pu", 0.4) / 0.7).powi(2), 1e-9);
        assert_near(trace.at("pv.p_kw", 0.4), 0.0, 1e-6);
        for (signal, value) in [("b.p_kw", 30.0), ("pv.p_kw", 20.0), ("b1.f_hz", 60.0)] {
            assert_near(trace.last(signal), value, 1e-4);
        }
    }
}

#[test]
fn an_inverter_rides_through_faults_of_every_kind_and_size() {
    let lab = Lab::with(&[ISLAND, DYNAMIC, BESIDE_INVERTERS]);
    for (kind, _) in fault_currents([Complex::ONE; 3]) {
        for r_ohm in [0.01, 0.2, 0.5, 0.8, 1.2] {
            let trace = lab
                .run(&format!(
                    ". --duration 3s --set plant.step=5ms --set fault.f.r_ohm={r_ohm} --set fault.f.{kind}"
                ))
                .trace;
            assert_near(trace.last("b.p_kw"), 30.0, 0.01);
        }
    }
}

#[test]
fn an_inverter_trips_after_two_seconds_on_its_limit() {
    let run = Lab::with(&[ISLAND, DYNAMIC, BESIDE_INVERTERS]).run(". --duration 3s --set fault.f.for=");
    assert_eq!(run.trace.time_of("b.trip", 1.0), 2.1);
    assert_eq!(run.trace.last("b1.v_pu"), 0.0);
    assert_has(&run.output.stderr, &["b trips: 2 s on its current limit"]);
}

#[test]
fn a_fault_shorter_than_the_step_is_left_out_and_said_to_be() {
    let run = Lab::with(&[ISLAND, BESIDE_INVERTERS]).run(". --duration 3s");
    assert!(run.trace.all("f.closed").iter().all(|&closed| closed == 0.0));
    assert_has(&run.output.stderr, &["event f is shorter than plant.step"]);
}

#[test]
fn over_current_relays_keep_their_times_and_the_nearest_clears_first() {
    let lab = Lab::with(&[ON_GRID, DYNAMIC, "
        bus.b2.kv = 0.4
        bus.b3.kv = 0.4
        line.main = { from = 'b1', to = 'b2', x1_ohm = 0.1, closed = true }
        line.spur = { from = 'b2', to = 'b3', x1_ohm = 0.1309401, closed = true }
        fault.f = { bus = 'b3', at = '100ms' }
        relay.backup = { kind = 'over-current', branch = 'main', pickup_a = 500, delay = '1.5s', trips = 'main' }
        relay.near = { kind = 'over-current', branch = 'spur', pickup_a = 200, time_dial = 0.1, curve = 'definite', trips = 'spur' }
    "]);
    // The fault draws 1000 A, five times the pickup.
    for (curve, seconds) in [
        ("standard-inverse", 0.014 / (5f64.powf(0.02) - 1.0)),
        ("very-inverse", 1.35 / 4.0),
        ("extremely-inverse", 8.0 / 24.0),
    ] {
        let trace = lab.run(&format!(". --duration 2s --set relay.near.curve={curve}")).trace;
        assert_near(trace.time_of("near.operations", 1.0), 0.1 + seconds, 0.001);
        assert_eq!(
            [trace.last("main.closed"), trace.last("spur.closed"), trace.last("b3.v_pu")],
            [1.0, 0.0, 0.0]
        );
    }
    let trace = lab.run(". --duration 2s --set relay.near=").trace;
    assert_eq!([trace.time_of("backup.operations", 1.0), trace.time_of("main.closed", 0.0)], [1.6, 1.601]);
}

#[test]
fn voltage_and_frequency_relays_trip_after_their_delay_and_not_on_a_jump_of_angle() {
    let trace = Lab::with(&[
        ON_GRID,
        DYNAMIC,
        "
        source.grid.x1_ohm = 0.05
        load = { a = { bus = 'b1', kw = 1 }, b = { bus = 'b1', kw = 1 }, c = { bus = 'b1', kw = 1 } }
        relay.low = { kind = 'under-voltage', bus = 'b1', pickup_pu = 0.8, delay = '200ms', trips = 'a' }
        relay.high = { kind = 'over-voltage', bus = 'b1', pickup_pu = 1.1, delay = '100ms', trips = 'b' }
        relay.fast = { kind = 'over-frequency', bus = 'b1', pickup_hz = 60.5, delay = '300ms', trips = 'c' }
        fault.brief = { bus = 'b1', phases = 'b', r_ohm = 0.02, at = '100ms', for = '150ms' }
        fault.long = { bus = 'b1', phases = 'b', r_ohm = 0.02, at = '1s', for = '250ms' }
        event.swell = { at = '2s', set.grid.v_set_pu = 1.15 }
        event.fast = { at = '3s', set.grid.f_set_hz = 61 }
    ",
    ])
    .run(". --duration 4s")
    .trace;
    assert_eq!([trace.time_of("a.trip", 1.0), trace.time_of("b.trip", 1.0)], [1.2, 2.1]);
    // The meter's second-order loop is half way after 73 ms.
    assert_near(trace.time_of("c.trip", 1.0), 3.373, 0.005);
    assert_near(trace.last("fast.f_hz"), 61.0, 1e-4);
}

#[test]
fn under_frequency_stages_shed_just_enough_in_both_modes() {
    let lab = Lab::with(&[ISLAND, "
        record.every = '100ms'
        genset.a = { bus = 'b1', kw = 100, p_kw = 70, h_s = 3, ra_pu = 0 }
        genset.b = { bus = 'b1', kw = 100, p_kw = 70 }
        load = { base = { bus = 'b1', kw = 60 }, l1 = { bus = 'b1', kw = 20 }, l2 = { bus = 'b1', kw = 40 }, l3 = { bus = 'b1', kw = 20 } }
        relay.stage1 = { kind = 'under-frequency', bus = 'b1', pickup_hz = 58.5, delay = '100ms', trips = 'l1' }
        relay.stage2 = { kind = 'under-frequency', bus = 'b1', pickup_hz = 58, delay = '100ms', trips = 'l2' }
        relay.stage3 = { kind = 'under-frequency', bus = 'b1', pickup_hz = 56, delay = '100ms', trips = 'l3' }
        event.loss = { at = '1s', trip = 'b' }
    "]);
    for mode in ["plant.step=1s", "plant.mode=dynamic"] {
        let trace = lab.run(&format!(". --duration 20s --set {mode}")).trace;
        assert_eq!(
            ["l1.trip", "l2.trip", "l3.trip"].map(|signal| trace.last(signal)),
            [1.0, 1.0, 0.0],
            "{mode}"
        );
        assert_near(trace.last("b1.f_hz"), 60.0 * (1.0 - 0.05 * 10.0 / 125.0), 1e-4);
        assert_near(trace.last("total.unserved_kw"), 60.0, 1e-9);
    }
}

#[test]
fn an_overloaded_genset_without_relays_trips_on_its_speed() {
    let run = Lab::with(&[
        ISLAND,
        DYNAMIC,
        "
        genset.g = { bus = 'b1', kw = 100, p_kw = 80 }
        load.l = { bus = 'b1', kw = 80 }
        event.more = { at = '100ms', set.l.scale_pu = 1.8 }
    ",
    ])
    .run(". --duration 5s --set plant.step=5ms");
    assert_has(&run.output.stderr, &["g trips: under-speed", "is dead"]);
}

#[test]
fn events_and_relays_that_name_nothing_are_refused() {
    let lab = Lab::with(&[
        ON_GRID,
        "bus.b2.kv = 0.4\nline.l1 = { from = 'b1', to = 'b2', x1_ohm = 1 }\nload.l = { bus = 'b2', kw = 1 }",
    ]);
    for (set, reason) in [
        ("event.e={at='1s',open='l1'}", "a line gets a switch from its key `closed`"),
        ("event.e={at='1s',set.l.scale=2}", "did you mean `scale_pu`?"),
        ("event.e={at='1s',set.l.p_kw=2}", "the command `p_kw`, which it does not have"),
        ("event.e={at='1s',trip='g9'}", "names no element `g9`"),
        ("event.e={at='1s'}", "does nothing"),
        ("relay.r={kind='under-voltage',bus='b1',pickup_pu=0.8,trips='b2'}", "is no unit, load or switch"),
        ("fault.f={bus='b1',phases='a',earthed=false}", "nowhere to go"),
    ] {
        assert_has(&lab.refusal(&format!("check . --set {set}")), &[reason]);
    }
}
