//! The fallback ladder.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use gridloop::{Scenario, Watch};
use gridloop_ems::{Dispatcher, Failure, Planner, Rung, State, Stopwatch};
use gridloop_models::Plant;

use crate::support::{Lab, assert_has, assert_near, notice, number};

/// 576 intervals, and 10 ms for them.
const HOPELESS: &str =
    "cigre-mv --set ems.horizon=576x5min --set ems.deadline=10ms --set start=17:50 --set expect=";

#[test]
fn out_of_time_with_no_plan_the_safe_rule_carries_the_load() {
    let run = Lab::new().run(&format!("{HOPELESS} --set ems.latency=measured --duration 15min"));
    for (figure, count) in
        [("cycles", 3.0), ("fallbacks", 3.0), ("deadline_misses", 3.0), ("rungs.safe-rule", 3.0)]
    {
        assert_eq!(number(&run.summary["ems"], figure), count, "{figure}");
    }
    assert_has(&run.output.stderr, &["cycle 1: the solver ran out of time; using the safe rule"]);
    // The commands are out at the first step after the deadline.
    assert_eq!([1.0, 2.0].map(|t_s| run.trace.at("g3.run", t_s)), [0.0, 1.0]);
    assert_eq!(run.trace.last("ems.rung"), 3.0);
    assert_eq!(run.trace.last("total.unserved_kw"), 0.0);
    assert_near(run.trace.last("n1.f_hz"), 60.0, 0.2);
}

#[test]
fn a_paced_plant_steps_on_while_the_solver_works() {
    let run = Lab::new()
        .run(&format!("{HOPELESS} --pace 2x --set plant.step=1ms --duration 100ms --set record.every=1ms"));
    assert_eq!(number(&run.summary, "ems.rungs.safe-rule"), 1.0);
    assert_eq!(run.trace.at("g3.run", 0.011), 1.0);
    assert_eq!(number(&run.summary, "plant.steps"), 100.0);
}

#[test]
fn a_late_plan_serves_the_next_cycle_shifted() {
    let run = Lab::new()
        .run("cigre-mv --duration 15min --set ems.latency=100s --set ems.deadline=60s --set expect=");
    assert_eq!(number(&run.summary, "ems.deadline_misses"), 3.0);
    assert_eq!([61.0, 361.0, 661.0].map(|t_s| run.trace.at("ems.rung", t_s)), [3.0, 2.0, 2.0]);
    assert_ne!(run.trace.at("g4.p_set_kw", 361.0), run.trace.at("g4.p_set_kw", 661.0));
}

#[test]
fn a_plan_takes_effect_after_its_latency() {
    let run = Lab::new().run("cigre-mv --duration 1min --set ems.latency=20s");
    assert_eq!(run.trace.at("g4.p_set_kw", 20.0), 1750.0);
    assert_ne!(run.trace.at("g4.p_set_kw", 21.0), 1750.0);
    assert_eq!(number(&run.summary, "ems.rungs.optimal"), 1.0);
}

#[test]
fn work_limits_give_a_feasible_plan_that_says_what_it_lacks() {
    for (limit, kind) in
        [("ems.max_nodes=0 --set ems.gap=0", "gap-unproven"), ("ems.max_iterations=2", "network-unsolved")]
    {
        let run = Lab::new().run(&format!("cigre-mv --duration 5min --set start=06:00 --set {limit}"));
        assert_eq!(number(&run.summary, "ems.rungs.feasible"), 1.0, "{limit}");
        assert_eq!(number(&run.summary, "ems.fallbacks"), 1.0);
        assert_eq!(number(notice(&run.summary["ems"], kind), "cycles"), 1.0);
        assert_eq!(run.trace.last("total.unserved_kw"), 0.0);
    }
}

/// A watch that moves on each time it is looked at, so that no test rests on wall time.
struct Glances {
    taken: AtomicU32,
    allowed: u32,
}

impl Stopwatch for Glances {
    fn elapsed(&self) -> Duration {
        Duration::ZERO
    }

    fn spent(&self) -> f64 {
        f64::from(self.taken.fetch_add(1, Ordering::Relaxed)) / f64::from(self.allowed)
    }
}

#[test]
fn as_its_time_shrinks_the_planner_goes_down_the_ladder() {
    let lab = Lab::with(&["base = 'cigre-mv'\nems.gap = 0\nems.network = 'balanced'"]);
    let scenario = Scenario::open(lab.path("").to_str().unwrap()).unwrap();
    let (grid, settings) = (&scenario.grid, scenario.ems_settings().unwrap());
    let forecast = scenario.forecaster().forecast(Duration::from_secs(3 * 3600), &settings.horizon);
    let plan_within = |allowed| {
        let watch = Arc::new(Glances { taken: AtomicU32::new(0), allowed });
        let plan = Planner::new(grid, settings).plan(&State::initial(grid), &forecast, watch.clone());
        (plan.map(|plan| plan.rung), watch.taken.load(Ordering::Relaxed))
    };
    let (unhurried, needed) = plan_within(u32::MAX);
    assert_eq!(unhurried, Ok(Rung::Optimal));
    let hurried: Vec<_> = (1..=8).map(|fifths| plan_within(needed * fifths / 5).0).collect();
    assert_eq!(hurried[0], Err(Failure::OutOfTime));
    assert!(hurried.contains(&Ok(Rung::Feasible)), "{hurried:?}");
}

#[test]
fn a_plan_is_shifted_to_the_end_of_its_horizon_and_no_further() {
    let scenario = Scenario::open("cigre-mv").unwrap();
    let (grid, settings) = (&scenario.grid, scenario.ems_settings().unwrap());
    let forecast = scenario.forecaster().forecast(Duration::ZERO, &settings.horizon);
    let plan = Planner::new(grid, settings)
        .plan(&State::initial(grid), &forecast, Arc::new(Watch::unlimited()))
        .unwrap();
    let mut plant = Plant::new(grid, Duration::ZERO, scenario.mode).unwrap();
    let mut dispatcher = Dispatcher::new(grid, plant.signals(), scenario.step);
    dispatcher.keep(plan.clone());

    let (g4, p_set_kw) = (
        grid.units.iter().position(|unit| unit.name == "g4").unwrap(),
        plant.signals().find("g4", "p_set_kw").unwrap(),
    );
    for (minutes, step) in [(7, 1), (50, 7), (130, 12)] {
        let now = Duration::from_secs(60 * minutes);
        assert_eq!(dispatcher.order(plant.signals(), now), Rung::Shifted);
        dispatcher.write(plant.signals_mut(), now);
        assert_eq!(plant.signals()[p_set_kw], plan.step(step).units[g4].terminal.p_kw);
    }
    assert_eq!(dispatcher.order(plant.signals(), settings.horizon.end()), Rung::SafeRule);
}
