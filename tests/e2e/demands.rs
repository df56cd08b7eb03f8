//! Thermal stores, smart houses and shifting, in the plant and in plans.

use crate::support::{Lab, ON_GRID, assert_has, assert_near, notice, number};

/// Ten houses that each need 6 kW.
const HEATED: &str = "profile.outdoor = { step = '24h', values = [-23], repeat = '24h' }
    ets.heating = { bus = 'b1', houses = 10, outdoor_profile = 'outdoor' }\n";

const SMART: &str = "profile.outdoor = { step = '24h', values = [30], repeat = '24h' }
    profile.tariff = { step = '6h', values = [0.065, 0.095, 0.132, 0.065], repeat = '24h' }
    smart_houses.homes = { bus = 'b1', houses = 100, outdoor_profile = 'outdoor', price_profile = 'tariff' }\n";

#[test]
fn a_core_conserves_energy_through_full_empty_and_a_blackout() {
    let lab = Lab::with(&[
        ON_GRID,
        HEATED,
        "duration = '12h'\nplant.step = '1min'
        event.off = { at = '3h', for = '8h', trip = 'grid' }",
    ]);
    let run = lab.run(". --set ets.heating.efficiency=0.9 --set ets.heating.soc_pct=90");
    let kwh = |signal: &str| run.trace.all(signal).iter().skip(1).sum::<f64>() / 60.0;
    assert_near(
        0.9 * kwh("heating.charge_kw"),
        kwh("heating.heat_kw") + run.trace.last("heating.stored_kwh") - 36.0,
        1e-9,
    );
    assert_near(number(&run.summary, "totals.served_kwh"), 10.0 * kwh("heating.charge_kw"), 1e-6);
    // 40 kWh last 6 h 40 min, and the room then falls towards -19 degC with a time constant of 30 h.
    assert_near(run.trace.at("heating.room_degc", 39_600.0), -19.0 + 40.0 * (-4.0f64 / 90.0).exp(), 0.01);
    assert!(run.trace.last("heating.cold_kh") > 1.0);
}

#[test]
fn a_core_charges_alike_in_dynamic_mode() {
    let trace = Lab::with(&[ON_GRID, HEATED])
        .run(". --duration 10s --set plant.mode=dynamic --set ets.heating.storage_pct=50")
        .trace;
    assert_near(trace.last("heating.stored_kwh"), 20.0 + 4.8 / 360.0, 1e-9);
    assert_near(trace.last("grid.p_kw"), 5.0 * 10.8 + 5.0 * 6.0, 1e-3);
}

#[test]
fn the_ems_charges_while_power_is_cheap_and_a_heater_on_a_wire_follows() {
    let lab = Lab::with(&[
        ON_GRID,
        HEATED,
        "duration = '4h'\nplant.step = '1min'\nsource.grid.price_profile = 'price'
        profile.price = { step = '2h', values = [0.1, 0.3], repeat = '4h' }
        ems = { cycle = '1h', horizon = '4 x 1h', horizon_ends_every = '4h' }",
    ]);
    lab.write("loopback.toml", "format = 1\nlink.wire = { emulate = 'modbus+tcp', every = '1min' }\ndevice.heating = { link = 'wire', kw = 10.8 }");
    for bench in ["none", "loopback"] {
        let run = lab.run(&format!(". --bench {bench}"));
        // 21.6 of the 24 kWh that a house needs fit into the cheap hours.
        assert_near(number(&run.summary, "totals.cost"), 10.0 * (2.16 + 0.72), 0.05);
        assert_near(run.trace.last("heating.soc_pct"), 50.0, 0.3);
        assert_near(run.trace.last("heating.cold_kh"), 0.0, 1e-9);
        assert_eq!(run.trace.signals().any(|signal| signal == "heating.read_soc_pct"), bench == "loopback");
    }
}

