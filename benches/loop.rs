//! The costs of the loop on the bundled scenarios: `just bench`, or `just bench WORD` for the rows with that word.

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gridloop::{Scenario, Watch};
use gridloop_ems::{Dispatcher, NetworkModel, Planner, Rung, Settings, State};
use gridloop_models::{Mode, Plant};

const MILLISECOND: Duration = Duration::from_millis(1);
const NOON: Duration = Duration::from_secs(12 * 3600);

fn bundled(name: &str) -> Scenario {
    Scenario::open(name).expect("the bundled scenario is valid")
}

/// Prints the median and the mean of `count` times that `sample` gives.
fn row(name: &str, count: u32, mut sample: impl FnMut() -> Duration) {
    if std::env::args().skip(1).all(|word| word.starts_with('-') || name.contains(&word)) {
        let mut times: Vec<Duration> = (0..count).map(|_| sample()).collect();
        times.sort_unstable();
        let (median, mean) = (times[times.len() / 2], times.iter().sum::<Duration>() / count);
        println!("{name:<52} median {median:>9.2?}   mean {mean:>9.2?}");
    }
}

/// A sample is the mean of a thousand steps, before each of which `command` gets what `value` makes of the time.
fn steps(name: &str, mut plant: Plant, step: Duration, command: &str, value: impl Fn(Duration) -> f64) {
    let (element, quantity) = command.split_once('.').expect("this is the name of a signal");
    let id = plant.signals().find(element, quantity).expect("the scenario has this command");
    row(name, 30, || {
        let began = Instant::now();
        for _ in 0..1000 {
            let value = value(plant.now());
            plant.signals_mut().set(id, value);
            plant.step(step).expect("the step converges");
        }
        began.elapsed() / 1000
    });
}

fn cigre_steps() {
    let scenario = bundled("cigre-mv");
    let start = |mode| Plant::new(&scenario.grid, NOON, mode).expect("the plant starts");
    // The profiles hold for five minutes, so the first has a new load level once in 300 steps.
    for (name, step_s) in [("cigre-mv: step of 1 s", 1), ("cigre-mv: step with every load changing", 300)] {
        let mut plant = start(Mode::QuasiStatic);
        for (genset, p_kw) in [("g1", 500.0), ("g3", 900.0)] {
            for (command, value) in [("run", 1.0), ("p_set_kw", p_kw)] {
                let id = plant.signals().find(genset, command).expect("a genset has this command");
                plant.signals_mut().set(id, value);
            }
        }
        steps(name, plant, Duration::from_secs(step_s), "b8.p_set_kw", |_| 0.0);
    }
    for (name, swing_kw) in
        [("cigre-mv: dynamic step at rest", 0.0), ("cigre-mv: dynamic step in swings of 200 kW", 100.0)]
    {
        let p_kw = |now: Duration| if now.as_millis() % 500 < 250 { swing_kw } else { -swing_kw };
        steps(name, start(Mode::Dynamic(MILLISECOND)), MILLISECOND, "b8.p_set_kw", p_kw);
    }
}

/// Successive cycles of the closed loop from noon, timed from the measurement to the plan.
fn cycles(name: &str, scenario: &Scenario, network: NetworkModel) {
    let (grid, forecaster) = (&scenario.grid, scenario.forecaster());
    let settings = &Settings { network, ..scenario.ems_settings().expect("the scenario has an EMS").clone() };
    let mut plant = Plant::new(grid, NOON, scenario.mode).expect("the plant starts");
    let mut planner = Planner::new(grid, settings);
    let mut dispatcher = Dispatcher::new(grid, plant.signals(), scenario.step);
    row(name, 48, || {
        let (now, began) = (plant.now(), Instant::now());
        let state = State::measure(grid, plant.signals(), now);
        let forecast = forecaster.forecast(NOON + now, &settings.horizon);
        let plan = planner.plan(&state, &forecast, Arc::new(Watch::unlimited())).expect("there is a plan");
        let took = began.elapsed();

        dispatcher.keep(plan);
        dispatcher.order(plant.signals(), now);
        while plant.now() < now + settings.cycle {
            let now = plant.now();
            dispatcher.write(plant.signals_mut(), now);
            plant.step(scenario.step).expect("the step converges");
        }
        took
    });
}

fn godiba() {
    let scenario = bundled("godiba");
    let (grid, settings) = (&scenario.grid, scenario.ems_settings().expect("the scenario has an EMS"));
    for (name, swing) in
        [("godiba: dynamic step at rest", 1.0), ("godiba: dynamic step, a fridge switching", 0.0)]
    {
        let plant = Plant::new(grid, Duration::from_secs(20 * 3600), Mode::Dynamic(MILLISECOND));
        let scale = |now: Duration| if now.as_millis() % 100 < 50 { swing } else { 1.0 };
        steps(name, plant.expect("the plant starts"), MILLISECOND, "shop_fridge.scale_pu", scale);
    }
    let forecast = scenario.forecaster().forecast(scenario.start, &settings.horizon);
    row("godiba: optimal power flow of 49 periods", 10, || {
        let (began, watch) = (Instant::now(), Arc::new(Watch::unlimited()));
        let plan = Planner::new(grid, settings).plan(&State::initial(grid), &forecast, watch);
        assert_eq!(plan.expect("there is a plan").rung, Rung::Optimal);
        began.elapsed()
    });
}

/// The whole program, which for the distributed method is what sets up the local controllers.
fn plan(arguments: &str) -> Duration {
    let (began, mut program) = (Instant::now(), Command::new(env!("CARGO_BIN_EXE_gridloop")));
    let output = program.arg("plan").args(arguments.split(' ')).output().expect("the program starts");
    let took = began.elapsed();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("optimal plan"),
        "{arguments} has no optimal plan"
    );
    took
}

fn main() {
    cigre_steps();
    godiba();
    row("distributed-dispatch: agreeing on a day", 5, || plan("distributed-dispatch"));
    for (name, arguments) in [
        ("wildfire", "wildfire"),
        ("heat-wave, a day on the AC network", "heat-wave --at 24h"),
        ("heat-wave, three days without losses", "tests/cases/heat-wave/derating"),
        ("industrial-plant, by goals", "industrial-plant"),
        ("industrial line, for profit", "tests/cases/industrial/line-as-computed"),
        ("community-cooling, with its three optima", "community-cooling"),
        ("robust-cooling", "robust-cooling"),
    ] {
        row(&format!("plan in heat: {name}"), 5, || plan(arguments));
    }
    for (scenario, name, network) in [
        ("cigre-linearised", "linear-bus", NetworkModel::LinearBus),
        ("cigre-linearised", "linear", NetworkModel::Linear),
        ("cigre-smart-loads", "integrated", NetworkModel::Integrated),
        ("online-dispatch", "branch-flow", NetworkModel::BranchFlow),
    ] {
        cycles(&format!("{scenario}: cycle with {name}"), &bundled(scenario), network);
    }
}
