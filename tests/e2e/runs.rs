//! Run folders, pacing, interruption and export.

use std::process::Command;

use crate::support::{Lab, ON_GRID, assert_has, number};

const LOAD: &str = "load.l = { bus = 'b1', kw = 10 }\n";

#[test]
fn a_run_folder_is_a_scenario_that_gives_the_same_run() {
    let lab = Lab::new();
    let first = lab.run("cigre-mv --duration 10min --seed 7 --set load.*.pf=0.97");
    let again = lab.run(first.folder.to_str().unwrap());
    for key in ["scenario", "seed", "digest"] {
        assert_eq!(first.summary[key], again.summary[key]);
    }
}

#[test]
fn nothing_is_overwritten() {
    let lab = Lab::with(&[ON_GRID, LOAD]);
    let digest = lab.run(". --duration 2s").summary["digest"].clone();
    for command in ["run . --out run1", "init cigre-mv run1", "export run1 --output run1/recording.mcap"] {
        lab.refusal(command);
    }
    assert_eq!(lab.summary("run1")["digest"], digest);
    assert_eq!(lab.export("run1").all("t_s"), [0.0, 1.0, 2.0]);

    for _ in 0..3 {
        lab.call("run . --duration 1s").passed();
    }
    assert_eq!(lab.path("runs").read_dir().unwrap().count(), 3);
}

#[test]
fn time_is_counted_in_whole_steps() {
    let lab = Lab::with(&[
        ON_GRID,
        "
        profile.p = { values = [1, 2, 3], step = '70ms' }
        load.l = { bus = 'b1', kw = 1, profile = 'p' }
    ",
    ]);
    let trace = lab.run(". --duration 200ms --set plant.step=10ms --set record.every=10ms").trace;
    assert_eq!([0.07, 0.08, 0.14, 0.15].map(|t_s| trace.at("l.p_kw", t_s).round()), [1.0, 2.0, 2.0, 3.0]);
    assert_eq!(
        lab.run(". --duration 50ms --set plant.step=10ms --set record.every=20ms").trace.all("t_s"),
        [0.0, 0.02, 0.04, 0.05]
    );
    assert_has(
        &lab.refusal("run cigre-mv --set plant.step=7s"),
        &["ems.cycle = \"5min\" (5min) is not a whole number of plant steps of 7s"],
    );
}

#[test]
fn pacing_changes_nothing_that_is_simulated() {
    let lab = Lab::with(&[ON_GRID, LOAD, "duration = '200ms'\nplant.step = '10ms'"]);
    let unpaced = lab.run(".").summary;
    assert!(unpaced.get("pacing").is_none());
    for pace in ["realtime", "2.5x"] {
        let paced = lab.run(&format!(". --pace {pace}")).summary;
        assert_eq!([&paced["digest"], &paced["pace"]], [&unpaced["digest"], &pace.into()]);
        assert!(paced["pacing"]["lateness_us"]["p99"].is_number());
    }
    assert_has(&lab.refusal("run . --pace fast"), &["expected max, realtime"]);
}

#[test]
fn an_interrupt_ends_the_run_with_its_results() {
    for signal in ["INT", "TERM"] {
        let lab = Lab::new();
        let (mut running, mut log) = lab.spawn("run cigre-mv --bench loopback --pace 60x --out run");
        log.find(|line| line.contains(", emulated")).unwrap();
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -s {signal} {}", running.0.id())])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(running.0.wait().unwrap().code(), Some(3));
        let summary = lab.summary("run");
        assert_eq!([&summary["status"], &summary["reason"]], ["aborted", "the run was interrupted"]);
        assert_eq!(lab.export("run").last("t_s"), number(&summary, "simulated_s"));
    }
}

#[test]
fn a_recording_that_breaks_off_exports_what_it_has() {
    let lab = Lab::new();
    let recording =
        std::fs::read(lab.run("cigre-mv --duration 1h --set ems.method=none").folder.join("recording.mcap"))
            .unwrap();
    lab.write("torn.mcap", &recording[..recording.len() / 2]);
    let output = lab.call("export torn.mcap --signals g4.p_kw").passed();
    assert_has(&output.stderr, &["breaks off"]);
    assert!((100..3600).contains(&output.stdout.lines().count()));
    lab.write("other.mcap", "no recording");
    assert_has(&lab.refusal("export other.mcap"), &["is not a gridloop recording"]);
}

#[test]
fn export_selects_signals_and_keeps_names_as_text() {
    let lab = Lab::with(&[ON_GRID, "load.'=cmd,\"x\"' = { bus = 'b1', kw = 10 }"]);
    lab.run(". --duration 1s");
    lab.call("export run1 --signals *.p_kw,b1.v_pu --output some.csv").passed();
    let text = std::fs::read_to_string(lab.path("some.csv")).unwrap();
    assert_eq!(text.lines().next(), Some("t_s,grid.p_kw,\"'=cmd,\"\"x\"\".p_kw\",b1.v_pu"));
    assert_has(&lab.refusal("export run1 --signals b1.v_p"), &["did you mean `b1.v_pu`?"]);
}