#[test]
fn a_store_at_its_floor_or_empty_in_a_cold_snap_gets_a_plan_and_a_named_shortfall() {
    let lab = Lab::with(&[ON_GRID, HEATED, "ems.horizon = '6 x 1h'\nems.cycle = '1h'"]);
    let floor = ". --set ets.heating.soc_min_pct=15 --set ets.heating.soc_pct";
    assert_eq!(lab.plan(&format!("{floor}=15"))["notices"], serde_json::json!([]));
    let below = lab.plan(&format!("{floor}=14"));
    assert_near(number(notice(&below, "below-minimum"), "amount"), 0.4, 1e-9);
    assert!(number(&below, "schedule.0.demands.heating.stored_kwh") >= 6.0 - 1e-6);

    for (set, short_kw) in [
        (format!("{floor}=15 --set source.grid.import_kw=45"), 15.0),
        (". --set ets.heating.soc_pct=0 --set ets.heating.charge_kw=4".to_owned(), 20.0),
        // At -60 degC a house needs 11.55 kW.
        (". --set ets.heating.soc_pct=0 --set profile.outdoor.values=-60".to_owned(), 7.5),
    ] {
        let plan = lab.plan(&set);
        assert_eq!(
            (&notice(&plan, "heat-short")["element"], &plan["rung"]),
            (&"heating".into(), &"optimal".into())
        );
        assert_near(number(notice(&plan, "heat-short"), "amount"), short_kw, 1e-3);
    }
}

#[test]
fn no_house_exceeds_a_cap_that_moves_and_its_work_waits() {
    let lab = Lab::with(&[
        ON_GRID,
        SMART,
        "start = '21h'\nduration = '3h'\nplant.step = '10s'
        event.cap = { at = '90min', set.homes.cap_kw = 1 }",
    ]);
    let trace = lab.run(". --set smart_houses.homes.essential_kw=0.2").trace;
    let most = trace.all("homes.most_house_kw").iter().zip(trace.all("homes.cap_kw"));
    assert!(most.clone().all(|(kw, cap_kw)| *kw <= cap_kw + 1e-12));
    assert!(most.clone().any(|(kw, _)| *kw > 4.0));
    assert_near(trace.last("homes.house_kw"), 1.0, 1e-9);
    assert_near(trace.last("homes.waiting_kwh"), trace.at("homes.waiting_kwh", 5400.0), 1e-9);
}

#[test]
fn a_cap_below_the_essential_load_gets_a_plan_and_a_named_shortfall() {
    let plan = Lab::with(&[ON_GRID, SMART])
        .plan(". --set smart_houses.homes.max_cap_kw=0.5 --set smart_houses.homes.essential_kw=0.8");
    // Holding 23 degC at 30 takes 4.6 kW of cooling, at a COP of 2.5.
    assert_near(number(notice(&plan, "cap-too-low"), "amount"), 0.8 + 1.84 - 0.5, 1e-9);
    assert_eq!(notice(&plan, "cap-too-low")["element"], "homes");
    assert_near(number(&plan, "dispatch.0.demands.homes.house_kw"), 0.5, 1e-9);
}

#[test]
fn more_capped_houses_never_cost_more_and_the_cap_sent_gives_the_planned_demand() {
    let lab = Lab::with(&[
        ON_GRID,
        SMART,
        "start = '22h'\nsource.grid.price_per_kwh = 1\nems.network = 'single-node'",
    ]);
    let plans = [0, 40, 100].map(|pct| lab.plan(&format!(". --set smart_houses.homes.capped_pct={pct}")));
    assert!(plans.is_sorted_by(|fewer, more| number(fewer, "objective") > number(more, "objective")));
    let [cap_kw, house_kw] =
        ["cap_kw", "house_kw"].map(|key| number(&plans[2], &format!("schedule.0.demands.homes.{key}")));
    let pinned = lab.plan(&format!(
        ". --set smart_houses.homes.min_cap_kw={cap_kw} --set smart_houses.homes.max_cap_kw={cap_kw}"
    ));
    assert_near(number(&pinned, "schedule.0.demands.homes.house_kw"), house_kw, 1e-3);
}

