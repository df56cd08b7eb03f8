//! Plans, prices and the closed loop on DC grids.

use serde_json::Value;

use crate::dc_plant::assert_conserved;
use crate::support::{Lab, assert_has, assert_near, notice, number};

fn case(name: &str) -> Lab {
    Lab::with(&[&format!("base = '{}/tests/cases/bipolar-dc/{name}'\n", env!("CARGO_MANIFEST_DIR"))])
}

fn keys(value: &Value) -> impl Iterator<Item = &String> {
    value.as_object().unwrap().keys()
}

#[test]
fn the_plant_settles_to_the_planned_voltages() {
    for name in ["case-01", "case-02", "case-03", "case-04-1", "case-05-1"] {
        let lab = case(name);
        let plan = lab.plan(".");
        for plant in
            ["plant.mode=quasi-static", "plant.mode=dynamic", "plant.mode=dynamic --set plant.step=10ms"]
        {
            let trace = lab.run(&format!(". --duration 3s --set {plant}")).trace;
            let buses = &plan["schedule"][0]["buses"];
            for bus in keys(buses) {
                for quantity in keys(&buses[bus]).filter(|quantity| quantity.ends_with("_v")) {
                    assert_near(
                        trace.last(&format!("{bus}.{quantity}")),
                        number(&buses[bus], quantity),
                        0.01,
                    );
                }
            }
        }
    }
}

/// A little more load at a port costs at least its price, and a little less saves at most that.
#[test]
fn prices_agree_with_finite_differences() {
    for (name, steps) in [("case-02", 1), ("case-04-2", 1), ("case-05-2", 1), ("case-07", 4)] {
        let lab = case(name);
        let (prices, mut smooth) = (lab.plan(".")["port_prices"].take(), 0);
        for step in 0..steps {
            let profile: Vec<_> = (0..steps).map(|other| u8::from(other == step).to_string()).collect();
            for (bus, port) in
                keys(&prices[step]).flat_map(|bus| keys(&prices[step][bus]).map(move |port| (bus, port)))
            {
                let probe = format!(
                    ". --set dc_load.probe.bus={bus} --set dc_load.probe.across={port} --set dc_load.probe.profile=when \
                     --set profile.when.step=1h --set profile.when.values={}",
                    profile.join(",")
                );
                let [less, middle, more] =
                    [0, 1, 2].map(|n| lab.plan(&format!("{probe} --set dc_load.probe.kw={n}e-5")));
                let [saved, cost] = [(&less, &middle), (&middle, &more)]
                    .map(|(first, second)| (number(first, "objective") - number(second, "objective")) / 1e-5);
                let price = number(&middle, &format!("port_prices.{step}.{bus}.{port}"));
                assert!(
                    saved - 5.0 <= price && price <= cost + 5.0,
                    "{name} {step} {bus} {port}: {saved} {price} {cost}"
                );
                smooth += usize::from(cost - saved < 5.0);
            }
        }
        assert!(smooth >= 6 * steps, "{name}: {smooth}");
    }
}

#[test]
fn a_battery_does_not_burn_energy_at_a_negative_price() {
    let lab = case("case-07");
    // The independent model, with overlap forbidden.
    let plan = lab.plan(". --set ems.relaxed_batteries=false");
    assert_eq!(plan["sense"], "max");
    assert_near(number(&plan, "objective"), 4552.03, 0.01);
    assert_near(number(&plan, "schedule.2.units.s1.p_kw"), -0.025 / 0.95 / 2.0, 1e-4);

    let run = lab.run(". --duration 1h --set start=2h --set ems.horizon=2x1h --set plant.step=1min");
    assert_near(run.trace.last("s1.soc_pct"), 50.0, 0.5);
    assert!(run.trace.last("b1.pos_price_per_kwh") < 0.0);
}

const FEEDER: &str = "format = 1
    duration = '15min'
    dc_bus.a = { pole_v = 380, earthed = true }
    dc_bus.b = { pole_v = 380 }
    dc_line.cable = { from = 'a', to = 'b', r_ohm = 0.2 }
    dc_generator.g = { bus = 'a', across = 'pos-neg', kw = 50, price_per_kwh = 1 }
    dc_balancer.even = { bus = 'a', kw = 20, gain_a_per_v = 2 }
    dc_load.heavy = { bus = 'b', across = 'pos-neutral', kw = 10 }
    dc_load.light = { bus = 'b', across = 'neutral-neg', kw = 2 }
    ems.horizon = '2 x 5min'
";

#[test]
fn each_pole_has_its_own_limit_and_what_cannot_be_served_is_named() {
    let lab = Lab::with(&[FEEDER]);
    let plan =
        lab.plan(". --set dc_line.cable.pos_max_a=20 --set dc_load.light.kw=0 --set dc_bus.a.pos_max_v=390");
    // 20 A at 390 V, less 8 V.
    assert_near(number(&plan, "schedule.0.loads.heavy.p_kw"), 7.64, 1e-4);
    assert_eq!(notice(&plan, "load-shed")["element"], "heavy");

    // Far beyond the transfer limit, the neutral's band of 11.4 V is what binds.
    let plan = lab.plan(". --set dc_load.heavy.kw=500 --set dc_load.light.kw=0 --set dc_balancer.even.kw=50");
    assert_near(number(&plan, "schedule.0.loads.heavy.p_kw"), 57.0 * (399.0 - 22.8) / 1000.0, 1e-3);

    // Without the balancer, a load on one pole has no way back.
    let plan = lab.plan(". --set dc_balancer.even.planned=false --set dc_load.light.kw=0");
    assert_eq!((&plan["rung"], number(&plan, "schedule.0.loads.heavy.p_kw")), (&"optimal".into(), 0.0));
}

