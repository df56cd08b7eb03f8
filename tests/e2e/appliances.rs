//! Appliances, demand response, and the way of a command to its device.

use crate::support::{Lab, ON_GRID, assert_has, assert_near, number, scheduled};

/// Dear, cheap, dearer and cheapest.
const PRICES: &str = "duration = '4h'\nplant.step = '1min'\nsource.grid.price_profile = 'price'
profile.price = { values = [3, 2, 4, 1], step = '1h', repeat = '4h' }
ems.cycle = '1h'\nems.horizon = ['4 x 1h']\nems.horizon_ends_every = '4h'\n";
const NETWORKS: [&str; 3] = ["single-node", "three-phase", "branch-flow"];

#[test]
fn a_charger_fills_the_cheap_hours_and_a_lamp_dims_to_the_price() {
    let lab = Lab::with(&[
        ON_GRID,
        PRICES,
        "deferrable.car = { bus = 'b1', kw = 10, from = '0h', for = '4h', min_kwh = 14 }
         dimmable.lamp = { bus = 'b1', kw = 10, max_shed_pct = 15, price_per_kw2h = 1 }",
    ]);
    for network in NETWORKS {
        let run = lab.run(&format!(". --set ems.network={network} --set ems.gap=0"));
        // The lamp gives up price / (2 x 1) kW, and at most 1.5.
        for (hour, car_kw, lamp_kw) in [(0.5, 0.0, 8.5), (1.5, 4.0, 9.0), (2.5, 0.0, 8.5), (3.5, 10.0, 9.5)] {
            assert_near(run.trace.at("car.p_kw", 3600.0 * hour), car_kw, 0.01);
            assert_near(run.trace.at("lamp.p_kw", 3600.0 * hour), lamp_kw, 0.02);
        }
    }
}

#[test]
fn a_stepped_device_is_rounded_and_the_rest_is_solved_again() {
    let lab = Lab::with(&[
        ON_GRID,
        PRICES,
        "dimmable.lamp = { bus = 'b1', kw = 10, price_per_kw2h = 1, step_kw = 0.8 }
         deferrable.car = { bus = 'b1', kw = 10, from = '0h', for = '4h', min_kwh = 14, max_kwh = 20, step_kw = 2.5 }",
    ]);
    for network in ["single-node", "branch-flow"] {
        let plan = lab.plan(&format!(". --set ems.network={network} --set ems.gap=0"));
        for (path, levels) in [("lamp", [8.8, 8.8, 8.0, 9.6]), ("car", [0.0, 5.0, 0.0, 10.0])] {
            let planned = scheduled(&plan, &format!("demands.{path}.p_kw"));
            planned.into_iter().zip(levels).for_each(|(got, level)| assert_near(got, level, 1e-4));
        }
    }
}

#[test]
fn a_cooled_room_settles_by_its_time_constant() {
    let unit = "duration = '2h'\nplant.step = '1min'
        profile.hot = { values = [35], step = '2h' }
        air_conditioner.ac = { bus = 'b1', kw = 1, outdoor_profile = 'hot', time_constant_h = 2, k_per_kw = 4, price_per_k2h = 1 }";
    // It cannot hold 24 degC, and so runs flat out towards 35 - 4.
    let run = Lab::with(&[ON_GRID, unit]).run(".");
    assert_near(run.trace.last("ac.room_degc"), 31.0 - 7.0 / 1f64.exp(), 1e-3);
}