#[test]
fn an_estimator_is_trained_from_a_file_and_travels_with_its_run() {
    let lab = Lab::with(&[
        ON_GRID,
        &SMART.replace("houses = 100", "houses = 100, estimator = 'net.csv'"),
        "ems.network = 'single-node'",
    ]);
    let row = |hour: i32| {
        let (cap_kw, degc) = (f64::from(2 + hour % 4), f64::from(20 + hour % 13));
        format!("{hour},{cap_kw},0.065,{degc},{}\n", 0.1 * cap_kw + 0.05 * degc)
    };
    lab.write(
        "rows.csv",
        "time_h,cap_kw,price_per_kwh,outdoor_degc,house_kw\n".to_owned()
            + &(0..240).map(row).collect::<String>(),
    );
    assert_has(
        &lab.call("train rows.csv --output net.csv --neurons 3").passed().stdout,
        &["240 rows", "48 held out: R2 1.000"],
    );
    assert_near(
        number(&lab.plan(". --set source.grid.price_per_kwh=1"), "schedule.0.demands.homes.house_kw"),
        1.7,
        0.01,
    );
    assert_has(&lab.refusal("train rows.csv --output net.csv"), &["net.csv", "overwrites nothing"]);
    lab.write("short.csv", "time_h,cap_kw\n0,2\n");
    assert_has(
        &lab.refusal("train short.csv --output other.csv"),
        &["short.csv:1", "price_per_kwh, outdoor_degc, house_kw"],
    );

    lab.call("run . --duration 5min --out run").passed();
    std::fs::remove_file(lab.path("net.csv")).unwrap();
    lab.call("replay run").passed();
}

#[test]
fn shifted_energy_is_made_good_by_the_end_of_each_period() {
    let run = Lab::with(&[
        ON_GRID,
        "duration = '8h'\nplant.step = '1min'\nsource.grid.price_profile = 'price'
        profile.price = { step = '1h', values = [4, 1, 2, 3], repeat = '4h' }
        load.base = { bus = 'b1', kw = 20 }
        shift.moved.kw = { b1 = 5 }
        ems = { cycle = '30min', horizon = '8 x 30min', horizon_ends_every = '4h' }",
    ])
    .run(".");
    for (hour, kwh) in [(1.0, -5.0), (3.0, 5.0), (4.0, 0.0), (5.0, -5.0), (8.0, 0.0)] {
        assert_near(run.trace.at("moved.balance_kwh", 3600.0 * hour), kwh, 1e-4);
    }
    assert_near(number(&run.summary, "totals.cost"), 2.0 * (200.0 - 20.0), 1e-3);
}

#[test]
fn no_more_is_put_off_than_there_is_load() {
    let plan = Lab::with(&[
        ON_GRID,
        "source.grid.price_profile = 'price'\nprofile.price = { step = '1h', values = [4, 1], repeat = '2h' }
        load.base = { bus = 'b1', kw = 20 }\nshift.moved.kw = { b1 = 100 }\nems.horizon = '2 x 1h'",
    ])
    .plan(".");
    assert_near(number(&plan, "cost"), 40.0, 1e-6);
}

#[test]
fn houses_without_their_own_estimator_are_expected_to_cool_on_a_hot_night() {
    let lab = Lab::with(&[ON_GRID, SMART, "duration = '2h'\nplant.step = '1min'"]);
    let planned = number(&lab.plan(". --set ems.horizon=5min"), "schedule.0.demands.homes.house_kw");
    assert!(planned > 0.5 * lab.run(".").trace.at("homes.house_kw", 300.0), "{planned}");
    let refusal = lab.refusal("check . --set smart_houses.homes.off_peak_price=0.5");
    assert_has(&refusal, &["above the peak price"]);
}

#[test]
fn mistakes_in_a_demand_are_named() {
    let lab = Lab::with(&[ON_GRID, HEATED]);
    for (set, part) in [
        ("ets.heating.houses=0", "no house at all"),
        ("profile.outdoor.values=250", "allowed: -90 to 60"),
        ("ets.heating.outdoor_profile=", "outdoor_profile is missing"),
        ("ets.heating.houses={b1=3}", "give one or the other"),
        ("ems.horizon_ends_every=7min", "no whole number of cycles"),
        ("plant.step=3h --set duration=3h", "too long for the thermostats of heating"),
    ] {
        assert_has(&lab.refusal(&format!("check . --set {set}")), &[part]);
    }
}
