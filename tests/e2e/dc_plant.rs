//! The DC plant against closed forms.

use crate::support::{Lab, Run, assert_has, assert_near, number};

const MODES: [&str; 2] = ["--set plant.mode=quasi-static --set plant.step=10ms", "--set plant.mode=dynamic"];

/// Two buses of 380 V a pole, each pole of the first held stiffly by its own generator.
const STIFF: &str = "format = 1
    duration = '3s'
    record.every = '10ms'
    dc_bus.a = { pole_v = 380, earthed = true }
    dc_bus.b = { pole_v = 380 }
    dc_line.cable = { from = 'a', to = 'b', r_ohm = 0.01 }
    dc_generator.up = { bus = 'a', across = 'pos-neutral', kw = 1000, droop_pct = 0.001, lag = '0s' }
    dc_generator.down = { bus = 'a', across = 'neutral-neg', kw = 1000, droop_pct = 0.001, lag = '0s' }
    dc_load.heavy = { bus = 'b', across = 'pos-neutral', kw = 10 }
    dc_load.light = { bus = 'b', across = 'neutral-neg', kw = 2 }
";

/// 600 W on each pole of one bus, fed across both, with one watt more on the first for 0.1 s.
const MIDPOINT: &str = "format = 1
    duration = '3s'
    plant.mode = 'dynamic'
    record.every = '10ms'
    dc_bus.a = { pole_v = 350, earthed = true }
    dc_generator.g = { bus = 'a', across = 'pos-neg', kw = 20, p_kw = 1.2 }
    dc_load.up = { bus = 'a', across = 'pos-neutral', kw = 0.6, lag = '0s' }
    dc_load.down = { bus = 'a', across = 'neutral-neg', kw = 0.6, lag = '0s' }
    event.nudge = { at = '0s', for = '100ms', set.up.scale_pu = 1.001 }
";

/// 400 V AC and one DC bus, joined by a converter that loses 0.5 kW.
const LINKED: &str = "format = 1
    duration = '3s'
    record.every = '10ms'
    bus.ac.kv = 0.4
    dc_bus.dc = { pole_v = 400, earthed = true, conductors = ['pos', 'neutral'], capacitance_mf = 20 }
    interlink.link = { bus = 'ac', kw = 20, standby_kw = 0.5, p_kw = -0.5, dc.bus = 'dc' }
";

pub(crate) fn assert_conserved(run: &Run, share: f64) {
    let [generated, served, lost] =
        ["generated", "served", "losses"].map(|name| number(&run.summary, &format!("totals.{name}_kwh")));
    assert_near(generated, served + lost, share * served);
    assert!(run.trace.is_finite());
}

#[test]
fn unequal_poles_put_their_difference_in_the_neutral() {
    for mode in MODES {
        let run = Lab::with(&[STIFF]).run(&format!(". {mode}"));
        let [pos, neutral, neg] =
            ["pos", "neutral", "neg"].map(|name| run.trace.last(&format!("cable.{name}_a")));
        // Fixed point of i = P / v, with each conductor's drop.
        let (mut up, mut down) = (0.0, 0.0);
        for _ in 0..20 {
            (up, down) =
                (10e3 / (380.0 - 0.01 * (2.0 * up - down)), 2e3 / (380.0 - 0.01 * (2.0 * down - up)));
        }
        assert_near(-neutral, 21.0, 0.1);
        [(pos, up), (neg, -down), (neutral, down - up)]
            .into_iter()
            .for_each(|(got, amps)| assert_near(got, amps, 1e-4));
        assert_near(run.trace.last("b.neutral_v"), 0.01 * (up - down), 1e-5);
        assert_near(run.trace.last("b.neg_v"), -380.0 + 0.01 * down, 1e-3);
        assert_conserved(&run, 1e-9);
    }
}

