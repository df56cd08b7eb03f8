//! Lyapunov control. The costs of it and of its two benchmarks are validation cases.

use crate::support::{Lab, Run, assert_near, number, scale};

const FREE: &str = "--set ems.load_reactive=free --set expect=";
const LOADS: [&str; 8] = ["load2", "load3", "load4", "load5", "load9", "load10", "load11", "load12"];
const SLOTS: usize = 1152;

/// In each slot, the share that a load gives up of what it could.
fn shares(run: &Run, load: usize) -> Vec<f64> {
    let rows = include_str!("../../scenarios/online-dispatch/profiles.csv").lines().skip(1).enumerate();
    let share = |(slot, row): (usize, &str)| {
        let [wanted, floor] = [4, 5]
            .map(|column| 1000.0 * row.split(',').nth(column + 3 * load).unwrap().parse::<f64>().unwrap());
        (wanted - run.trace.at(&format!("{}.p_kw", LOADS[load]), 300.0 * (slot + 1) as f64))
            / (wanted - floor)
    };
    rows.map(share).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn worst_share(run: &Run) -> f64 {
    (0..LOADS.len()).map(|load| mean(&shares(run, load))).fold(0.0, f64::max)
}

#[test]
fn the_queues_bound_what_is_shed_and_what_is_stored() {
    let run = Lab::new().run(&format!("online-dispatch {FREE}"));
    for load in 0..LOADS.len() {
        let shares = shares(&run, load);
        assert!(shares.iter().all(|share| (-1e-4..1.0001).contains(share)));
        let queue = shares.iter().fold(0.0, |queue: f64, share| (queue - 0.5).max(0.0) + share);
        assert!(mean(&shares) <= 0.5 + queue / SLOTS as f64);
    }
    assert_near(worst_share(&run), 0.515, 0.001);
    assert!(run.trace.all("bess.soc_pct").iter().all(|soc| (3.333..50.001).contains(soc)));
}

#[test]
#[ignore = "long: just validate"]
fn both_benchmarks_shed_just_what_they_may() {
    for method in ["greedy", "day-ahead"] {
        let run = Lab::new().run(&format!("online-dispatch {FREE} --set ems.method={method}"));
        (0..LOADS.len()).for_each(|load| assert_near(mean(&shares(&run, load)), 0.5, 1e-3));
    }
}

/// The costs are those of the independent model of the validation cases.
#[test]
#[ignore = "long: just validate"]
fn the_two_weights_trade_cost_against_the_queues() {
    for (set, cost, share) in [
        ("battery_priority_per_kwh2=1e-4", 9.6046, None),
        ("battery_priority_per_kwh2=7e-4", 9.5013, None),
        ("battery_priority_per_kwh2=5e-3", 9.3937, None),
        ("cost_priority=5", 9.5770, Some(0.502)),
        ("cost_priority=80", 9.0882, Some(0.571)),
    ] {
        let run = Lab::new().run(&format!("online-dispatch {FREE} --set ems.{set}"));
        assert_near(number(&run.summary, "ems.mean_objective"), cost, 1e-4 * cost);
        share.inspect(|share| assert_near(worst_share(&run), *share, 0.001));
    }
}

#[test]
fn no_decision_depends_on_the_future() {
    let lab = Lab::new();
    lab.edit_table("online-dispatch", "profiles.csv", |row| {
        if row[0].parse::<f64>().unwrap() >= 360.0 {
            scale(&mut row[1..], 0.7);
        }
    });
    for method in ["online", "greedy"] {
        let [usual, changed] = ["online-dispatch", "mine"].map(|scenario| {
            lab.run(&format!("{scenario} {FREE} --duration 7h --set ems.method={method}")).trace
        });
        let known = usual.all("t_s").partition_point(|&t_s| t_s <= 6.0 * 3600.0);
        for signal in ["bess.p_set_kw", "diesel1.p_set_kw", "load2.p_set_kw"] {
            assert_eq!(usual.all(signal)[..known], changed.all(signal)[..known], "{signal}");
        }
        assert_ne!(usual.last("load2.p_set_kw"), changed.last("load2.p_set_kw"));
    }
}

#[test]
fn on_a_weak_feeder_only_the_voltage_limit_holds_the_voltage() {
    let lab = Lab::new();
    lab.edit_table("online-dispatch", "lines.csv", |row| scale(&mut row[3..], 4.0));
    lab.edit_table("online-dispatch", "dimmables.csv", |row| scale(&mut row[2..4], 1.5));
    let lowest = |set: &str| {
        let trace = lab.run(&format!("mine --set expect= --duration 24h {set}")).trace;
        let voltages = trace.signals().filter(|name| name.starts_with('n') && name.ends_with(".v_pu"));
        voltages.flat_map(|name| &trace.all(name)[1..]).copied().fold(1.0, f64::min)
    };
    assert!(lowest("--set ems.v_min_pu=0.7") < 0.94);
    assert_near(lowest(""), 0.95, 1e-4);
}
