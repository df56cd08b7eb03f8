//! Weather, derating, ratings and fire.

use crate::support::{Lab, ON_GRID, assert_has, assert_near, notice, number, scheduled};

const HOURLY: &str = "plant.step = '1min'\nrecord.every = '1min'\nems = { cycle = '1h', horizon = ['2 x 1h'], network = 'lossless' }\n";
/// A load of 100 kW behind a line of 80 kVA, beside a genset that is dearer than the utility.
const FEEDER: &str = "duration = '1h'\nsource.grid.price_per_kwh = 0.1\nbus.b2.kv = 0.4
line.feeder = { from = 'b1', to = 'b2', x1_ohm = 1e-4, max_kva = 80 }\nload.town = { bus = 'b2', kw = 100 }
fuel.gas.price = 0.2\ngenset.dg = { bus = 'b2', kw = 50, ra_pu = 0, fuel = 'gas', fuel_per_kwh = 1 }\n";
const HOT: &str = "weather = { ambient_degc = 50, derating = true }\n";

/// The lines of the expectations that a run has failed.
fn failures(lab: &Lab, arguments: &str) -> String {
    let output = lab.call(&format!("run {arguments} --out failed"));
    assert_eq!(output.status, Some(1), "{}{}", output.stdout, output.stderr);
    output.stdout.lines().filter(|line| line.contains("FAILED")).collect()
}

fn highest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::MIN, f64::max)
}

#[test]
fn the_conductor_holds_with_the_ems_and_overheats_without() {
    let lab = Lab::new();
    let opened_for_cost = lab.run("wildfire").trace.time_of("l15_23.closed", 0.0);
    assert_has(&failures(&lab, "wildfire --set ems.method=none --set expect.plans="), &["conductor_stays"]);

    // The rating falls below 5 % at 17.25 m, which the fire passes at 3643 s: in the step from 3600 s.
    let held = lab.run("wildfire --set ems.may_open=").trace;
    assert_eq!(held.time_of("l15_23.closed", 0.0), 3610.0);
    assert!(opened_for_cost < 3600.0);
    assert_eq!(highest(held.all("l15_23.excess_k")), 0.0);
    assert!(held.at("g5.p_kw", 3500.0) < held.at("g5.p_kw", 500.0) - 5000.0);
    assert!(held.last("l15_23.conductor_degc") > 120.0, "the fire heats an open line too");
}

#[test]
fn a_heavier_load_is_shed_unless_the_line_may_open() {
    let (lab, heavy) =
        (Lab::new(), "wildfire --set profile.level.values=1.05 --set fire.front.distance_m=25");
    notice(&lab.plan(&format!("{heavy} --set ems.may_open=")), "load-shed");
    let plan = lab.plan(heavy);
    assert_eq!((plan["opens"][0].as_str(), plan["notices"].as_array().unwrap().len()), (Some("l15_23"), 1));
}

#[test]
fn a_line_that_is_the_only_way_to_a_load_is_not_opened_for_cost() {
    let lab = Lab::with(&[ON_GRID, FEEDER, HOURLY]);
    assert!(lab.plan(". --set line.feeder.closed=true --set ems.may_open=feeder")["opens"].is_null());
}

#[test]
fn a_relay_trips_on_the_conductors_temperature() {
    let lab = Lab::new();
    let set = "ems.method=none expect= relay.hot.kind=over-temperature relay.hot.branch=l15_23 relay.hot.pickup_degc=105 relay.hot.trips=l15_23";
    let trace = lab.run(&format!("wildfire --set {}", set.replace(' ', " --set "))).trace;
    assert_near(trace.at("l15_23.conductor_degc", trace.time_of("l15_23.closed", 0.0)), 105.0, 0.2);
}

#[test]
fn a_fire_moves_with_the_wind_and_stops_at_the_line() {
    let distance_m = |set: &str| {
        let arguments = format!(
            "wildfire --set ems= --set expect= --set plant.step=10s --set weather.wind_m_s=3 --set {set}"
        );
        Lab::new().run(&arguments).trace.last("front.distance_m")
    };
    let walk_m = 0.07 * (1.0 + 3.0) / 40.0 * 5400.0;
    assert_near(distance_m("weather.wind_from_deg=60"), 30.0 - walk_m / 2.0, 1e-6);
    assert_near(distance_m("weather.wind_from_deg=180"), 30.0 + walk_m, 1e-6);
    assert_eq!(distance_m("weather.wind_from_deg=0"), 0.0);
}

