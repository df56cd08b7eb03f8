//! The EMS on problems small enough to solve by hand.

use serde_json::Value;

use crate::support::{ISLAND, Lab, ON_GRID, assert_has, assert_near, notice, number};

const FUEL: &str = "fuel.diesel.price = 1\n";

fn series(plan: &Value, stage: &str, path: &str) -> Vec<f64> {
    plan[stage].as_array().unwrap().iter().map(|step| number(step, path)).collect()
}

#[track_caller]
fn assert_series(plan: &Value, stage: &str, path: &str, expected: &[f64]) {
    let got = series(plan, stage, path);
    assert_eq!(got.len(), expected.len());
    assert!(
        got.iter().zip(expected).all(|(got, expected)| (got - expected).abs() < 1e-3),
        "{got:?} is not {expected:?}"
    );
}

#[test]
fn a_battery_below_its_floor_is_planned_back_from_where_it_is() {
    let lab = Lab::with(&[
        ON_GRID,
        "
        source.grid.price_per_kwh = 0.2
        battery.b = { bus = 'b1', kw = 4, capacity_kwh = 100, soc_pct = 14, soc_min_pct = 15 }
        ems.horizon = '12 x 5min'
    ",
    ]);
    let plan = lab.plan(".");
    assert_near(number(notice(&plan, "below-minimum"), "amount"), 1.0, 1e-9);
    // At its 4 kW it takes three steps.
    for (step, level_kwh) in [14.0 + 1.0 / 3.0, 14.0 + 2.0 / 3.0, 15.0].into_iter().enumerate() {
        assert_near(number(&plan, &format!("dispatch.{step}.units.b.level_kwh")), level_kwh, 1e-4);
    }
    let run = lab.run(". --duration 30min");
    assert_near(run.trace.at("b.soc_pct", 0.0), 14.0, 1e-12);
    assert_near(run.trace.at("b.soc_pct", 900.0), 15.0, 1e-4);
    assert_eq!(number(&run.summary, "ems.fallbacks"), 0.0);
    assert_has(&run.output.stderr, &["b is 1.0 kWh below its minimum"]);
}

