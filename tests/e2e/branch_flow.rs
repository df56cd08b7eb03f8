//! The branch-flow model, solved centrally and among controllers. Its exact figures are validation cases.

use std::sync::Arc;
use std::time::Duration;

use gridloop::{Scenario, Watch};
use gridloop_ems::{Knowledge, Local, LocalController, Method, Planner, State};
use gridloop_models::Plant;
use serde_json::Value;

use crate::support::{Lab, ON_GRID, assert_has, assert_near, number, scale, scheduled};

const CENTRAL: &str = "--set ems.method=day-ahead --set ems.load_reactive=free";
const LOADS: [&str; 7] = ["load2", "load3", "load4", "load9", "load10", "load11", "load12"];

fn plan(set: &str) -> Value {
    Lab::new().plan(&format!("distributed-dispatch {CENTRAL} {set}"))
}

/// What each load gives up in each hour, in kW.
fn shed(plan: &Value) -> [Vec<f64>; 7] {
    let profiles = include_str!("../../scenarios/distributed-dispatch/profiles.csv");
    std::array::from_fn(|index| {
        let wanted = profiles
            .lines()
            .skip(1)
            .map(|row| row.split(',').nth(4 + index).unwrap().parse::<f64>().unwrap());
        wanted
            .zip(scheduled(plan, &format!("demands.{}.p_kw", LOADS[index])))
            .map(|(share, kw)| 1000.0 * share - kw)
            .collect()
    })
}

fn squares(values: Vec<f64>) -> f64 {
    values.iter().map(|value| value * value).sum()
}

#[test]
fn the_plant_has_the_voltages_and_the_import_of_the_schedule() {
    let (lab, arguments) = (Lab::new(), "distributed-dispatch --set ems.method=day-ahead --set expect=");
    let (plan, run) = (lab.plan(arguments), lab.run(arguments));
    for hour in 0..24 {
        // Engines take a few minutes to ramp.
        let (planned, t_s) = (&plan["schedule"][hour], 3600.0 * (hour + 1) as f64 - 60.0);
        for (unit, bus) in [("diesel1", "n6"), ("bess", "n8"), ("pv", "n13"), ("wt", "n14")] {
            assert_near(
                run.trace.at(&format!("{bus}.v_pu"), t_s),
                number(planned, &format!("units.{unit}.v_pu")),
                1e-6,
            );
        }
        assert_near(run.trace.at("grid.p_kw", t_s), number(planned, "units.grid.p_kw"), 0.1);
    }
}

#[test]
fn a_dearer_term_shrinks() {
    let usual = plan("");
    // At a given price the cut is inverse to its own price, and so its square falls a hundredfold.
    let cut = |plan: &Value| squares(shed(plan).concat());
    assert_near(cut(&usual) / cut(&plan("--set dimmable.*.price_per_kw2h=0.01")), 100.0, 1.0);
    for (set, unit) in
        [("fuel.diesel.price=10", "diesel1"), ("battery.bess.wear.price_per_kw2h=1e-4", "bess")]
    {
        let used = |plan: &Value| squares(scheduled(plan, &format!("units.{unit}.p_kw")));
        assert!(used(&plan(&format!("--set {set}"))) < 0.5 * used(&usual), "{set}");
    }
    let bought = |plan: &Value| {
        let prices = usual["prices"].as_array().unwrap().iter().map(|price| price.as_f64().unwrap());
        prices.zip(scheduled(plan, "units.grid.p_kw")).map(|(price, kw)| price * kw).sum::<f64>()
    };
    assert!(bought(&plan("--set source.grid.price_per_kwh=0.01")) < bought(&usual));
    let lost = |plan: &Value| {
        let units = ["grid", "diesel1", "diesel2", "bess", "pv", "wt"];
        let given = units.iter().flat_map(|unit| scheduled(plan, &format!("units.{unit}.p_kw"))).sum::<f64>();
        given - scheduled(plan, "served_kw").iter().sum::<f64>()
    };
    assert!(lost(&plan("--set ems.loss_price_per_kwh=10")) < lost(&usual));
}

#[test]
fn an_island_sheds_more_and_a_faster_ramp_never_costs_more() {
    let total = |plan: &Value| shed(plan).concat().iter().sum::<f64>();
    assert_near(total(&plan("")), 6280.0, 10.0);
    assert_near(total(&plan("--set bus.away.kv=10 --set source.grid.bus=away")), 8060.0, 10.0);
    let costs = [5, 10, 20, 40]
        .map(|ramp| number(&plan(&format!("--set genset.*.ramp_kw_per_min={ramp}")), "objective"));
    assert!(costs.is_sorted_by(|slow, fast| slow > fast), "{costs:?}");
}

#[test]
fn on_long_lines_the_voltage_binds_and_the_far_loads_give_way() {
    let lab = Lab::new();
    lab.edit_table("distributed-dispatch", "lines.csv", |row| scale(&mut row[3..], 5.0));
    let plan = lab.plan(&format!("mine {CENTRAL}"));
    assert_near(scheduled(&plan, "v_min_pu").into_iter().fold(1.0, f64::min), 0.95, 1e-6);
    let totals = shed(&plan).map(|hours| hours.iter().sum::<f64>());
    assert!(totals[2..].iter().all(|other| *other < totals[0].min(totals[1])), "{totals:?}");
}