#[test]
fn the_reserves_move_away_from_the_fire_and_keep_their_sum() {
    let lab = Lab::new();
    let study =
        serde_json::from_str(&lab.call("reserves wildfire --samples 24 --json").passed().stdout).unwrap();
    let at = |time: usize, path: &str| number(&study, &format!("times.{time}.{path}"));
    for time in 0..3 {
        assert_eq!(at(time, "planned"), 24.0);
        assert_near(
            (1..=6).map(|unit| at(time, &format!("units.g{unit}.reserve_kw"))).sum(),
            0.15 * 189_200.0,
            0.5,
        );
    }
    for time in 1..3 {
        assert!(at(time, "units.g5.p_kw") < at(time - 1, "units.g5.p_kw"));
        assert!(at(time, "units.g6.p_kw") > at(time - 1, "units.g6.p_kw"));
    }
    // In still air the fire has come 7.9 m, and the line can take too little for unit 5.
    let still =
        lab.call("reserves wildfire --samples 1 --wind-scale 0 --concentration 1000 --after 75min --json");
    let still = serde_json::from_str(&still.passed().stdout).unwrap();
    let [kw, reserve_kw] =
        ["p_kw", "reserve_kw"].map(|key| number(&still, &format!("times.0.units.g5.{key}")));
    assert!(kw < 0.95 * 16_266.6 && reserve_kw <= 0.1 * kw + 0.01, "{kw} {reserve_kw}");
    assert_has(&lab.refusal("reserves heat-wave"), &["has no fire"]);
}

#[test]
fn the_derated_schedule_holds_where_the_cool_one_overloads() {
    let lossless = "--set ems.network=lossless --set ems.commitment=true --set genset.*.must_run=true --set line.*.r1_ohm=0 \
        --set line.*.x1_ohm=1e-4 --set load.*.kvar=0 --set dimmable.*.kvar=0 --set genset.*.q_droop_pct=20";
    for network in ["", lossless] {
        let lab = Lab::new();
        lab.run(&format!("heat-wave {network}"));
        assert_has(
            &failures(&lab, &format!("heat-wave {network} --set ems.derating_degc=25")),
            &["l1_2.overload_kva"],
        );
    }
}

#[test]
fn only_the_derated_plan_calls_on_demand_response() {
    let case =
        |name: &str| Lab::new().plan(&format!("{}/tests/cases/heat-wave/{name}", env!("CARGO_MANIFEST_DIR")));
    let (hot, cool) = (case("derating"), case("no-derating"));
    // What is given up is a penalty, and so no part of the cost. The independent model has 64.33 for it.
    let given_up = |plan| number(plan, "objective") - number(plan, "cost");
    assert_near(given_up(&hot), 64.33, 1.0);
    assert_near(given_up(&cool), 0.0, 0.01);
    let imports =
        scheduled(&hot, "units.grid.p_kw").into_iter().zip(scheduled(&hot, "branches.l1_2.rating_kva"));
    assert!(imports.clone().all(|(kw, rating)| kw <= rating + 1e-3));
    assert_near(imports.map(|pair| pair.0).nth(37).unwrap(), 2600.0 * 0.809732, 0.01);
}

#[test]
fn every_network_model_that_claims_to_keeps_a_derated_rating() {
    let by_current =
        format!("--set line.feeder.max_kva= --set line.feeder.max_a={}", 80.0 / 0.4 / 3f64.sqrt());
    for network in [
        "lossless",
        "balanced",
        "three-phase",
        "branch-flow",
        "integrated",
        "three-phase --set ems.commitment=false",
    ] {
        for rating in ["", &by_current] {
            let trace = Lab::with(&[ON_GRID, FEEDER, HOURLY, HOT])
                .run(&format!(". --set ems.network={network} {rating}"))
                .trace;
            assert_near(trace.last("dg.p_kw"), 100.0 - 0.8105 * 80.0, 0.1);
            assert_near(trace.last("feeder.rating_kva"), 0.8105 * 80.0, 1e-6);
        }
    }
    let blind = Lab::with(&[ON_GRID, FEEDER, HOURLY, HOT]).run(". --set ems.network=single-node");
    assert_has(&blind.output.stderr, &["warning", "does not keep branches such as feeder"]);
    assert_near(blind.trace.last("feeder.overload_kva"), 100.0 - 0.8105 * 80.0, 0.1);
}