#[test]
fn far_homes_give_up_more_and_a_shorter_event_rebounds() {
    let lab = Lab::new();
    let [unmanaged, long, short] = ["ems.method=none", "seed=0", "ems.limit.event.for=5h"]
        .map(|set| lab.run(&format!("residential-dr --set expect= --set {set}")).trace);
    let middles = |hours: std::ops::Range<u32>| hours.map(|hour| 3600.0 * (f64::from(hour - 8) + 0.5));
    let peak_kva = |trace: &crate::support::Trace, hours| {
        middles(hours)
            .map(|t_s| trace.at("grid.p_kw", t_s).hypot(trace.at("grid.q_kvar", t_s)))
            .fold(0.0, f64::max)
    };
    assert_near(peak_kva(&long, 25..32), 427.0, 5.0);
    assert_near(peak_kva(&short, 24..32), 915.0, 5.0);
    // Ten homes stand at each bus.
    let [near, far] = [0..40, 40..100].map(|homes| {
        let [before, after] = [&unmanaged, &long].map(|trace| {
            let is_own = |name: &&str| homes.clone().any(|home| name.starts_with(&format!("h{home}_")));
            let powers = trace.signals().filter(|name| name.ends_with("_load.p_kw")).filter(is_own);
            powers.flat_map(|name| middles(19..25).map(move |t_s| trace.at(name, t_s))).sum::<f64>()
        });
        1.0 - after / before
    });
    assert!(0.0 < near && 2.0 * near < far, "{near}, {far}");
}

#[test]
fn homes_agree_on_the_central_welfare() {
    let homes = "ems.limit.cap = { from = '1h', for = '3h', kva = 9 }
        dimmable.lamp1 = { owner = 'h1', bus = 'b1', kw = 4, price_per_kw2h = 1 }
        deferrable.car1 = { owner = 'h1', bus = 'b1', kw = 6, from = '0h', for = '4h', min_kwh = 14 }
        dimmable.lamp2 = { owner = 'h2', bus = 'b1', kw = 4, price_per_kw2h = 2 }";
    let lab = Lab::with(&[ON_GRID, PRICES, homes]);
    let [central, agreed] = ["day-ahead", "distributed"].map(|method| {
        lab.plan(&format!(". --set ems.network=branch-flow --set ems.base_kw=1 --set ems.method={method}"))
    });
    assert_near(
        number(&agreed, "objective"),
        number(&central, "objective"),
        5e-4 * number(&central, "objective"),
    );
    assert_near(scheduled(&agreed, "served_kw")[3], 9.0, 1e-3);
}

#[test]
fn a_command_is_rounded_queued_and_delayed() {
    let lamps = "duration = '20s'\nplant.step = '100ms'\nrecord.every = '100ms'
        battery.store = { bus = 'b1', kw = 10, capacity_kwh = 100 }
        actuator.link = { command = 'store.p_set_kw', resolution = 2, units = 4, command_time = '1s', response_time = '2s' }
        event.order = { at = '5s', set.store.p_set_kw = 7.4 }";
    let trace = Lab::with(&[ON_GRID, lamps]).run(".").trace;
    assert_eq!(trace.last("store.p_set_kw"), 7.4);
    // Each of the four takes its quarter of 8 kW a second after the last.
    let applied = [7.5, 8.5, 9.5, 10.5, 11.5].map(|t_s| trace.at("store.p_kw", t_s));
    applied.into_iter().zip([0.0, 2.0, 4.0, 6.0, 8.0]).for_each(|(got, kw)| assert_near(got, kw, 1e-6));
}

#[test]
fn bad_appliances_are_named() {
    let lab = Lab::with(&[
        ON_GRID,
        "deferrable.car = { bus = 'b1', kw = 2, from = '0h', for = '4h', min_kwh = 9 }\ndimmable.lamp = { bus = 'b1', kw = 1 }",
    ]);
    assert_has(&lab.refusal("check ."), &["more than 2 kW deliver in 4h", "price_per_kw2h"]);
    assert_has(&lab.refusal("check . --set deferrable.car.repeat=1ms"), &["is too short"]);
}

#[test]
#[ignore = "long: just validate"]
fn the_bundled_days_meet_their_expectations() {
    for name in ["campus-testbed", "distributed-dispatch", "online-dispatch", "residential-dr"] {
        assert_has(&Lab::new().call(&format!("run {name}")).passed().stdout, &["0 failed, 0 skipped"]);
    }
}
