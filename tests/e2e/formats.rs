//! What users stored with a release opens in every later one. `tests/formats/1` is never edited.

use std::path::Path;

use crate::support::{Lab, assert_has, assert_near, number};

/// The office takes 20 and then 30 kW for half an hour each, and the pump 4 kW for three quarters.
const SERVED_KWH: f64 = 10.0 + 15.0 + 3.0;

fn stored() -> Lab {
    let lab = Lab::new();
    for folder in ["scenario", "run"] {
        std::fs::create_dir(lab.path(folder)).unwrap();
        for file in
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1").join(folder).read_dir().unwrap()
        {
            let file = file.unwrap();
            std::fs::copy(file.path(), lab.path(folder).join(file.file_name())).unwrap();
        }
    }
    lab
}

#[test]
fn a_scenario_and_a_bench_of_format_1_run() {
    let lab = stored();
    // The battery moves 5 kWh from the dear half hour to the cheap one.
    let cost = 0.1 * (12.0 + 5.0) + 0.3 * (16.0 - 5.0);
    for scenario in ["scenario", "run"] {
        assert_near(number(&lab.run(scenario).summary, "totals.cost"), cost, 1e-6);
    }
    for arguments in ["scenario --bench loopback", "run --bench run/bench.toml"] {
        let summary = lab.run(arguments).summary;
        assert_near(number(&summary, "totals.served_kwh"), SERVED_KWH, 1e-6);
        assert_near(number(&summary, "links.wire.exchanges"), 60.0, 0.0);
    }
}

#[test]
fn a_run_folder_of_format_1_opens() {
    let lab = stored();
    let trace = lab.export("run");
    assert_eq!(trace.all("t_s").len(), 61);
    assert_near(trace.all("total.served_kw")[1..].iter().sum::<f64>() / 60.0, SERVED_KWH, 1e-6);
    assert_near(trace.at("store.read_p_kw", 600.0), -10.0, 1e-9);

    assert_has(&lab.refusal("export run --output run/profiles.csv"), &["part of the run itself"]);

    std::fs::remove_file(lab.path("run/report.html")).unwrap();
    lab.call("report run").passed();
    assert_has(&std::fs::read_to_string(lab.path("run/report.html")).unwrap(), &["supplied", "pump_stops"]);

    // Another build may round otherwise, and so differ; the recorded inputs must still drive it.
    let replay = lab.call("replay run --out again");
    assert!(matches!(replay.status, Some(0 | 1)), "{}", replay.stderr);
    for (replayed, recorded) in lab.export("again").all("grid.p_kw").iter().zip(trace.all("grid.p_kw")) {
        assert_near(*replayed, *recorded, 1e-6);
    }
    assert_near(number(&lab.summary("again"), "totals.served_kwh"), SERVED_KWH, 1e-6);
    assert_has(&lab.call("compare run again").passed().stdout, &["totals.cost", "expect.supplied"]);
}