#[test]
fn a_loop_shares_its_flow_by_reactance() {
    let second = "line.second = { from = 'b1', to = 'b2', x1_ohm = 3e-4, max_kva = 20 }\n";
    let plan = Lab::with(&[ON_GRID, FEEDER, HOURLY, second]).plan(".");
    assert_near(number(&plan, "schedule.0.branches.feeder.p_kw"), 60.0, 1e-6);
    assert_near(number(&plan, "schedule.0.units.dg.p_kw"), 20.0, 1e-6);
}

#[test]
fn a_rating_that_cannot_be_kept_sheds_load_or_is_named() {
    let lab = Lab::with(&[ON_GRID, FEEDER, HOURLY, HOT]);
    let short = lab.plan(". --set load.town.kw=120");
    assert_near(number(notice(&short, "load-shed"), "amount"), 120.0 - 0.8105 * 80.0 - 0.881 * 50.0, 1e-4);
    let exporting = lab.plan(". --set load.town.exports=true --set load.town.kw=-100");
    assert_eq!(notice(&exporting, "overload")["element"], "feeder");
}

#[test]
fn a_hot_engine_gives_less_whatever_it_is_asked() {
    let lab = Lab::with(&[ON_GRID, FEEDER, HOT, "plant.step = '10s'\n"]);
    assert_near(lab.run(". --set genset.dg.p_kw=50").trace.last("dg.p_kw"), 0.881 * 50.0, 1e-6);
    // Alone, its governor has the usual 10 % on top.
    let alone = lab.run(". --set source= --set genset.dg.p_kw=50").trace;
    assert_near(alone.last("total.served_kw"), 1.1 * 0.881 * 50.0, 1.5);
}

#[test]
fn heat_moves_a_batterys_limits_and_not_its_energy() {
    let battery = "duration = '3h'\nplant.step = '1min'\nweather = { ambient_profile = 'air', derating = true }
profile.air = { values = [25, 50, 50], step = '1h' }\nevent.give = { at = '2h', set.bat.p_set_kw = 100 }
battery.bat = { bus = 'b1', kw = 10, kva = 20, capacity_kwh = 100, soc_pct = 100, wear.price_per_kwh = 0.1 }\n";
    let run = Lab::with(&[ON_GRID, battery]).run(".");
    assert_near(run.trace.at("bat.soc_pct", 7200.0), 100.0 / 1.1925, 1e-6);
    assert_near(run.trace.last("bat.p_kw"), 11.925, 1e-6);
    assert_near(number(&run.summary, "totals.stored_kwh"), -11.925, 1e-6);
    assert_near(run.trace.last("bat.aged_h"), 1.0 + 2.0 / 0.1314824, 1e-4);
    assert_near(number(&run.summary, "totals.cost"), 0.1 * 10.0 / 0.1314824, 1e-4);
}

#[test]
fn profiles_follow_the_weather_and_its_forecast() {
    let following = "duration = '3h'\nplant.step = '1min'\nweather = { ambient_profile = 'air', wind_profile = 'wind', sun_w_m2 = 500 }
load.cooling = { bus = 'b1', kw = 10, profile = 'cooling' }\npv.roof = { bus = 'b1', kw = 10, profile = 'panel' }
wind.mill = { bus = 'b1', kw = 8, profile = 'turbine' }\nems = { cycle = '1h', horizon = ['1 x 1h'], network = 'single-node' }
[profile]\nair = { values = [25, 45, 35], step = '1h', forecast_profile = 'mild' }\nmild = { values = [30], step = '9h' }
wind = { values = [2, 5, 30], step = '1h' }\ncooling = { weather = 'ambient', per_k = 0.02 }\npanel.weather = 'sun'
turbine = { weather = 'wind', rated_m_s = 10 }\n";
    let run = Lab::with(&[ON_GRID, following]).run(". --set source.grid.price_per_kwh=1");
    let by_hour =
        |signal: &str| [1.0, 2.0, 3.0].map(|hour| (run.trace.at(signal, 3600.0 * hour) * 1e6).round() / 1e6);
    assert_eq!(by_hour("cooling.p_kw"), [10.0, 14.0, 12.0]);
    assert_eq!(by_hour("mill.available_kw"), [0.0, 1.0, 0.0]);
    assert_eq!(by_hour("roof.available_kw"), [5.0; 3]);
    assert_eq!(by_hour("weather.ambient_degc"), [25.0, 45.0, 35.0]);
    // Each plan expects 30 degC, so 11 kW of load.
    assert_near(number(&run.summary, "ems.mean_objective"), 11.0 - 5.0 - 1.0 / 3.0, 1e-6);
}