#[test]
fn the_next_plan_sheds_what_a_lost_conductor_cuts_off() {
    for (conductor, light_kw) in [("pos", 2.0), ("neutral", 0.0)] {
        let lab = Lab::with(&[
            FEEDER,
            &format!("event.cut = {{ at = '1min', set.cable.close_{conductor} = false }}"),
        ]);
        let run = lab.run(".");
        assert_eq!(number(&run.summary, "ems.fallbacks"), 0.0);
        assert_eq!(run.trace.last("heavy.limit_kw"), 0.0);
        assert_near(run.trace.last("light.p_kw"), light_kw, 1e-6);
    }
}

#[test]
fn a_plan_that_uses_the_only_source_to_its_rating_still_holds_the_voltage() {
    let lab = Lab::with(&[FEEDER]);
    let scarce = ". --set dc_generator.g.kw=8 --set dc_load.heavy.shed_price_per_kwh=5";
    let planned_v = number(&lab.plan(scarce), "schedule.0.buses.b.pos_v");
    for mode in ["quasi-static", "dynamic"] {
        let trace = lab.run(&format!("{scarce} --duration 1min --set plant.mode={mode}")).trace;
        assert_near(trace.last("g.p_kw"), 8.0, 1e-4);
        assert_near(trace.last("b.pos_v"), planned_v, 0.01);
    }
}

#[test]
fn an_idle_grid_has_the_price_of_its_cheapest_source() {
    let lab = Lab::with(&[
        FEEDER,
        "dc_generator.dear = { bus = 'b', across = 'pos-neg', kw = 5, price_per_kwh = 3 }",
    ]);
    let plan = lab.plan(". --set dc_load.*.kw=0 --set dc_balancer=");
    assert_near(number(&plan, "port_prices.0.b.pos-neg"), 1.0, 1e-6);
    assert!(plan["port_prices"][0]["b"]["pos-neutral"].is_null());
    assert_near(number(&lab.plan(". --set dc_load.*.kw=0"), "port_prices.0.b.pos-neutral"), 1.0, 1e-6);
}

#[test]
fn a_grid_that_has_lost_every_source_still_gets_its_plans() {
    let run = Lab::with(&[FEEDER, "event.cut = { at = '1min', trip = ['g', 'even'] }"]).run(".");
    assert_eq!((number(&run.summary, "ems.fallbacks"), run.trace.last("light.limit_kw")), (0.0, 0.0));
    assert_near(run.trace.last("b.pos_v"), 0.0, 1.0);
}

