//! The plant under a controller that has lost its mind.

use std::time::Duration;

use gridloop::Scenario;
use gridloop_models::Plant;
use gridloop_models::signals::Role;
use proptest::prelude::any;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::{ISLAND, Lab, assert_has, assert_near};

#[test]
fn any_starts_stops_and_powers_leave_a_solution_that_conserves_energy() {
    let lab = Lab::with(&[
        "base = 'cigre-mv'\nbattery.b18.control = 'forming'\ngenset.g3.governor = 'isochronous'",
    ]);
    for scenario in ["cigre-mv", lab.path("").to_str().unwrap()].map(|name| Scenario::open(name).unwrap()) {
        let steps = proptest::collection::vec((any::<Index>(), 0.0..1.0, 1..600u64), 150);
        let config = Config {
            cases: 20,
            rng_seed: RngSeed::Fixed(2),
            failure_persistence: None,
            max_shrink_iters: 0,
            ..Config::default()
        };
        let outcome = TestRunner::new(config).run(&steps, |steps| {
            let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).unwrap();
            let rows = plant.signals().rows().iter().filter(|row| {
                row.role == Role::Command
                    && ["run", "p_set_kw", "q_set_kvar", "v_set_pu"]
                        .iter()
                        .any(|name| row.name.ends_with(name))
            });
            let commands: Vec<String> = rows.map(|row| row.name.clone()).collect();
            for (index, share, seconds) in steps {
                let (element, quantity) = index.get(&commands).split_once('.').unwrap();
                let kva = scenario.grid.units.iter().find(|unit| unit.name == element).unwrap().kva;
                let value = match quantity {
                    "run" => f64::from(share > 0.35),
                    "v_set_pu" => 1.0 + 0.03 * share,
                    "q_set_kvar" => (0.4 * share - 0.1) * kva,
                    _ => (2.4 * share - 1.2) * kva,
                };
                let id = plant.signals().find(element, quantity).unwrap();
                plant.signals_mut().set(id, value);
                plant.step(Duration::from_secs(seconds)).unwrap();
                assert!(plant.signals().values().iter().all(|value| value.is_finite()));
            }
            let totals = plant.totals();
            assert_near(totals.generated_kwh, totals.served_kwh + totals.losses_kwh, 1e-3);
            Ok(())
        });
        assert!(outcome.is_ok());
    }
}

/// When its load goes, the genset has twice as much to export as the line can carry.
#[test]
fn a_machine_out_of_step_stops_the_run_with_time_bus_and_residual() {
    let lab = Lab::with(&[
        ISLAND,
        "
        source.grid = { bus = 'far' }
        bus.far.kv = 0.4
        line.l = { from = 'b1', to = 'far', x1_ohm = 0.16 }
        profile.p = { values = [1, 0], step = '1s' }
        load.big = { bus = 'b1', kw = 2000, profile = 'p' }
        genset.g = { bus = 'b1', kw = 3000, p_kw = 2000 }
    ",
    ]);
    let output = lab.call("run . --duration 2s --out run");
    assert_eq!(output.status, Some(3));
    assert_has(&output.stderr, &["did not converge at t = 1 s", "residual is", "at bus "]);
    assert_eq!(lab.summary("run")["status"], "aborted");
    assert_eq!(lab.export("run").all("t_s"), [0.0, 1.0]);
}