#[test]
fn droop_shares_by_rating_and_stops_at_it() {
    let lab = Lab::with(&["format = 1
        duration = '2s'
        dc_bus.a = { pole_v = 400, earthed = true, conductors = 'pos, neutral' }
        dc_generator.big = { bus = 'a', kw = 30, price_per_kwh = 2 }
        dc_generator.small = { bus = 'a', kw = 10, p_kw = 5, overload_pct = 0 }
        dc_load.load = { bus = 'a', kw = 17 }
        event.more = { at = '1s', set.load.scale_pu = 2 }"]);
    for mode in MODES {
        let trace = lab.run(&format!(". {mode}")).trace;
        // v (12.5 A + 5 S (400 V - v)) = 17 kW.
        let v = (2012.5 + (2012.5f64.powi(2) - 20.0 * 17e3).sqrt()) / 10.0;
        assert_near(trace.at("a.pos_v", 1.0), v, 1e-6);
        assert_near(trace.at("big.p_kw", 1.0), v * 3.75 * (400.0 - v) / 1000.0, 1e-6);
        assert_near(trace.last("small.p_kw"), 10.0, 1e-6);
        assert_near(trace.last("big.p_kw"), 24.0, 1e-6);
    }
}

#[test]
fn a_load_settles_on_the_upper_root_and_beyond_the_limit_the_collapse_is_named() {
    let lab = Lab::with(&[STIFF]);
    let weak = "--set dc_line.cable.r_ohm=1 --set dc_load.light.kw=0";
    for mode in MODES {
        let trace = lab.run(&format!(". {mode} {weak}")).trace;
        assert_near(trace.last("heavy.port_v"), (380.0 + (380f64.powi(2) - 8.0 * 10e3).sqrt()) / 2.0, 1e-3);

        // The limit is 18.05 kW. As a resistor of 304 V at 25 kW it gets 247 V; at 60 kW, under half.
        let run = lab.run(&format!(". {mode} {weak} --set dc_load.heavy.kw=25"));
        assert_has(&run.output.stderr, &["the voltage of pos-neutral at bus b collapses"]);
        assert_near(run.trace.last("heavy.port_v"), 380.0 / (1.0 + 2.0 * 25e3 / 304f64.powi(2)), 1e-3);
        let run =
            lab.run(&format!(". {mode} {weak} --set dc_load.heavy.kw=60 --set dc_load.heavy.return_time=2s"));
        assert_has(
            &run.output.stderr,
            &["heavy drops out: the voltage of pos-neutral at bus b", "heavy comes back"],
        );
        assert_eq!(run.trace.last("heavy.online"), 0.0);
        assert_near(run.trace.last("total.unserved_kw"), 60.0, 1e-9);
        assert!(run.trace.is_finite());
    }
}

#[test]
fn the_midpoint_drifts_at_its_rate_and_a_balancer_holds_it_above_the_critical_gain() {
    let difference = |run: &Run, t_s: f64| run.trace.at("a.pos_v", t_s) + run.trace.at("a.neg_v", t_s);
    let rate = |run: &Run| (difference(run, 0.6) / difference(run, 0.2)).ln() / 0.4;
    let alone = Lab::with(&[MIDPOINT]).run(".");
    // P / (C v^2), less 2 gain / C with a balancer. Backward Euler adds a quarter of a per cent.
    let natural = 600.0 / (1e-3 * 350f64.powi(2));
    assert_near(rate(&alone), natural, 0.02);
    assert_has(&alone.output.stderr, &["pos-neutral at bus a collapses"]);

    let lab = Lab::with(&[MIDPOINT, "dc_balancer.even = { bus = 'a', kw = 1, lag = '0s' }"]);
    for gain in [0.002, 0.003] {
        assert_near(
            rate(&lab.run(&format!(". --set dc_balancer.even.gain_a_per_v={gain}"))),
            natural - 2000.0 * gain,
            0.01,
        );
    }
    assert_near(difference(&lab.run("."), 3.0), 0.0, 1e-6);

    // The equilibrium with the higher voltage on the heavier pole is unstable, and no answer.
    let settled = Lab::with(&[MIDPOINT]).run(". --set plant.mode=quasi-static --set dc_load.up.kw=0.61");
    assert_has(&settled.output.stderr, &["up drops out", "the midpoint has run away"]);
}

#[test]
fn a_balancer_carries_half_of_the_difference_and_loses_its_share() {
    let lab = Lab::with(&[
        MIDPOINT,
        "dc_balancer.even = { bus = 'a', kw = 1, gain_a_per_v = 1000, efficiency = 0.9 }",
    ]);
    let run = lab.run(". --set plant.mode=quasi-static --set dc_load.up.kw=0.2");
    // 0.2 + m = 0.6 - 0.9 m.
    assert_near(run.trace.last("even.moved_kw"), 0.4 / 1.9, 1e-5);
    assert_near(run.trace.last("even.p_kw"), -0.04 / 1.9, 1e-6);
}

#[test]
fn a_lost_pole_spares_the_other_and_a_lost_neutral_overloads_the_light_one() {
    for mode in MODES {
        let lab =
            Lab::with(&[STIFF, "event.cut = { at = '1s', for = '500ms', set.cable.close_pos = false }"]);
        let run = lab.run(&format!(". {mode} --set dc_load.heavy.return_time=1s"));
        assert_has(&run.output.stderr, &["the pos conductor of cable opens", "heavy drops out"]);
        assert_near(run.trace.at("heavy.p_kw", 1.4), 0.0, 1e-9);
        assert_near(run.trace.at("light.p_kw", 1.4), 2.0, 1e-6);
        assert_near(run.trace.at("cable.neutral_a", 1.4), 2000.0 / 380.0, 0.01);
        assert_near(run.trace.last("heavy.p_kw"), 10.0, 1e-6);

        let lab = Lab::with(&[STIFF, "event.cut = { at = '1s', set.cable.close_neutral = false }"]);
        let run = lab.run(&format!(". {mode}"));
        assert_has(&run.output.stderr, &["the neutral conductor of cable opens", "heavy drops out"]);
        assert_eq!(run.trace.last("cable.neutral_a"), 0.0);
        assert!(run.trace.is_finite());
    }
}

#[test]
fn inductance_needs_enough_capacitance_behind_a_constant_power_load() {
    // C > L P / (R v^2), which is 3.52 mF here.
    let lab = Lab::with(&[STIFF, "event.step = { at = '0s', set.heavy.scale_pu = 1.01 }"]);
    let swing = |mf: f64| {
        let cable = "--set dc_line.cable.r_ohm=0.1 --set dc_line.cable.l_mh=5 --set dc_load.light= --set dc_load.heavy.lag=0s";
        let plant = "--set plant.mode=dynamic --set plant.step=10us --duration 1s";
        let trace = lab.run(&format!(". {plant} {cable} --set dc_bus.b.capacitance_mf={mf}")).trace;
        let v = trace.all("heavy.port_v");
        let spread = |part: &[f64]| part.iter().fold(0.0f64, |most, one| most.max((one - part[0]).abs()));
        spread(&v[80..]) / spread(&v[1..20])
    };
    assert!(swing(3.0) > 1.5 && swing(4.2) < 0.7, "{} {}", swing(3.0), swing(4.2));
}

#[test]
fn pv_fades_and_a_battery_stores_its_share_until_it_is_full() {
    let run = Lab::with(&["format = 1
        duration = '2h'
        plant.step = '7.5min'
        dc_bus.a = { pole_v = 400, earthed = true, conductors = 'pos, neutral' }
        dc_pv.pv = { bus = 'a', kw = 10 }
        dc_battery.store = { bus = 'a', kw = 10, capacity_kwh = 10, soc_pct = 0, charge_efficiency = 0.9, p_kw = -8 }
        dc_load.load = { bus = 'a', kw = 2 }"])
    .run(".");
    assert_near(run.trace.at("store.soc_pct", 3600.0), 72.0, 1e-5);
    assert_near(run.trace.last("store.soc_pct"), 100.0, 1e-9);
    // A fifth of its power is left at four fifths of the way from 1.05 to 1.10.
    assert_near(run.trace.last("a.pos_v"), 436.0, 1e-4);
    assert_conserved(&run, 1e-9);
}

#[test]
fn a_line_reports_a_high_current_and_trips_only_if_told_to() {
    let lab = Lab::with(&[STIFF]);
    let run = lab.run(". --set dc_line.cable.max_a=25 --set plant.step=10ms");
    assert_has(&run.output.stderr, &["the pos conductor of cable is above its limit, at 26.35 A"]);
    assert_eq!(run.trace.last("cable.closed"), 1.0);
    let run =
        lab.run(". --set dc_line.cable.max_a=25 --set dc_line.cable.trip_after=1s --set plant.step=10ms");
    assert_eq!(run.trace.time_of("cable.closed", 0.0), 1.01);
}

#[test]
fn a_link_feeds_dc_from_ac_until_the_grid_fails() {
    let lab = Lab::with(&[
        LINKED,
        "source.grid.bus = 'ac'
        dc_load.load = { bus = 'dc', kw = 10, return_time = '200ms' }
        event.outage = { at = '1s', for = '500ms', trip = 'grid' }",
    ]);
    for mode in MODES {
        let run = lab.run(&format!(". {mode}"));
        for t_s in [1.0, 3.0] {
            // v (400 V - v) 2.5 S = 10 kW.
            assert_near(run.trace.at("dc.pos_v", t_s), 200.0 + 36_000f64.sqrt(), 1e-4);
            assert_near(run.trace.at("link.source_kw", t_s), -10.0, 1e-4);
            assert_near(run.trace.at("grid.p_kw", t_s), 10.5, 1e-4);
        }
        assert_has(&run.output.stderr, &["load drops out: the voltage of pos-neutral at bus dc"]);
        assert_near(run.trace.at("load.p_kw", 1.4), 0.0, 1e-9);
        assert!(run.trace.at("dc.pos_v", 1.4) < 200.0);
    }
}

#[test]
fn a_link_forms_an_ac_island_from_a_dc_battery_until_that_is_empty() {
    let lab = Lab::with(&[
        LINKED,
        "load.load = { bus = 'ac', kw = 9 }
        dc_battery.store = { bus = 'dc', kw = 20, capacity_kwh = 0.01 }",
    ]);
    for mode in MODES {
        let run = lab
            .run(&format!(". {mode} --set interlink.link.control=forming --set interlink.link.standby_kw=0"));
        assert_near(run.trace.at("store.p_kw", 1.0), 9.0, 1e-3);
        // 5 Wh last two seconds, and the capacitor a little longer.
        assert_near(run.trace.time_of("link.online", 0.0), 2.05, 0.051);
        assert_has(
            &run.output.stderr,
            &["link stops: the voltage of pos-neutral at bus dc", "island of bus ac is dead"],
        );
    }
}

#[test]
fn an_overloaded_ac_island_passes_on_only_what_it_has() {
    let run = Lab::with(&[
        LINKED,
        "battery.ac_store = { bus = 'ac', kw = 10, kva = 30, capacity_kwh = 50, control = 'forming' }
        load.ac_load = { bus = 'ac', kw = 6 }
        dc_battery.store = { bus = 'dc', kw = 2, capacity_kwh = 50, overload_pct = 0 }
        dc_generator.spare = { bus = 'dc', kw = 20, v_set_v = 380 }
        dc_load.load = { bus = 'dc', kw = 15 }",
    ])
    .run(". --set interlink.link.standby_kw=0");
    assert_near(run.trace.last("link.p_kw"), -4.0, 1e-4);
    assert_near(run.trace.last("spare.p_kw"), 9.0, 1e-4);
    assert_conserved(&run, 1e-6);
}

#[test]
fn a_meter_cuts_by_price_with_hysteresis_and_bills_until_the_credit_is_gone() {
    let lab = Lab::with(&["format = 1
        duration = '1h'
        plant.step = '10s'
        dc_bus.a = { pole_v = 350, earthed = true, conductors = 'pos, neutral' }
        dc_generator.g = { bus = 'a', kw = 10 }
        dc_meter.home = { bus = 'a', fee_per_day = 24 }
        dc_load.fridge = { bus = 'a', kw = 1, meter = 'home', shed_price_per_kwh = 20 }
        dc_load.radio = { bus = 'a', kw = 2, meter = 'home', shed_price_per_kwh = 5 }
        event.within = { at = '0s', set.a.pos_price_per_kwh = 5.2 }
        event.dear = { at = '10min', set.a.pos_price_per_kwh = 6 }
        event.cheap = { at = '610s', set.a.pos_price_per_kwh = 3 }
        event.dim = { at = '30min', set.radio.limit_kw = 0.5 }"]);
    let trace = lab.run(".").trace;
    let radio_kw =
        [600.0, 610.0, 660.0, 670.0, 3600.0].map(|t_s| (1e6 * trace.at("radio.p_kw", t_s)).round() / 1e6);
    assert_eq!(radio_kw, [2.0, 0.0, 0.0, 2.0, 0.5]);
    let energy = 5.2 * 3.0 * 600.0 + 6.0 * 10.0 + 3.0 * (50.0 + 3.0 * 1140.0 + 1.5 * 1800.0);
    assert_near(trace.last("home.bill"), 1.0 + energy / 3600.0, 1e-9);

    // 16.6 an hour uses up 1 in 217 s.
    for (key, reason) in [("credit", "its credit has run out"), ("monthly_cap", "its monthly cap is reached")]
    {
        let run = lab.run(&format!(". --set dc_meter.home.{key}=1"));
        assert_has(&run.output.stderr, &["meter home cuts every circuit", reason]);
        assert_eq!((run.trace.time_of("fridge.online", 0.0), run.trace.last("home.p_kw")), (230.0, 0.0));
    }
    let topped = lab.run(". --set dc_meter.home.credit=1 --set event.dim.set.home.credit=100").trace;
    assert_near(topped.last("fridge.p_kw"), 1.0, 1e-9);
}

#[test]
fn what_leaves_a_voltage_undefined_is_refused_with_its_place() {
    let lab = Lab::with(&[STIFF, "bus.ac.kv = 0.4\nsource.grid.bus = 'ac'"]);
    for (set, parts) in [
        ("dc_bus.a.earthed=false", ["dc_bus.a has no path to earth", "a, b"]),
        ("dc_line.cable.conductors=pos,neg", ["dc_bus.b has a floating neutral conductor", "at b"]),
        ("dc_generator.down=", ["dc_bus.a has a floating neg conductor", "at a, b"]),
        ("dc_bus.b.conductors=pos,neutral", ["dc_load.light.across", "which bus b lacks"]),
        ("dc_bus.b.pole_v=48", ["dc_line.cable.to", "48 V"]),
        ("dc_load.light.bus=ac", ["dc_load.light.bus", "is an AC bus, not a DC bus"]),
        ("dc_line.cable.r_ohm=", ["dc_line.cable.r_ohm is missing", "section_mm2"]),
    ] {
        assert_has(&lab.refusal(&format!("check . --set {set}")), &parts);
    }
}