/// A dear hour follows a free one, and a kWh of capacity saves 0.9 of a price of 3.
#[test]
fn a_candidate_is_built_only_if_its_smallest_size_pays() {
    let lab = Lab::with(&["format = 1
        dc_bus.a = { pole_v = 400, earthed = true, conductors = 'pos, neutral' }
        dc_generator.g = { bus = 'a', kw = 50, price_profile = 'price' }
        profile.price = { step = '1h', values = [0, 3] }
        dc_load.load = { bus = 'a', kw = 9 }
        dc_battery.new = { bus = 'a', kw = 30, capacity_kwh = 40, soc_pct = 0, discharge_efficiency = 0.9, invest_per_kwh = 1 }
        ems = { cycle = '1h', horizon = '2 x 1h' }"]);
    let with_ac = "--set bus.ac.kv=0.4 --set source.grid.bus=ac --set ems.gap=0";
    for (least_kwh, built_kwh, cost) in [(0.0, 10.0, 10.0), (20.0, 20.0, 20.0), (28.0, 0.0, 27.0)] {
        for (sign, rest) in [(-1.0, ""), (1.0, with_ac)] {
            let plan = lab.plan(&format!(". --set dc_battery.new.min_capacity_kwh={least_kwh} {rest}"));
            assert_near(number(&plan, "capacities_kwh.new"), built_kwh, 1e-4);
            assert_near(sign * number(&plan, "objective"), cost, 1e-4);
            assert_eq!(plan["rung"], "optimal");
        }
    }
    assert_has(&lab.call("plan .").passed().stdout, &["Batteries to build", "10.0000"]);
    assert_has(&lab.refusal("run ."), &["invest_per_kwh", "gridloop plan"]);
}

#[test]
#[ignore = "long: just validate"]
fn godiba_runs_two_days_with_energy_conserved() {
    let lab = Lab::new();
    let run = lab.run("godiba --set record.every=30min");
    assert_eq!(number(&run.summary, "ems.rungs.optimal"), 48.0);
    assert_conserved(&run, 1e-4);
    assert_has(
        &std::fs::read_to_string(run.folder.join("report.html")).unwrap(),
        &["Pole voltages", "Neutral current", "Prices"],
    );

    // The battery holds each power for an hour, so its level follows from the half-hourly rows.
    let hourly = |signal: &str| run.trace.all(signal).iter().skip(1).step_by(2).copied().collect::<Vec<_>>();
    let stored: f64 =
        hourly("plant_battery.p_kw").iter().map(|kw| -kw * if *kw > 0.0 { 1.0 / 0.95 } else { 0.95 }).sum();
    assert_near(
        number(&run.summary, "totals.stored_kwh"),
        stored,
        1e-4 * number(&run.summary, "totals.served_kwh"),
    );
    // At nine in the evening the price is that of diesel, which a radio is not worth.
    assert!(run.trace.at("b2.pos_price_per_kwh", 77_400.0) > 900.0);
    assert_eq!(run.trace.at("house1_radio.online", 77_400.0), 0.0);
}

#[test]
fn godiba_needs_its_balancer_at_night() {
    let (lab, night) = (
        Lab::new(),
        "godiba --set plant.mode=dynamic --duration 20s --set record.every=1s --set ems.horizon=1h",
    );
    let drift = |set: &str| {
        lab.call(&format!("run {night} --set expect= --set event.e.at=1s --set event.e.for=1s --set event.e.set.shop_fridge.scale_pu=1.01 {set}"))
    };
    assert!(!drift("--out held").passed().stderr.contains("collapses"));
    let trace = lab.export("held");
    assert_near(trace.last("balancer.d_v"), trace.last("balancer.d_set_v"), 0.01);
    assert_has(&drift("--set dc_balancer= --out drifted").stderr, &["collapses"]);
}

#[test]
fn the_hybrid_follows_one_plan_with_its_dc_battery_on_a_wire() {
    let lab = Lab::new();
    let hour = "hybrid-ac-dc --duration 30min --set start=12h --set ems.perfect_foresight=true --set dc_battery.dc_battery.soc_pct=20";
    let modelled = lab.run(hour);
    let at = |signal: &str| modelled.trace.at(signal, 1000.0);
    assert_near(at("interlink.port_v"), at("interlink.v_set_v"), 0.05);
    assert_near(at("balancer.d_v"), at("balancer.d_set_v"), 0.01);
    for unit in ["genset", "interlink", "dc_battery"] {
        assert_near(at(&format!("{unit}.p_kw")), at(&format!("{unit}.p_set_kw")), 0.1);
    }
    assert_conserved(&modelled, 1e-6);

    let wired = lab.run(&format!("{hour} --bench loopback"));
    assert_eq!(number(&wired.summary, "links.serial.exchanges"), 360.0);
    assert!(wired.trace.all("dc_battery.read_p_kw").iter().any(|kw| kw.abs() > 1.0));
    assert_near(wired.trace.last("dc_battery.soc_pct"), wired.trace.last("dc_battery.read_soc_pct"), 1e-9);
    assert_near(wired.trace.last("dc_battery.p_kw"), wired.trace.last("dc_battery.read_p_kw"), 1e-9);
    lab.call_with(["replay", wired.folder.to_str().unwrap()]).passed();
}

/// It is filled in a free hour, and must hold `9 / 0.8` kWh to give 9 in a dear one while a fifth leaks.
#[test]
fn a_candidate_is_sized_for_what_it_leaks() {
    let lab = Lab::with(&["format = 1
        dc_bus.a = { pole_v = 400, earthed = true, conductors = 'pos, neutral' }
        dc_generator.g = { bus = 'a', kw = 50, price_profile = 'price' }
        profile.price = { step = '1h', values = [0, 3] }
        dc_load.load = { bus = 'a', kw = 9 }
        dc_battery.new = { bus = 'a', kw = 30, capacity_kwh = 40, soc_pct = 0, leak_pct_per_h = 20, invest_per_kwh = 1 }
        ems = { cycle = '1h', horizon = '2 x 1h' }"]);
    assert_near(number(&lab.plan("."), "capacities_kwh.new"), 9.0 / 0.8, 1e-4);
    assert_has(&lab.refusal("plan . --set dc_battery.new.wear.price_per_kwh=1"), &["whose size is known"]);
}

/// The new plan gives the whole load to the generator that is left.
#[test]
fn a_day_ahead_plan_is_made_afresh_when_a_dc_unit_trips() {
    let lab = Lab::with(&["format = 1
        dc_bus.a = { pole_v = 400, earthed = true, conductors = 'pos, neutral' }
        dc_generator.cheap = { bus = 'a', kw = 10, price_per_kwh = 0.1 }
        dc_generator.dear = { bus = 'a', kw = 10, price_per_kwh = 0.3 }
        dc_load.load = { bus = 'a', kw = 5 }
        event.lost = { at = '7min', trip = 'cheap' }
        ems = { method = 'day-ahead', cycle = '5min', horizon = '4 x 15min' }"]);
    assert_near(lab.run(". --duration 20min").trace.last("dear.p_set_kw"), 5.0, 1e-4);
}
