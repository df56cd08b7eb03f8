//! The costs of the loop on the bundled scenarios: a plant step in each mode, and a plan.
#![allow(missing_docs, reason = "criterion's macro declares a public function")]

use std::sync::Arc;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use gridloop::{Scenario, Watch};
use gridloop_ems::{Dispatcher, NetworkModel, Planner, Rung, Settings, State};
use gridloop_models::{Mode, Plant};

fn cigre() -> Scenario {
    Scenario::open("cigre-mv").expect("the bundled scenario is valid")
}

fn plant_step(criterion: &mut Criterion) {
    let scenario = cigre();
    let mut group = criterion.benchmark_group("plant step");
    // The profiles hold for five minutes, so the first has a new load level once in 300 steps.
    for (name, step) in
        [("1 s", Duration::from_secs(1)), ("5 min, every load changing", Duration::from_secs(300))]
    {
        let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).expect("the plant starts");
        for (genset, p_kw) in [("g1", 500.0), ("g3", 900.0)] {
            for (command, value) in [("run", 1.0), ("p_set_kw", p_kw)] {
                let id = plant.signals().find(genset, command).expect("a genset has this command");
                plant.signals_mut().set(id, value);
            }
        }
        group.bench_function(name, |bencher| bencher.iter(|| plant.step(step).expect("the step converges")));
    }
}

/// Real time is 1000 us a step. Commands keep the second case from ever coming to rest.
fn dynamic_step(criterion: &mut Criterion) {
    let (scenario, step) = (cigre(), Duration::from_millis(1));
    let mut group = criterion.benchmark_group("dynamic step");
    for (name, swing_kw) in [("1 ms, at rest", 0.0), ("1 ms, 200 kW swings every 250 ms", 100.0)] {
        let mut plant = Plant::new(&scenario.grid, Duration::from_secs(12 * 3600), Mode::Dynamic(step))
            .expect("the plant starts");
        let battery = plant.signals().find("b8", "p_set_kw").expect("a battery has this command");
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let p_kw = if plant.now().as_millis() % 500 < 250 { swing_kw } else { -swing_kw };
                plant.signals_mut().set(battery, p_kw);
                plant.step(step).expect("the step converges");
            });
        });
    }
}

/// Successive cycles of the closed loop, timed from the measurement to the plan.
fn mpc_cycle(criterion: &mut Criterion) {
    for (name, scenario, network) in [
        ("closed loop from 12:00", "cigre-mv", NetworkModel::ThreePhase),
        ("linear-bus", "cigre-linearised", NetworkModel::LinearBus),
        ("linear", "cigre-linearised", NetworkModel::Linear),
        ("integrated", "cigre-smart-loads", NetworkModel::Integrated),
    ] {
        cycles(criterion, name, &Scenario::open(scenario).expect("the bundled scenario is valid"), network);
    }
}

fn cycles(criterion: &mut Criterion, name: &str, scenario: &Scenario, network: NetworkModel) {
    let (grid, forecaster) = (&scenario.grid, scenario.forecaster());
    let settings = &Settings { network, ..scenario.ems_settings().expect("the scenario has an EMS").clone() };
    let start = Duration::from_secs(12 * 3600);
    let mut plant = Plant::new(grid, start, scenario.mode).expect("the plant starts");
    let mut planner = Planner::new(grid, settings);
    let mut dispatcher = Dispatcher::new(grid, plant.signals(), scenario.step);

    let mut times = Vec::new();
    let mut cycle = || {
        let (now, began) = (plant.now(), Instant::now());
        let state = State::measure(grid, plant.signals(), now);
        let forecast = forecaster.forecast(start + now, &settings.horizon);
        let plan = planner.plan(&state, &forecast, Arc::new(Watch::unlimited())).expect("there is a plan");
        let took = began.elapsed();
        times.push(took);

        dispatcher.keep(plan);
        dispatcher.order(plant.signals(), now);
        while plant.now() < now + settings.cycle {
            let now = plant.now();
            dispatcher.write(plant.signals_mut(), now);
            plant.step(scenario.step).expect("the step converges");
        }
        took
    };
    let mut group = criterion.benchmark_group("mpc cycle");
    group.sampling_mode(SamplingMode::Flat).sample_size(48).measurement_time(Duration::from_secs(8));
    group.bench_function(name, |bencher| bencher.iter_custom(|count| (0..count).map(|_| cycle()).sum()));
    times.sort_unstable();
    if let Some(median) = times.get(times.len() / 2) {
        println!("{name}: the median of {} cycles is {median:.2?}", times.len());
    }
}

/// The plan that IPOPT needs about 2.3 s for, and the plant at 1 ms with a load that keeps switching.
fn godiba(criterion: &mut Criterion) {
    let (scenario, step) =
        (Scenario::open("godiba").expect("the bundled scenario is valid"), Duration::from_millis(1));
    let (grid, settings) = (&scenario.grid, scenario.ems_settings().expect("the scenario has an EMS"));
    let mut group = criterion.benchmark_group("godiba");
    for (name, swing) in [("1 ms, at rest", 1.0), ("1 ms, a fridge switching every 50 ms", 0.0)] {
        let mut plant =
            Plant::new(grid, Duration::from_secs(20 * 3600), Mode::Dynamic(step)).expect("the plant starts");
        let fridge = plant.signals().find("shop_fridge", "scale_pu").expect("a load has this command");
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let scale = if plant.now().as_millis() % 100 < 50 { swing } else { 1.0 };
                plant.signals_mut().set(fridge, scale);
                plant.step(step).expect("the step converges");
            });
        });
    }
    let forecast = scenario.forecaster().forecast(scenario.start, &settings.horizon);
    group.sampling_mode(SamplingMode::Flat).sample_size(10).measurement_time(Duration::from_secs(10));
    group.bench_function("optimal power flow of 49 periods", |bencher| {
        let plan = || {
            Planner::new(grid, settings).plan(&State::initial(grid), &forecast, Arc::new(Watch::unlimited()))
        };
        bencher.iter(|| assert_eq!(plan().expect("there is a plan").rung, Rung::Optimal));
    });
}

criterion_group!(benches, plant_step, dynamic_step, mpc_cycle, godiba);
criterion_main!(benches);
