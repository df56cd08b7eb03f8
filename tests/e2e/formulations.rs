//! Emissions as a goal, and the linearised networks.

use serde_json::Value;

use crate::support::{ISLAND, Lab, ON_GRID, assert_has, assert_near, number};

/// 100 kW from two engines: one costs 0.01 P^2 an hour, and the other emits 0.01 P^2 kg.
const PAIR: &str = "load.all = { bus = 'b1', kw = 100 }
    fuel.oil.price = 1
    genset.dear = { bus = 'b1', kw = 100, p_kw = 50, ra_pu = 0, fuel = 'oil', fuel_per_kw2h = 0.01 }
    genset.dirty = { bus = 'b1', kw = 100, p_kw = 50, ra_pu = 0, co2_kg_per_kw2h = 0.01 }
    ems = { network = 'single-node', cycle = '1h', horizon = '1h', gap = 1e-4, co2_price_per_t = 1000 }\n";

const FEEDER: &str = "bus.b2.kv = 0.4
    line.l = { from = 'b1', to = 'b2', r1_ohm = 0.01, x1_ohm = 0.01, r0_ohm = 0.03, x0_ohm = 0.03 }
    load.a = { bus = 'b2', phases = 'a', kw = 20, pf = 0.95, exponent = 1.6 }
    load.bc = { bus = 'b2', phases = 'bc', connection = 'delta', kw = 30, pf = 0.9, z_fraction = 1 }
    ems = { network = 'linear', horizon = '5min' }\n";
const GENSET: &str =
    "fuel.oil.price = 1\ngenset.g = { bus = 'b1', kw = 200, fuel = 'oil', fuel_per_kwh = 0.3, r2_pu = 0 }\n";

#[test]
fn each_goal_finds_its_closed_form_between_the_tangents() {
    let lab = Lab::with(&[ISLAND, PAIR]);
    for (set, dear_kw, objective) in [
        ("objective=cost", 0.0, 0.0),
        ("objective=emissions", 100.0, 0.0),
        ("objective=sum", 50.0, 50.0),
        ("objective=weighted --set ems.cost_weight=0.63", 37.0, 23.31),
        ("objective=compromise", 50.0, 0.25 * 2f64.sqrt()),
    ] {
        for network in ["single-node", "balanced"] {
            let plan = lab.plan(&format!(". --set ems.{set} --set ems.network={network}"));
            assert_near(number(&plan, "objective"), objective, 1e-4 * (1.0 + objective));
            let stage = if network == "balanced" { "dispatch" } else { "schedule" };
            assert_near(number(&plan, &format!("{stage}.0.units.dear.p_kw")), dear_kw, 0.7);
            assert!(
                number(&plan, "stages.0.bound") <= number(&plan, "objective") && plan["rung"] == "optimal"
            );
        }
    }
    // Four spans of tangents would miss by up to 12 kW.
    let plan = lab.plan(". --set ems.objective=weighted --set ems.cost_weight=0.63 --set ems.gap=0.02");
    assert_near(number(&plan, "schedule.0.units.dear.p_kw"), 37.0, 1e-3);
}