#[test]
#[ignore = "long: just validate"]
fn other_steps_agree_on_the_same_day_in_the_reference_s_exchanges() {
    for (step, exchanges) in [(0.75, 311.0), (0.49, 410.0)] {
        let steps = format!("--set ems.tau={step} --set ems.sigma={step} --set ems.unchecked_steps=true");
        let plan = plan(&format!("--set ems.method=distributed {steps}"));
        assert_near(number(&plan, "objective"), 4497.76, 2.25);
        assert_near(number(&plan, "stages.0.exchanges"), exchanges, 0.1 * exchanges);
        assert_eq!(plan["notices"], Value::Array(Vec::new()));
    }
}

#[test]
#[ignore = "long: just validate"]
fn what_is_not_physical_or_not_agreed_is_never_dispatched() {
    let diverging = "--set ems.tau=0.85 --set ems.sigma=0.85";
    assert_has(
        &Lab::new().refusal(&format!("plan distributed-dispatch {diverging}")),
        &["may not converge", "unchecked_steps"],
    );
    for (set, reason) in [
        (
            "--set ems.method=day-ahead --set source.grid.price_per_kwh=-0.001",
            "the cone relaxation is not exact",
        ),
        (&format!("{diverging} --set ems.unchecked_steps=true --set ems.max_exchanges=400"), "did not agree"),
    ] {
        let run = Lab::new().run(&format!("distributed-dispatch {set} --duration 1h --set expect="));
        assert_has(&run.output.stderr, &[reason, "using the safe rule"]);
        assert_eq!(number(&run.summary, "ems.rungs.safe-rule"), 1.0);
        assert_eq!([run.trace.last("bess.p_set_kw"), run.trace.last("total.unserved_kw")], [0.0; 2]);
    }
}

#[test]
fn what_the_model_has_no_place_for_is_refused() {
    let line = "--set line.tie.from=n3 --set line.tie.to=n12 --set line.tie.r1_ohm=1 --set line.tie.x1_ohm=1";
    assert_has(
        &Lab::new().refusal(&format!("check distributed-dispatch {line}")),
        &["a loop of closed lines"],
    );
    assert_has(&Lab::new().refusal("check cigre-mv --set ems.method=online"), &["allowed: \"branch-flow\""]);
    assert_has(
        &Lab::new().refusal("local distributed-dispatch diesel3 --listen 0"),
        &["is no local controller", "diesel"],
    );
}

#[test]
fn a_line_that_lacks_a_phase_is_refused() {
    let lab = Lab::with(&[
        ON_GRID,
        "bus.b2.kv = 0.4
        line.thin = { from = 'b1', to = 'b2', phases = 'a', r_ohm = 0.01, x_ohm = 0.01 }
        load.l = { bus = 'b2', kw = 10, phases = 'a' }
        ems.network = 'branch-flow'",
    ]);
    assert_has(&lab.refusal("check ."), &["line thin has fewer"]);
}

/// Its fuel costs more than the grid's energy, so a plan that was free to would leave it at nothing.
#[test]
fn a_local_controller_keeps_a_manual_genset_on_its_setpoint() {
    let lab = Lab::with(&[
        ON_GRID,
        "source.grid.price_per_kwh = 0.1
        fuel.diesel = { unit = 'l', price = 1 }
        genset.g = { bus = 'b1', kw = 100, min_kw = 0, fuel = 'diesel', fuel_per_kwh = 0.3, on = true, p_kw = 40 }
        load.l = { bus = 'b1', kw = 100 }
        ems = { method = 'distributed', horizon = '2 x 1h', cycle = '1h' }",
    ]);
    let scenario = Scenario::open(lab.path("").to_str().unwrap()).unwrap();
    let (grid, settings) = (&scenario.grid, scenario.ems_settings().unwrap());
    let Method::Distributed(method) = &settings.method else { unreachable!() };
    let forecaster = scenario.forecaster();
    let forecast = forecaster.forecast(Duration::ZERO, &settings.horizon);
    let knowledge =
        Knowledge { grid: grid.clone(), settings: settings.clone(), forecaster: forecaster.clone() };
    let local: Box<dyn Local> = Box::new(LocalController::new(Arc::new(knowledge), method.owners[0].clone()));

    let mut plant = Plant::new(grid, Duration::ZERO, scenario.mode).unwrap();
    let setpoint = plant.signals().find("g", "p_set_kw").unwrap();
    plant.signals_mut().hold(setpoint, true);
    let state = State::measure(grid, plant.signals(), Duration::ZERO);
    let mut planner = Planner::new(grid, settings).with_locals(vec![local]);
    let plan = planner.plan(&state, &forecast, Arc::new(Watch::unlimited())).unwrap();
    assert_near(plan.step(0).units[method.owners[0].units[0]].source_kw, 40.0, 1e-6);
}
