//! The bundled scenario `cigre-mv`.

use crate::support::{Lab, assert_near, number};

#[test]
#[ignore = "long: just validate"]
fn a_day_runs_without_fallback_or_unserved_energy() {
    let run = Lab::new().run("cigre-mv --set record.every=5min");
    let figure = |path| number(&run.summary, path);
    assert_eq!(figure("simulated_s"), 86_400.0);
    assert_eq!(figure("plant.steps"), 86_400.0);
    assert_eq!(figure("ems.cycles"), 288.0);
    assert_eq!(figure("ems.fallbacks"), 0.0);
    assert_eq!(figure("totals.unserved_kwh"), 0.0);
    assert!(figure("plant.v_min_pu") >= 0.94 && figure("plant.v_max_pu") <= 1.06);
    let generated = figure("totals.generated_kwh");
    assert_near(generated, figure("totals.served_kwh") + figure("totals.losses_kwh"), 1e-4 * generated);
    assert!(figure("totals.losses_kwh") > 1e-3 * generated, "the balance would hold without the losses too");
    assert_near(
        figure("totals.cost"),
        0.88 * figure("totals.fuel.diesel.amount") + 9.21 * figure("totals.fuel.gas.amount"),
        1e-6,
    );
}

#[test]
fn a_seed_repeats_and_another_differs() {
    let lab = Lab::new();
    let digest = |seed: u64| {
        lab.run(&format!("cigre-mv --duration 20min --set start=16:00 --seed {seed}")).summary["digest"]
            .clone()
    };
    assert_eq!(digest(1), digest(1));
    assert_ne!(digest(1), digest(2));
}

#[test]
fn plans_at_the_default_gap_are_within_it_of_the_reference() {
    for (at, optimum) in [("03:00", 15_359.312_5), ("17:50", 14_542.453_2)] {
        let plan = Lab::new().plan(&format!("cigre-mv --at {at}"));
        assert_eq!(plan["rung"], "optimal");
        assert!((optimum - 0.01..=1.005 * optimum).contains(&number(&plan, "objective")));
        assert!(
            (0.995 * number(&plan, "objective")..=optimum + 0.01).contains(&number(&plan, "stages.0.bound"))
        );
    }
}

/// The plant and the optimal power flow share only the admittance matrix.
#[test]
fn with_exact_forecasts_the_plant_settles_on_the_plan() {
    let lab = Lab::new();
    let plan = lab.plan("cigre-mv --at 03:00");
    let trace = lab.run("cigre-mv --duration 5min --set start=03:00 --set ems.perfect_foresight=true").trace;
    for unit in ["g4", "mt21", "b8", "b18"] {
        for quantity in ["p_kw", "q_kvar"] {
            assert_near(
                trace.last(&format!("{unit}.{quantity}")),
                number(&plan, &format!("dispatch.0.units.{unit}.{quantity}")),
                0.5,
            );
        }
    }
    assert_near(trace.last("total.served_kw"), number(&plan, "dispatch.0.served_kw"), 0.5);
    assert_near(trace.last("n14.v_pu"), number(&plan, "dispatch.0.units.g4.v_pu"), 1e-4);
    assert_near(trace.last("n1.f_hz"), 60.0, 1e-3);
}

#[test]
fn the_balanced_approximation_is_exact_only_on_balanced_loads() {
    let cost = |options: &str| {
        number(&Lab::new().plan(&format!("cigre-mv --at 17:50 {options}")), "stages.1.objective")
    };
    let (even, balanced) = ("--set load.*.phases=abc", "--set ems.network=balanced");
    let approximate = cost(balanced);
    assert_near(approximate, cost(even), 0.01);
    // The weakest phase holds the voltage up, and with it the load.
    assert!(cost("") > approximate + 1.0);
}

#[test]
fn a_reactive_shortage_commits_a_larger_genset_in_the_loop_too() {
    let stress = "--set load.*.pf=0.75 --set ems.inverter_reactive=false --set start=14:00";
    let run = Lab::new().run(&format!("cigre-mv {stress} --duration 15min"));
    assert_eq!(number(&run.summary, "ems.fallbacks"), 0.0);
    assert_eq!(run.trace.last("g3.online"), 1.0);
    assert!(run.trace.last("n6.vb_pu") > 0.95);
}