#[test]
fn the_plant_counts_emissions_from_fuel_curves_and_the_grid() {
    let lab = Lab::with(&[ON_GRID, "source.grid.co2_kg_per_kwh = 0.4\nplant.step = '1min'
        load.all = { bus = 'b1', kw = 100 }
        fuel.oil = { price = 1, co2_kg = 2.7 }
        genset.g = { bus = 'b1', kw = 100, p_kw = 60, ra_pu = 0, fuel = 'oil', fuel_per_kwh = 0.25, co2_kg_per_h = 3 }"]);
    assert_near(number(&lab.run(".").summary, "totals.emissions_t"), (16.0 + 40.5 + 3.0) / 1000.0, 1e-7);
    assert_has(
        &Lab::with(&[ON_GRID]).refusal("plan . --set ems.objective=sum"),
        &["weighs emissions, and nothing has any"],
    );
}

#[test]
fn the_front_trades_cost_for_emissions_and_nothing_beats_the_compromise() {
    let lab = Lab::with(&[ISLAND, PAIR]);
    let front: Value =
        serde_json::from_str(&lab.call("front . --points 5 --json --output front.html").passed().stdout)
            .unwrap();
    for (index, dear_kw) in [100.0, 75.0, 50.0, 25.0, 0.0, 50.0f64].into_iter().enumerate() {
        assert_near(number(&front, &format!("points.{index}.cost")), 0.01 * dear_kw.powi(2), 0.7);
        assert_near(
            number(&front, &format!("points.{index}.emissions_t")),
            1e-5 * (100.0 - dear_kw).powi(2),
            7e-4,
        );
    }
    assert_eq!(std::fs::read_to_string(lab.path("front.html")).unwrap().matches("<circle").count(), 6);
}

#[test]
fn a_linear_plan_is_lossless_ignores_a_stopped_machine_and_lowers_the_voltage() {
    let lab = Lab::with(&[ISLAND, FEEDER, GENSET]);
    let stopped = "--set genset.idle.bus=b2 --set genset.idle.kw=500 --set ems.given.on.idle=0";
    for network in ["linear", "linear-bus"] {
        let [alone, beside] =
            ["", stopped].map(|more| lab.plan(&format!(". --set ems.network={network} {more}")));
        for path in ["buses.b2.va_pu", "buses.b2.vb_pu", "buses.b2.vc_pu", "units.g.pa_kw", "units.g.qb_kvar"]
        {
            assert_near(number(&beside["schedule"][0], path), number(&alone["schedule"][0], path), 1e-6);
        }
        let step = &alone["schedule"][0];
        assert!(number(step, "v_max_pu") > 0.96);
        assert_near(number(step, "v_min_pu"), 0.95, 1e-7);
        assert_near(number(step, "units.g.p_kw"), number(step, "served_kw"), 1e-4);
    }
}

/// Through a delta-wye transformer, from each kind of source.
#[test]
fn linear_voltages_are_near_the_plants() {
    let high = "bus.mv.kv = 11\ntransformer.t = { from = 'mv', to = 'b1', kva = 1000, x_pu = 0.05, from_winding = 'delta' }\n";
    for source in [
        "source.grid = { bus = 'mv', x1_ohm = 5, v_pu = 1.01 }",
        "battery.b = { bus = 'b1', kw = 400, capacity_kwh = 400, soc_end_pct = 0, control = 'forming' }",
        "genset.g = { bus = 'b1', kw = 800, r2_pu = 0, slew_pct_per_s = 100 }",
    ] {
        let lab = Lab::with(&[ISLAND, FEEDER, high, source]);
        let (plan, trace) = (
            lab.plan(". --set ems.v_min_pu=0.99"),
            lab.run(". --duration 1min --set ems.v_min_pu=0.99 --set ems.v_max_pu=1.02").trace,
        );
        let spread = |of: &dyn Fn(&str) -> f64| {
            ["va_pu", "vb_pu", "vc_pu"].map(|phase| of(&format!("b2.{phase}")) - of("b1.va_pu"))
        };
        let (planned, measured) = (
            spread(&|path| number(&plan["schedule"][0]["buses"], path)),
            spread(&|signal| trace.last(signal)),
        );
        planned
            .into_iter()
            .zip(measured)
            .for_each(|(planned, measured)| assert_near(planned, measured, 5e-4));
        assert!(
            planned[0] < -0.004 && number(&plan, "flow_error_pct.p") < 2.0,
            "{planned:?} {}",
            plan["flow_error_pct"]
        );
    }
}

#[test]
fn the_flow_error_is_what_the_single_node_leaves_out() {
    let lab = Lab::with(&[
        ISLAND,
        GENSET,
        "bus.b2.kv = 0.4\nline.l = { from = 'b1', to = 'b2', r1_ohm = 0.04, x1_ohm = 1e-9 }
        load.all = { bus = 'b2', kw = 100, kvar = 1e-3 }\nems.horizon = '5min'",
    ]);
    // v = (1 + sqrt(1 - 4 r p)) / 2 with r p = 0.025, and the loss is p (1 / v - 1).
    let loss_pct = 100.0 * (2.0 / (1.0 + 0.9f64.sqrt()) - 1.0);
    assert_near(number(&lab.plan(". --set ems.network=single-node"), "flow_error_pct.p"), loss_pct, 1e-4);
    assert_near(number(&lab.plan("."), "flow_error_pct.p"), 0.0, 1e-4);
}

#[test]
fn the_integrated_commitment_sees_a_voltage_limit_that_the_single_node_misses() {
    let lab = Lab::with(&[ISLAND, GENSET, "bus.b2.kv = 0.4\nline.l = { from = 'b1', to = 'b2', r1_ohm = 0.15, x1_ohm = 0.001 }
        load.all = { bus = 'b2', kw = 150 }
        genset.near = { bus = 'b2', kw = 100, min_kw = 20, on = false, fuel = 'oil', fuel_per_kwh = 0.5, fuel_per_h = 1 }
        ems.horizon = '2 x 5min'"]);
    assert_eq!(lab.plan(". --set ems.network=single-node")["schedule"][0]["units"]["near"]["on"], false);
    let plan = lab.plan(". --set ems.network=integrated");
    assert_eq!((plan["stages"].as_array().unwrap().len(), &plan["notices"]), (2, &serde_json::json!([])));
    // The band lets 0.1 pu over 0.15 ohm through, at 0.95 pu.
    assert_near(number(&plan, "dispatch.1.units.near.p_kw"), 150.0 - 0.095 * 160.0 / 0.15, 0.3);
}

#[test]
fn an_engine_behind_a_full_line_is_started_though_the_grid_is_cheaper() {
    let lab = Lab::with(&[
        ON_GRID,
        GENSET,
        "bus.b2.kv = 0.4\nline.l = { from = 'b1', to = 'b2', r1_ohm = 0.01, x1_ohm = 0.01, max_a = 100 }
        load.all = { bus = 'b2', kw = 100 }\nems.horizon = '2 x 5min'",
    ]);
    for network in ["three-phase", "integrated"] {
        let plan = lab.plan(&format!(
            ". --set genset.g.bus=b2 --set genset.g.on=false --set source.grid.price_per_kwh=0.01 --set ems.network={network}"
        ));
        assert_eq!(plan["schedule"][1]["units"]["g"]["on"], true, "{plan}");
        assert_eq!(plan["notices"], serde_json::json!([]));
        let supplied_kw = ["grid", "g"].map(|unit| number(&plan, &format!("schedule.1.units.{unit}.p_kw")));
        assert_near(supplied_kw[0] + supplied_kw[1], 100.0, 1.0);
    }
}

#[test]
fn the_exact_network_keeps_a_lines_current_and_a_units_reactive_power() {
    let lab = Lab::with(&[
        ON_GRID,
        GENSET,
        "bus.b2.kv = 0.4\nline.l = { from = 'b1', to = 'b2', x1_ohm = 1e-4, max_a = 100 }
        load.all = { bus = 'b2', kw = 100, kvar = 50 }\nems.horizon = '5min'",
    ]);
    for network in ["balanced", "three-phase"] {
        let plan = lab
            .plan(&format!(". --set genset.g.bus=b2 --set genset.g.max_kvar=10 --set ems.given.on.g=1 --set ems.network={network}"));
        assert_near(number(&plan, "dispatch.0.units.grid.p_kw"), (4800.0f64 - 1600.0).sqrt(), 0.05);
    }
}

#[test]
fn every_network_model_closes_the_loop_on_a_scenario_with_every_core_model() {
    for network in ["three-phase", "balanced", "single-node", "linear", "linear-bus", "integrated"] {
        let run = Lab::new().run(&format!("hybrid-ac-dc --duration 15min --set ems.network={network}"));
        assert_eq!(number(&run.summary, "ems.rungs.optimal"), 3.0, "{network}");
        assert_near(run.trace.last("heating.p_kw"), run.trace.last("heating.p_set_kw"), 1e-6);
        assert_near(number(&run.summary, "totals.unserved_kwh"), 0.0, 1e-6);
    }
}
