//! The timing of the EMS's cycle, and overruns in paced runs.

use std::process::Command;
use std::time::Duration;

use crate::support::{Lab, ON_GRID, assert_has, assert_near, number};

/// A battery that earns 10 kWh times 1 in the first cycle, if its plan is in time, and nothing after.
const TRADER: &str = "
duration = '30min'
source.grid.price_profile = 'price'
profile.price = { values = [1, 0, 0, 0, 0, 0, 0, 0, 0, 0], step = '5min', repeat = '50min' }
battery.store = { bus = 'b1', kw = 120, capacity_kwh = 100, soc_pct = 10, soc_end_pct = 0 }
ems = { network = 'single-node', horizon = '4 x 5min' }
";

#[test]
fn a_latency_beyond_the_cycle_makes_every_cycle_late() {
    let lab = Lab::new();
    let output = lab.call("run cigre-mv --duration 20min --set ems.latency=400s --out run");
    assert_eq!(output.status, Some(1));
    let figure = |path: &str| number(&lab.summary("run")["ems"], path);
    assert_eq!(
        ["cycles", "deadline_misses", "fallbacks", "worst_cycle.slack_s"].map(figure),
        [4.0, 4.0, 4.0, -100.0]
    );
    assert_eq!(["rungs.safe-rule", "rungs.shifted"].map(figure), [1.0, 3.0]);
}

#[test]
fn a_measured_latency_is_scaled_for_the_target_and_made_of_its_phases() {
    let run = Lab::with(&[ON_GRID, TRADER]).run(". --set ems.slowdown=3 --set ems.delay.it.by=7s");
    let figure = |path: &str| number(&run.summary["ems"], path);
    assert_near(figure("latency_s.max"), 3.0 * figure("solve_s.max") + 7.0, 1e-6);
    assert_near(figure("worst_cycle.slack_s"), 300.0 - figure("latency_s.max"), 1e-6);
    let phases =
        ["measure", "forecast", "build", "solve"].map(|phase| figure(&format!("phases_s.{phase}.mean")));
    assert!(phases.iter().all(|&time| time > 0.0) && phases.iter().sum::<f64>() <= figure("solve_s.mean"));
}

#[test]
fn a_baseline_shows_what_lateness_cost() {
    // Half of the one dear cycle is lost.
    let run = Lab::with(&[ON_GRID, TRADER]).run(". --set ems.latency=150s --set ems.baseline=true");
    assert_near(number(&run.summary, "lateness_cost.cost"), 5.0, 1e-3);
    assert_eq!(number(&run.summary, "lateness_cost.unserved_kwh"), 0.0);
}

#[test]
fn reading_back_takes_until_the_slowest_link_has_confirmed() {
    let lab = Lab::with(&[ON_GRID, TRADER]);
    lab.write("bench.toml", "format = 1\nlink.a = { emulate = 'modbus+tcp', every = '10s', timeout = '5s' }\ndevice.store.link = 'a'");
    let run = lab.run(". --bench bench.toml --set ems.latency=3s");
    assert_eq!(
        ["mean", "max"].map(|key| number(&run.summary, &format!("ems.phases_s.read_back.{key}"))),
        [7.0; 2]
    );
}

/// Stops the process for at least 250 ms in a run of 10 ms steps. A busy machine can only add to that.
fn stalled(policy: &str) -> (Option<i32>, serde_json::Value) {
    let lab = Lab::with(&[
        ON_GRID,
        "plant.step = '10ms'\nduration = '5s'\nevent.go = { at = '0s', set.grid.v_set_pu = 1 }",
    ]);
    let (mut running, mut lines) =
        lab.spawn(&format!("run . --pace realtime --out run --set pacing.on_overrun={policy}"));
    assert!(lines.any(|line| line.contains("event go") || line.contains("late")));
    for signal in ["-STOP", "-CONT"] {
        Command::new("sh").args(["-c", &format!("kill {signal} {}", running.0.id())]).status().unwrap();
        std::thread::sleep(Duration::from_millis(260));
    }
    (running.0.wait().unwrap().code(), lab.summary("run"))
}

#[test]
fn a_stall_is_counted_and_met_by_the_stated_policy() {
    for policy in ["catch-up", "slip"] {
        let (status, summary) = stalled(policy);
        let figure = |path: &str| number(&summary, path);
        assert_eq!((status, figure("plant.steps")), (Some(0), 500.0));
        assert!(
            figure("pacing.overruns") >= 23.0 && figure("pacing.lateness_us.max") >= 240_000.0,
            "{summary}"
        );
        assert_eq!(figure("pacing.slipped_s") >= 0.24, policy == "slip");
        let bins = summary["pacing"]["histogram"].as_array().unwrap();
        assert_eq!(bins.iter().map(|bin| number(bin, "steps")).sum::<f64>(), 500.0);
    }
    let (status, summary) = stalled("abort");
    assert_eq!(status, Some(3));
    assert_has(summary["reason"].as_str().unwrap(), &["ms late, and pacing.on_overrun is abort"]);
}

#[test]
fn a_cpu_that_is_not_there_costs_only_a_warning() {
    let run = Lab::with(&[ON_GRID]).run(
        ". --pace 100x --duration 3s --set pacing.cpu=1023 --set pacing.spin=200us --set pacing.priority=1",
    );
    assert_has(&run.output.stderr, &["warning: cannot pin the plant to CPU 1023"]);
}
