//! Workstations, rebates, selling prices and goals.

use crate::support::{Lab, ON_GRID, assert_has, assert_near, notice, number, scheduled};

/// The first makes up to 4 units an hour and the second 2.
const LINE: &str = "duration = '4h'\nplant.step = '1min'
workstation.cut = { bus = 'b1', kw = 8, units_per_kwh = 0.5, max_stock = 3 }
workstation.pack = { bus = 'b1', kw = 4, units_per_kwh = 0.5, fed_by = 'cut', price = 100, target = 4 }\n";
const PLANNED: &str =
    "profile.price = { values = [4, 1, 3, 2], step = '1h' }\nsource.grid.price_profile = 'price'
ems = { cycle = '1h', horizon = ['4 x 1h'], horizon_ends_every = '4h', network = 'single-node', gap = 0 }\n";

fn case(name: &str) -> String {
    format!("{}/tests/cases/industrial/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn stations_block_on_a_full_stock_and_starve_on_an_empty_one() {
    let trace =
        Lab::with(&[ON_GRID, LINE, "event.jam = { at = '2h', set.cut.p_set_kw = 0 }\n"]).run(".").trace;
    for (hour, cut_kw, pack_kw, stock) in
        [(1.0, 8.0, 4.0, 2.0), (2.0, 4.0, 4.0, 3.0), (3.0, 0.0, 4.0, 1.0), (4.0, 0.0, 0.0, 0.0)]
    {
        for (signal, expected) in [("cut.p_kw", cut_kw), ("pack.p_kw", pack_kw), ("cut.stock", stock)] {
            assert_near(trace.at(signal, 3600.0 * hour), expected, 1e-6);
        }
    }
    assert_near(trace.last("pack.made"), 7.0, 1e-9);
    assert_near(trace.last("pack.sales"), 400.0, 1e-9);
}

#[test]
fn a_rolling_plan_makes_its_order_once_in_the_cheapest_hours() {
    let lab = Lab::with(&[ON_GRID, LINE, PLANNED]);
    for network in ["single-node", "three-phase"] {
        let run = lab.run(&format!(". --set ems.network={network}"));
        assert_near(run.trace.last("pack.made"), 4.0, 1e-6);
        assert_near(number(&run.summary, "totals.cost"), 8.0 * 1.0 + 4.0 * 1.0 + 4.0 * 2.0, 1e-4);
    }
    let usual =
        Lab::with(&[ON_GRID, LINE, "source.grid.price_per_kwh = 1\nems.network = 'single-node'\n"]).run(".");
    assert!(usual.trace.last("pack.made") > 4.0 - 1e-6, "the order is due with the run, not a day ahead");
    // The stations run flat out until the first plan lands, which leaves a fraction to make up.
    let late = lab.run(
        ". --set ems.latency=5min --set workstation.pack.max_stock=4 --set profile.price.values=1,1,1,9",
    );
    assert_near(late.trace.last("pack.made"), 4.0, 1e-6);
}

#[test]
fn a_rebate_is_paid_within_its_hours_alone() {
    let rebate = "rebate.dr = { of = 'pack', baseline_kw = 4, price_per_kwh = 10, max_per_day = '3h', max_running = '1h' }\n";
    let unplanned = Lab::with(&[ON_GRID, LINE, rebate]).run(". --set workstation.pack.p_kw=1");
    assert_near(number(&unplanned.summary, "totals.cost"), -30.0, 1e-6);

    // Of four hours it must work two, and may not rest two in a row.
    let run = Lab::with(&[ON_GRID, LINE, PLANNED, rebate]).run(".");
    assert_eq!(
        [1.0, 2.0, 3.0, 4.0].map(|hour| run.trace.at("pack.p_kw", 3600.0 * hour).round()),
        [0.0, 4.0, 0.0, 4.0]
    );
    assert_near(run.trace.last("dr.paid"), 80.0, 1e-6);
    notice(
        &Lab::with(&[ON_GRID, LINE, PLANNED, rebate]).plan(". --set rebate.dr.baseline_kw=9"),
        "rebate-exceeded",
    );
}

#[test]
fn neither_export_nor_a_rebate_lowers_the_profit() {
    let (lab, export) = (Lab::new(), "--set source.grid.export_kw=650");
    let first = lab.plan(&case("line-as-printed"));
    let baseline: Vec<f64> = (0..10)
        .map(|step| {
            (1..=10).map(|station| number(&first, &format!("schedule.{step}.demands.s{station}.p_kw"))).sum()
        })
        .collect();
    let rebate = format!(
        "--set rebate.dr.of=s* --set rebate.dr.baseline_profile=usual --set rebate.dr.price_profile=sell --set profile.usual.step=1h --set profile.usual.values={}",
        baseline.iter().map(|kw| format!("{:.2}", kw.abs())).collect::<Vec<_>>().join(",")
    );
    let profit = |set: &str| number(&lab.plan(&format!("{} {set}", case("line-as-printed"))), "profit");
    let [none, selling, paid, both] = ["", export, &rebate, &format!("{export} {rebate}")].map(profit);
    // Each is within its gap, of 0.44 at most.
    assert!(
        selling.min(paid) > none - 0.5 && both > selling.max(paid) - 0.5 && paid > none + 1.0,
        "{none} {selling} {paid} {both}"
    );
}

#[test]
fn energy_is_not_bought_and_sold_at_once() {
    let trading = "duration = '2h'\nplant.step = '1min'\nload.shop = { bus = 'b1', kw = 4 }\nprofile.sell = { values = [0.5, 3], step = '1h' }
source.grid.price_per_kwh = 1\nsource.grid.sell_price_profile = 'sell'
battery.bat = { bus = 'b1', kw = 10, capacity_kwh = 10, soc_pct = 0 }
ems = { cycle = '1h', horizon = ['2 x 1h'], horizon_ends_every = '2h', gap = 0 }\n";
    for network in ["single-node", "three-phase"] {
        let run = Lab::with(&[ON_GRID, trading]).run(&format!(". --set ems.network={network}"));
        assert_near(number(&run.summary, "totals.cost"), 14.0 * 1.0 - 6.0 * 3.0, 1e-3);
    }
}

#[test]
fn more_weight_on_the_worst_miss_trades_the_sum_for_it() {
    let misses = |weight: f64| {
        let plan = Lab::new().plan(&format!(
            "industrial-plant --set rebate= --set ems.goal.*.weight=0 --set ems.worst_weight={weight}"
        ));
        assert_eq!(scheduled(&plan, "demands.s10.stock")[9].round(), 25.0);
        ["emissions_t", "aged_h"].map(|measure| {
            (number(&plan, measure) / number(&plan, &format!("goals.{measure}")) - 1.0).max(0.0)
        })
    };
    let (weighted, chebyshev) = (misses(0.0), misses(1.0));
    assert!(chebyshev[0].max(chebyshev[1]) < weighted[0].max(weighted[1]) - 0.01);
    assert!(chebyshev[0] + chebyshev[1] > weighted[0] + weighted[1] + 0.01);
}

#[test]
fn goals_hold_through_the_dispatch_and_the_plant_agrees() {
    for network in ["lossless", "balanced"] {
        let (lab, set) = (Lab::new(), format!("industrial-plant --set ems.network={network}"));
        let (plan, run) = (lab.plan(&set), lab.run(&set));
        assert_near(number(&run.summary, "totals.emissions_t"), number(&plan, "emissions_t"), 2e-3);
        assert!(run.trace.last("dr.paid") > 0.0);
    }
}

#[test]
fn lines_and_goals_that_make_no_sense_are_refused() {
    let lab = Lab::with(&[ON_GRID, LINE, PLANNED]);
    for (arguments, words) in [
        (". --set workstation.cut.fed_by=pack", "is no workstation that is listed before"),
        (". --set workstation.cut.fed_by=cut", "is no workstation that is listed before"),
        (". --set workstation.cut.target=3", "needs price"),
        (". --set ems.objective=goals", "needs a goal"),
        (". --set ems.objective=ageing", "give a transformer derated = true"),
        (". --set ems.network=balanced --set ems.commitment=false", "whole-number decisions of cut"),
        (". --set ems.network=branch-flow", "whole-number decisions"),
        ("industrial-plant --set workstation.s3.fed_by=s1", "already feeds s2"),
        ("industrial-plant --set ems.goal.profit.value=0", "allowed: above 0"),
        ("industrial-plant --set ems.goal.profit.margin_pct=5", "needs either value or margin_pct"),
        ("industrial-plant --set genset.dg.co2_points.kg_per_h=1,9,10", "must bend upwards"),
        ("industrial-plant --set rebate.dr.of=cooling", "is no workstation or appliance"),
    ] {
        assert_has(&lab.refusal(&format!("check {arguments}")), &[words]);
    }
}
