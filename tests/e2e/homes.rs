//! Homes with fitted air conditioners, and plans that are robust to who is in them.

use crate::support::{Lab, ON_GRID, Run, assert_has, assert_near, notice, number, scheduled};

/// `P = 0.5 P_before + 0.2 T_air - 0.25 T_set + people`, which rests at 6 kW.
const HOME: &str = "duration = '3h'\nplant.step = '1min'\nweather.ambient_degc = 40
cooling_model.m = { alpha = -0.5, per_ambient_k = 0.2, per_set_k = -0.25, per_occupant = 1, past_degc = 40, past_occupants = 1, past_kw = 6 }
home.h = { bus = 'b1', model = 'm', occupants = 1 }\n";
const HOURLY: &str = "--set plant.step=1h --set record.every=1h";

fn sum(run: &Run, quantity: &str) -> f64 {
    run.trace.signals().filter(|name| name.ends_with(quantity)).map(|name| run.trace.last(name)).sum()
}

#[test]
fn the_model_sees_each_hours_mean_and_keeps_a_state_below_zero() {
    let half =
        Lab::with(&[ON_GRID, HOME, "event.e = { at = '30min', for = '30min', set.h.set_degc = 28 }\n"])
            .run(".")
            .trace;
    assert_near(half.at("h.p_kw", 7200.0), 6.0 - 0.5 * 0.25 * 2.0, 1e-9);
    assert_near(half.last("h.discomfort"), 2.0, 1e-9);
    let off = Lab::with(&[ON_GRID, HOME, "event.e = { at = '0s', for = '1h', set.h.set_degc = 56 }\n"])
        .run(".")
        .trace;
    assert_eq!(off.at("h.p_kw", 3600.0), 0.0);
    assert_near(off.at("h.p_kw", 7200.0), 0.5 * -2.0 + 3.0, 1e-9);
}

#[test]
fn on_exact_forecasts_every_home_draws_what_the_plan_says() {
    let lab = Lab::new();
    let (plan, run) =
        (lab.plan("community-cooling"), lab.run("community-cooling --set ems.method=day-ahead"));
    let homes: Vec<_> = run.trace.signals().filter_map(|name| name.strip_suffix(".risen_kh")).collect();
    assert_eq!(homes.len(), 38);
    for home in homes {
        for (hour, kw) in (1..).zip(scheduled(&plan, &format!("demands.{home}.p_kw"))) {
            assert_near(run.trace.at(&format!("{home}.p_kw"), 3600.0 * f64::from(hour)), kw, 1e-6);
        }
    }
    assert_near(sum(&run, ".discomfort"), number(&plan, "discomfort"), 1e-6);
    assert_near(run.trace.last("total.excess_kwh"), number(&plan, "excess_kwh"), 1e-4);
}

#[test]
fn rolling_plans_carry_the_allowance_the_delays_and_the_goals_over() {
    let (lab, set) = (
        Lab::new(),
        "community-cooling --set home.*.allowance_kh=8 --set home.*.max_delays=1 --set source.grid.import_kw=85 --set expect=",
    );
    let (plan, run) = (lab.plan(set), lab.run(set));
    let homes = || run.trace.signals().filter_map(|name| name.strip_suffix(".risen_kh"));
    assert_near(
        homes().map(|home| run.trace.last(&format!("{home}.risen_kh"))).fold(0.0, f64::max),
        8.0,
        1e-6,
    );
    let delays = |home: &str| {
        let own = run
            .trace
            .signals()
            .filter(|name| name.starts_with(&format!("{home}_job")) && name.ends_with(".delayed"));
        own.map(|name| run.trace.last(name)).sum::<f64>()
    };
    assert_eq!(homes().map(delays).fold(0.0, f64::max), 1.0);
    assert_near(sum(&run, ".discomfort") / number(&plan, "discomfort"), 1.0, 0.02);
}

#[test]
fn a_plan_in_the_middle_of_an_hour_leaves_its_set_point() {
    let ems = "source.grid.import_kw = 5.6\nems = { cycle = '20min', horizon = ['6 x 20min'], network = 'single-node', objective = 'discomfort' }\n";
    let run = Lab::with(&[ON_GRID, HOME, ems]).run(".");
    assert_eq!(run.summary["ems"]["notices"].as_array().unwrap().len(), 0);
    // The first hour needs 1.6 K, and the later ones half of that.
    for (minute, rise_k) in [(10.0, 1.6), (50.0, 1.6), (70.0, 0.8), (170.0, 0.8)] {
        assert_near(run.trace.at("h.set_degc", 60.0 * minute), 24.0 + rise_k, 1e-6);
        assert_near(run.trace.at("h.p_kw", 60.0 * minute), 5.6, 1e-6);
    }
    let short = Lab::with(&[ON_GRID, HOME, ems]).plan(". --set source.grid.import_kw=4");
    assert_eq!(notice(&short, "load-shed")["element"], "h");
}

