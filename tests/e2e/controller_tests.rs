//! The bundled controller tests, under the built-in EMS and under versions of it that are broken on purpose.

use crate::support::{Lab, assert_has};

const TESTS: [(&str, &str, &str); 7] = [
    ("grid-connected", "source.grid.import_kw=100 --set battery.battery.soc_end_pct=70", "import_limit"),
    ("planned-islanding", "ems.method=none", "leaves"),
    ("unplanned-islanding", "breaker.tie.pcc=false", "stops_feeding_the_grid"),
    ("reconnection", "ems.reconnect_after=0s", "waits_for_a_steady_grid"),
    ("black-start", "ems.pickup_every=1min", "supply"),
    ("link-loss", "ems.cycle=5min --set ems.horizon=2x5min", "import_limit"),
    ("late-solver", "ems.delay.slow_solver.at=0s --set ems.delay.slow_solver.by=2min", "import_limit"),
];

fn patience(name: &str) -> &'static str {
    if name == "link-loss" { "--set bench.link.rs485.timeout=2s" } else { "" }
}

#[test]
#[ignore = "long: just validate"]
fn each_passes_in_both_modes() {
    for (name, ..) in TESTS {
        for mode in ["", "--set plant.mode=quasi-static --set plant.step=100ms"] {
            assert_has(
                &Lab::new().call(&format!("run {name} {mode} {}", patience(name))).passed().stdout,
                &["0 failed, 0 skipped"],
            );
        }
    }
}

#[test]
#[ignore = "long: just validate"]
fn each_fails_under_a_broken_controller() {
    for (name, fault, expectation) in TESTS {
        let output = Lab::new().call(&format!("run {name} --set {fault} {}", patience(name)));
        assert_eq!(output.status, Some(1), "{name}: {}{}", output.stdout, output.stderr);
        assert_has(&output.stdout, &[&format!("FAILED   {expectation}:")]);
    }
}

#[test]
#[ignore = "long: just validate"]
fn every_bundled_scenario_has_expectations() {
    let lab = Lab::new();
    for name in lab.call("list").passed().stdout.lines().filter_map(|line| line.split(' ').next()) {
        assert_has(
            &lab.call(&format!("run {name} --duration 1s --set plant.step=10ms")).passed().stdout,
            &["\nexpected "],
        );
    }
}