#[test]
fn an_unreachable_target_is_approached_and_named() {
    let lab = Lab::with(&[ON_GRID, "
        source.grid.price_per_kwh = 0.2
        battery.b = { bus = 'b1', kw = 10, capacity_kwh = 100, soc_pct = 20, soc_target_pct = 90, soc_target_at = '1h' }
        [ems]
    "]);
    let plan = lab.plan(".");
    assert_eq!(notice(&plan, "target-missed")["element"], "b");
    assert_near(number(notice(&plan, "target-missed"), "amount"), 60.0, 1e-6);
    let run = lab.run(". --duration 1h");
    assert_near(run.trace.last("b.soc_pct"), 30.0, 1e-3);
    assert_has(&run.output.stdout, &["b will miss its target by 60.0 kWh"]);

    let at_the_end = lab.plan(". --set ems.horizon=12x5min --set battery.b.soc_end_pct=90");
    assert_near(number(notice(&at_the_end, "end-level-missed"), "amount"), 60.0, 1e-6);
}

#[test]
fn a_full_battery_at_a_negative_price_goes_one_way_at_a_time() {
    let lab = Lab::with(&[ON_GRID, "
        source.grid.price_per_kwh = -0.05
        battery.b = { bus = 'b1', kw = 9, capacity_kwh = 100, soc_pct = 100, charge_efficiency = 0.9, discharge_efficiency = 0.9 }
        ems = { cycle = '1h', horizon = '2 x 1h', gap = 0 }
    "]);
    // Doing both at once would earn 0.171. In turns, it sells 7.29 kWh and buys 9 back.
    let plan = lab.plan(".");
    assert_near(number(&plan, "objective"), -0.05 * (9.0 - 7.29), 1e-9);
    for stage in ["schedule", "dispatch"] {
        assert_series(&plan, stage, "units.b.source_kw", &[7.29, -9.0]);
        assert_series(&plan, stage, "units.b.level_kwh", &[91.9, 100.0]);
    }
    assert_near(lab.run(". --duration 1h").trace.last("b.soc_pct"), 91.9, 1e-3);

    let long = lab.plan(". --set ems.horizon=24x1h --set ems.dispatch_horizon=12h --set ems.gap=0.005");
    for stage in ["schedule", "dispatch"] {
        let mut level_kwh = 100.0;
        for (p_kw, next_kwh) in series(&long, stage, "units.b.source_kw").into_iter().zip(series(
            &long,
            stage,
            "units.b.level_kwh",
        )) {
            assert_near(level_kwh - next_kwh, if p_kw > 0.0 { p_kw / 0.9 } else { p_kw * 0.9 }, 1e-3);
            level_kwh = next_kwh;
        }
    }
}

#[test]
fn delivering_9_kwh_takes_10_from_the_store_in_plan_and_plant() {
    let lab = Lab::with(&[ON_GRID, "
        source.grid.price_per_kwh = 0.1
        battery.b = { bus = 'b1', kw = 9, capacity_kwh = 100, soc_pct = 100, soc_end_pct = 0, discharge_efficiency = 0.9 }
        ems = { cycle = '1h', horizon = '1h' }
    "]);
    assert_series(&lab.plan("."), "dispatch", "units.b.level_kwh", &[90.0]);
    let run = lab.run(". --duration 1h");
    assert_near(run.trace.last("b.soc_pct"), 90.0, 1e-4);
    assert_near(number(&run.summary, "totals.cost"), -0.9, 1e-5);
}

const TWO_GENSETS: &str = "
    genset.cheap = { bus = 'b1', kw = 100, min_kw = 40, p_kw = 50, fuel = 'diesel', fuel_per_kwh = 0.2, ra_pu = 0 }
    load.l = { bus = 'b1', kw = 1, profile = 'p' }
    ems = { horizon = '4 x 5min', gap = 0 }
    [genset.dear]
    bus = 'b1'
    kw = 100
    min_kw = 30
    on = false
    fuel = 'diesel'
    fuel_per_kwh = 0.3
    start_fuel = 5
    min_up = '10min'
    min_down = '10min'
    ra_pu = 0
    [profile.p]
    step = '5min'
    repeat = '20min'
";

fn two_gensets(loads_kw: &str) -> Lab {
    Lab::with(&[ISLAND, FUEL, TWO_GENSETS, "values = ", loads_kw])
}

#[test]
fn a_started_genset_keeps_its_minimum_up_time_and_prices_follow_the_margin() {
    let plan = two_gensets("[80, 150, 90, 50]").plan(".");
    assert_series(
        &plan,
        "dispatch",
        "units.dear.source_kw",
        &series(&plan, "schedule", "units.dear.source_kw"),
    );
    assert_eq!(series(&plan, "schedule", "units.dear.on").iter().sum::<f64>(), 2.0);
    assert_near(number(&plan, "objective"), 5.0 + (0.2 * 290.0 + 0.3 * 80.0) / 12.0, 1e-9);
    assert_near(number(&plan, "prices.1"), 0.3, 1e-9);
    assert_near(number(&plan, "prices.3"), 0.2, 1e-9);
}

#[test]
fn a_minimum_down_time_is_waived_before_load_is_shed() {
    let plan = two_gensets("[101, 80, 80, 80]").plan(". --set genset.dear.held_for=5min");
    assert_eq!(notice(&plan, "emergency-start")["element"], "dear");
    assert_eq!(plan["notices"].as_array().unwrap().len(), 1);
    assert_near(number(&plan, "objective"), 1005.0 + (0.2 * 281.0 + 0.3 * 60.0) / 12.0, 1e-9);
}

#[test]
fn a_minimum_up_time_is_waived_when_the_load_falls_away() {
    let plan = two_gensets("[150, 45, 45, 45]")
        .plan(". --set genset.cheap.min_up=2h --set genset.cheap.held_for=1h");
    assert_eq!(notice(&plan, "emergency-stop")["kind"], "emergency-stop");
}

#[test]
fn ramps_bind_between_steps_but_not_across_a_start() {
    let plan = two_gensets("[140, 140, 140, 140]").plan(". --set genset.*.ramp_kw_per_min=4");
    assert_series(&plan, "dispatch", "units.cheap.source_kw", &[70.0, 90.0, 100.0, 100.0]);
}

#[test]
fn load_is_shed_only_when_nothing_is_left_and_the_plant_obeys() {
    let lab = two_gensets("[250, 250, 250, 250]");
    let plan = lab.plan(". --set ems.shed_price_per_kwh=7");
    assert_near(number(notice(&plan, "load-shed"), "amount"), 50.0, 1e-6);
    assert_near(number(&plan, "objective"), 5.0 + (20.0 + 30.0 + 7.0 * 50.0) / 3.0, 1e-9);
    let trace = lab.run(". --duration 5min").trace;
    assert_near(trace.last("l.shed_pct"), 20.0, 1e-3);
    assert_near(trace.last("b1.f_hz"), 60.0, 1e-3);
}

#[test]
fn the_reserve_is_given_up_before_any_load() {
    let plan = two_gensets("[190, 190, 190, 190]").plan(". --set ems.reserve_pct=10");
    assert_near(number(notice(&plan, "reserve-short"), "amount"), 9.0, 1e-3);
    assert_eq!(plan["dispatch"][0]["shed_pct"], serde_json::json!({}));
}

#[test]
fn a_load_with_a_price_is_shed_when_that_is_cheaper() {
    let plan = two_gensets("[80, 120, 80, 80]").plan(". --set load.l.shed_price_per_kwh=0.25");
    assert_series(&plan, "dispatch", "units.dear.on", &[0.0; 4]);
    assert_near(number(&plan, "dispatch.1.shed_pct.l"), 100.0 * 20.0 / 120.0, 1e-3);
}

#[test]
fn a_genset_is_started_ahead_so_that_it_is_there_when_the_load_comes() {
    let run = two_gensets("[50, 190, 190, 50]").run(". --duration 20min --set genset.dear.start_fuel=0");
    assert_eq!(number(&run.summary, "totals.unserved_kwh"), 0.0);
    // It needs 30 s to start and 5 s to synchronise.
    for (t_s, state) in
        [(265.0, 0.0), (266.0, 1.0), (296.0, 2.0), (300.0, 3.0), (901.0, 4.0), (1000.0, 5.0), (1200.0, 0.0)]
    {
        assert_eq!(run.trace.at("dear.state", t_s), state, "at {t_s} s");
    }
}

#[test]
fn an_outgoing_genset_waits_for_its_replacement() {
    let run = two_gensets("[60, 60, 60, 60]")
        .run(". --duration 5min --set genset.dear.fuel_per_kwh=0.01 --set genset.dear.start_fuel=0");
    assert_eq!(number(&run.summary, "totals.unserved_kwh"), 0.0);
    assert_near(run.trace.at("cheap.p_kw", 30.0), 60.0, 1e-6);
    assert_near(run.trace.last("dear.p_kw"), 60.0, 1e-6);
    assert_eq!(run.trace.last("cheap.online"), 0.0);
}

#[test]
fn a_reactive_deficit_is_reported_and_never_dispatched() {
    let plan = two_gensets("[100, 100, 100, 100]").plan(". --set load.l.kvar=3");
    // Both machines at 1.05 pu have 262.5 kVA, and the load asks for 100 kW and 300 kvar.
    assert_near(
        number(notice(&plan, "reactive-deficit"), "amount"),
        300.0 - (262.5f64.powi(2) - 1e4).sqrt(),
        0.01,
    );
    assert_eq!(number(&plan, "dispatch.0.q_aux_kvar"), 0.0);
    assert_near(number(&plan, "dispatch.0.shed_pct.l"), 100.0 * (1.0 - 262.5 / 100f64.hypot(300.0)), 0.01);
}

#[test]
fn surplus_sun_goes_into_hydrogen_and_comes_back() {
    let plan = Lab::with(&[
        ON_GRID,
        "
        source.grid.price_per_kwh = 1
        source.grid.export_kw = 0
        profile.sun = { values = [1, 0], step = '1h' }
        pv.pv = { bus = 'b1', kw = 100, profile = 'sun' }
        load.l = { bus = 'b1', kw = 30 }
        tank.h2 = { max_nm3 = 100, level_nm3 = 0, compression_loss_pct = 20 }
        electrolyser.el = { bus = 'b1', tank = 'h2', kw = 50, efficiency = 0.6 }
        fuel_cell.fc = { bus = 'b1', tank = 'h2', kw = 50, efficiency = 0.4 }
        ems = { cycle = '1h', horizon = '2 x 1h', gap = 0 }
    ",
    ])
    .plan(".");
    assert_series(&plan, "dispatch", "units.pv.source_kw", &[80.0, 0.0]);
    assert_series(&plan, "dispatch", "tanks.h2.level_nm3", &[25.0 / 3.54, 0.0]);
    assert_series(&plan, "dispatch", "units.fc.source_kw", &[0.0, 10.0]);
}

#[test]
fn the_optimal_power_flow_agrees_with_the_power_flow_on_every_winding_and_load() {
    let case = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/network/windings");
    let lab = Lab::with(&[&format!(
        "base = {case:?}\nsource.grid.price_per_kwh = 1\nems = {{ horizon = '5min', v_min_pu = 0.8, v_max_pu = 1.2 }}"
    )]);
    let expected = std::fs::read_to_string(format!("{case}/expected.csv")).unwrap();
    let voltages =
        || expected.lines().skip(1).map(|row| row.split(',').nth(2).unwrap().parse::<f64>().unwrap());
    let plan = lab.plan(".");
    assert_near(number(&plan, "dispatch.0.v_min_pu"), voltages().fold(f64::MAX, f64::min), 1e-6);
    assert_near(number(&plan, "dispatch.0.v_max_pu"), voltages().fold(0.0, f64::max), 1e-6);
}

/// With one price and no losses, every way of cycling the battery costs the same.
#[test]
fn equal_cost_plans_do_not_make_the_setpoint_jump() {
    let run = Lab::with(&[
        ON_GRID,
        "
        source.grid.price_per_kwh = 0.2
        profile.p = { values = [1, 2, 1.5], step = '20min', repeat = '1h', error_1h_pct = 20 }
        load.l = { bus = 'b1', kw = 50, profile = 'p' }
        battery.b = { bus = 'b1', kw = 50, capacity_kwh = 100 }
        ems = { horizon = ['6 x 5min', '7 x 30min'], network = 'single-node' }
    ",
    ])
    .run(". --duration 3h --set plant.step=1min");
    assert!(run.trace.all("b.p_set_kw").iter().all(|p_kw| p_kw.abs() < 1e-6));
}

#[test]
fn in_a_long_shortage_the_battery_serves_now_and_load_is_shed_later() {
    let lab = Lab::with(&[
        ISLAND,
        "
        load.l = { bus = 'b1', kw = 2 }
        battery.b = { bus = 'b1', kw = 5, capacity_kwh = 10, soc_pct = 100, control = 'forming' }
        ems.network = 'single-node'
    ",
    ]);
    assert_eq!(number(&lab.run(". --duration 1h --set plant.step=1min").summary, "totals.unserved_kwh"), 0.0);
}

#[test]
fn a_standby_genset_starts_for_losses_that_the_single_node_does_not_see() {
    let feeder = "--set load.l.bus=far --set bus.far.kv=0.4 --set line.feeder={from='b1',to='far',r1_ohm=0.04,x1_ohm=0}";
    let plan = two_gensets("[99, 99, 99, 99]").plan(&format!(". {feeder}"));
    assert_series(&plan, "dispatch", "units.dear.on", &[1.0; 4]);
    assert_eq!(plan["notices"], serde_json::json!([]));
}

#[test]
fn a_load_below_the_least_generation_still_has_a_dispatch() {
    let plan = two_gensets("[0, 0, 0, 0]").plan(". --set genset.dear=");
    assert_eq!(plan["rung"], "optimal");
    assert_near(number(notice(&plan, "surplus"), "amount"), 40.0, 1e-3);
}