/// For each hour: in how many of `trials` seeded runs the transformer is overloaded.
fn overloads(set: &str, trials: u32) -> Vec<u32> {
    let (lab, mut counts) = (Lab::new(), vec![0; 12]);
    for seed in 0..trials {
        let trace = lab
            .run(&format!("robust-cooling {HOURLY} --seed {seed} --set expect= --set ems.gap=0.05 {set}"))
            .trace;
        counts
            .iter_mut()
            .zip(&trace.all("main.overload_kva")[1..])
            .for_each(|(count, &kva)| *count += u32::from(kva > 0.0));
    }
    counts
}

#[test]
fn a_robust_schedule_keeps_within_its_risk_and_the_nominal_one_does_not() {
    assert!(overloads("", 34).iter().all(|&count| f64::from(count) <= 0.0301 * 34.0));
    assert_eq!(overloads("--set ems.robust.set=box", 10), [0; 12]);
    assert!(overloads("--set ems.robust.set=none", 10).iter().any(|&count| count >= 3));
}

#[test]
fn errors_in_occupancy_are_seeded_bounded_and_unknown_to_the_plan() {
    let lab = Lab::with(&[ON_GRID, HOME]);
    let run = |set: &str| {
        lab.run(&format!(". {HOURLY} --duration 200h --set home.h.occupancy_error=2 {set}")).trace
    };
    let people = |set: &str| run(set).all("h.occupants").to_vec();
    assert!(people("--seed 1") == people("--seed 1") && people("--seed 1") != people("--seed 2"));
    assert!(people("").contains(&0.0) && people("").iter().all(|count| (0.0..=3.0).contains(count)));
    let added = run("--set home.h.surprise=additive");
    let errors_kw = || added.all("h.p_kw").iter().map(|kw| kw - 6.0);
    assert!(
        errors_kw().all(|kw| kw.abs() <= 2.0)
            && errors_kw().any(|kw| kw > 1.8)
            && errors_kw().any(|kw| kw < -1.8)
    );
    assert!(added.all("h.carry1_kw").iter().all(|kw| (kw - 3.0).abs() < 1e-9));
}

#[test]
fn a_branch_keeps_room_for_its_own_homes_alone() {
    let two = "bus.b2.kv = 0.4\nline.spur = { from = 'b1', to = 'b2', x1_ohm = 1e-3, max_kva = 6.5 }
home.far = { bus = 'b2', model = 'm', occupants = 1, occupancy_error = 1 }
ems = { cycle = '1h', horizon = ['1 x 1h'], network = 'lossless', objective = 'discomfort', robust.set = 'box' }\n";
    let plan = Lab::with(&[ON_GRID, HOME, two]).plan(". --set home.h.occupancy_error=3");
    assert_near(number(&plan, "schedule.0.margin_kw"), 4.0, 1e-9);
    assert_near(number(&plan, "schedule.0.demands.far.p_kw"), 5.5, 1e-6);
}

#[test]
fn a_risk_sizes_the_set_and_a_best_of_zero_sets_no_goal() {
    let lab = Lab::new();
    for set in ["ball", "budget"] {
        let plan = lab.plan(&format!(
            "robust-cooling --set ems.robust.size= --set ems.robust.risk_pct=10 --set ems.robust.set={set}"
        ));
        assert_near(number(&plan, "risk_pct"), 10.0, 1e-9);
    }
    let output = lab.call("plan robust-cooling --set ems.robust.set=none --set ems.goal.*.value= --set ems.goal.*.margin_pct=20");
    assert_eq!(output.status, Some(3));
    assert_has(&output.stderr, &["the best discomfort is not above zero", "ems.goal.discomfort.value"]);
}

#[test]
fn models_and_sets_that_make_no_sense_are_refused() {
    let lab = Lab::with(&[ON_GRID, HOME]);
    for (arguments, words) in [
        (". --set cooling_model.m.alpha=-1.2", "is not stable"),
        (". --set cooling_model.m.past_kw=1,2", "one for each of the 1 lags"),
        (
            ". --set plant.step=27min --set duration=27min --set record.every=27min",
            "not a whole number of plant steps",
        ),
        (". --set home.h.model=n", "is not the name of a cooling model"),
        (". --set home.h.occupants=", "or else occupants_profile"),
        (". --set weather=", "or else weather.ambient_degc"),
        (". --set ems.network=lossless --set ems.robust.set=box", "give a home its occupancy_error"),
        (". --set ems.cycle=40min", "thermostat of h is set every 1h"),
        (". --set ems.cycle=1h --set start=30min", "must divide that and `start`"),
        ("robust-cooling --set ems.robust.risk_pct=3", "needs either size or risk_pct"),
        ("robust-cooling --set ems.network=balanced", "has no place for a robust margin"),
    ] {
        assert_has(&lab.refusal(&format!("check {arguments}")), &[words]);
    }
}

#[test]
fn appliances_that_run_whole_still_run_when_plans_land_late() {
    let run = Lab::new().run("community-cooling --set ems.latency=1s --set expect=");
    // Those that are left to the last hour lose its first minute.
    let short_kwh =
        run.trace.signals().filter(|name| name.ends_with(".short_kwh")).map(|name| run.trace.last(name));
    assert!(short_kwh.fold(0.0, f64::max) <= 1.7 / 60.0 + 1e-6);
}