#[test]
fn any_scenario_can_be_derated() {
    let lab = Lab::new();
    for (scenario, array) in [("cigre-mv", "pv"), ("godiba", "_pv")] {
        let offered = |set: &str| {
            let trace = lab
                .run(&format!(
                    "{scenario} --duration 1min --set start=12h --set ems.method=none --set expect= {set}"
                ))
                .trace;
            let arrays =
                trace.signals().filter(|name| name.contains(array) && name.ends_with(".available_kw"));
            arrays.map(|name| trace.last(name)).sum::<f64>()
        };
        assert_near(
            offered("--set weather.ambient_degc=50 --set weather.derating=true") / offered(""),
            0.9,
            1e-9,
        );
    }
}

#[test]
fn weather_beyond_the_curves_is_clamped_with_a_warning_and_nonsense_is_refused() {
    let lab = Lab::with(&[ON_GRID, FEEDER, HOT, "plant.step = '10min'\n"]);
    assert!(!lab.call("check .").passed().stderr.contains("warning"));
    let run = lab.run(". --set weather.ambient_degc=58");
    assert_has(&run.output.stderr, &["warning: the air reaches 58 degC", "read at 55"]);
    assert_near(run.trace.last("dg.available_kw"), 50.0 * (1.116 - 0.0047 * 55.0), 1e-9);
    for (arguments, words) in [
        (". --set weather.ambient_degc=313", "allowed: -90 to 60"),
        (". --set weather.ambient_degc=", "needs weather.ambient_degc or weather.ambient_profile"),
        (". --set line.feeder.max_a=10", "both give its rating"),
        (". --set fire.f.line=feeder --set fire.f.distance_m=9", "give it a table [line.feeder.conductor]"),
        (". --set profile.p.weather=wind --set profile.p.rated_m_s=9", "needs weather.wind_m_s"),
        ("heat-wave --set weather.wind_profile=sun", "allowed: 0 to 100"),
        ("heat-wave --set weather.sun_profile=panel", "follows the weather itself"),
        ("heat-wave --set ems.derating_degc=10", "allowed: 20 to 55"),
        ("wildfire --set weather.sun_w_m2=", "needs weather.sun_w_m2"),
        ("wildfire --set ems.may_open=l1_2", "is no breaker or line with a switch"),
        ("wildfire --set ems.network=lossless", "needs network = \"balanced\""),
    ] {
        assert_has(&lab.refusal(&format!("check {arguments}")), &[words]);
    }
}

#[test]
fn a_point_of_common_coupling_that_is_opened_for_a_fire_stays_open() {
    let fire = "weather = { ambient_degc = 40, wind_m_s = 1, sun_w_m2 = 0 }\nfire.front = { line = 'feeder', distance_m = 3 }
line.feeder = { from = 'b1', to = 'b2', x1_ohm = 0.01, closed = true, pcc = true, conductor = { diameter_mm = 20, r25_ohm_per_km = 0.1 } }
bus.b2.kv = 0.4\nload.town = { bus = 'b2', kw = 20 }\ngenset.dg = { bus = 'b2', kw = 50 }\nems.horizon = ['2 x 5min']\n";
    let trace = Lab::with(&[ON_GRID, fire]).run(".").trace;
    assert_eq!(highest(&trace.all("feeder.closed")[2..]), 0.0);
}
