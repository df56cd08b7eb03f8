//! Replays, recordings that break off, and comparisons.

use std::process::Command;

use crate::support::{Lab, ON_GRID, assert_has, assert_near, number};

#[test]
fn a_paced_run_with_link_faults_replays_to_its_digest_without_devices() {
    let lab = Lab::new();
    let faults = "--set misbehaviour.noise.loss_pct=10 --set misbehaviour.noise.jitter=5ms --set bench.link.rs485.timeout=50ms";
    lab.call(&format!("run link-loss --pace 60x --set expect= {faults} --out run")).passed();
    assert!(number(&lab.summary("run"), "links.rs485.timeouts") > 0.0);
    assert_has(
        &lab.call("replay run").passed().stdout,
        &["the same as the recording", lab.summary("run")["digest"].as_str().unwrap()],
    );

    // A replay is itself a run that replays.
    let output = lab.call("replay run --out again").passed();
    assert!(!output.stderr.contains("link rs485"));
    assert_eq!(lab.summary("again")["digest"], lab.summary("run")["digest"]);
    assert_has(&lab.call("compare run again").passed().stdout, &["again has the same digest as run"]);
    lab.call("replay again").passed();
}

#[test]
fn a_replay_that_differs_names_the_first_step_and_signal() {
    let lab =
        Lab::with(&[ON_GRID, "duration = '1min'\nrecord.every = '10s'\nload.it = { bus = 'b1', kw = 10 }"]);
    lab.run(".");
    let output =
        lab.call("replay run1 --set event.more.at=33s --set event.more.set.it.scale_pu=3 --out other");
    assert_eq!(output.status, Some(1));
    assert_has(&output.stdout, &["differs first at step 34, t = 34 s; at t = 40 s", "and is now"]);
    let difference = &lab.summary("other")["replay"]["signal"];
    assert!(difference["name"].as_str().unwrap().ends_with("_kw"));
    assert_near(number(difference, "replayed") - number(difference, "recorded"), 20.0, 1e-3);
    assert_has(
        &lab.call("compare run1 other").passed().stdout,
        &["0.3167 (+0.15)", "from t = 40 s", "+20.0000 kW"],
    );
}

#[test]
#[ignore = "long: just validate"]
fn another_controller_meets_the_recorded_readings() {
    let lab = Lab::new();
    let recorded = lab.run("link-loss --set bench.link.rs485.timeout=2s");
    lab.call("replay run1 --set ems.gap=0.005 --out same").passed();
    assert_eq!(lab.call("replay run1 --set ems.method=none --out none").status, Some(1));
    let other = lab.export("none");
    assert_eq!(other.all("battery.read_p_kw"), recorded.trace.all("battery.read_p_kw"));
    assert!(recorded.trace.at("genset.online", 170.0) == 1.0 && other.at("genset.online", 170.0) == 0.0);
}

#[test]
fn a_killed_run_exports_and_replays_what_is_a_second_old() {
    let lab = Lab::with(&[
        ON_GRID,
        "plant.step = '10ms'\nrecord.every = '10ms'\nevent.mark = { at = '1s', set.grid.v_set_pu = 1.01 }",
    ]);
    let (running, mut lines) = lab.spawn("run . --pace realtime --out run");
    assert!(lines.any(|line| line.contains("event mark")));
    // The recording is read as it grows, so no clock is needed to know that it has been written.
    assert!((0..600).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(100));
        lab.export("run").last("t_s") > 2.0
    }));
    drop(running);
    assert_has(&lab.call("export run").passed().stderr, &["breaks off"]);
    assert_near(lab.export("run").at("b1.v_pu", 1.01), 1.01, 1e-6);
    assert_has(&lab.refusal("report run"), &["gridloop replay RUN --out DIR"]);
    lab.call("replay run --out whole").passed();
    assert!(number(&lab.summary("whole"), "simulated_s") > 1.0);
    assert_eq!(lab.summary("whole")["reason"], "the recorded run did not finish");
}

#[test]
fn a_replay_keeps_the_verdict_takes_new_limits_and_notices_damage() {
    let lab = Lab::new();
    assert_eq!(
        lab.call("run late-solver --duration 2min --set expect.import_limit.max=-1 --out run").status,
        Some(1)
    );
    lab.call("replay run --out again").passed();
    assert_eq!(lab.summary("again")["expectations"], lab.summary("run")["expectations"]);
    assert_eq!(lab.summary("again")["status"], "failed");
    let statuses =
        [30, -2].map(|kw| lab.call(&format!("replay run --set expect.import_limit.max={kw}")).status);
    assert_eq!(statuses, [Some(0), Some(1)]);

    let recording = std::fs::read(lab.path("run/recording.mcap")).unwrap();
    lab.write("run/recording.mcap", &recording[..recording.len() * 3 / 4]);
    let output = lab.call("replay run");
    assert!(output.status > Some(1), "{}", output.stdout);
}

#[test]
fn a_full_disk_aborts_the_run_and_leaves_a_recording_that_opens() {
    let lab = Lab::new();
    let script =
        "trap '' XFSZ; ulimit -f 4000; exec \"$0\" run grid-connected --set record.every=5ms --out run";
    let output = Command::new("sh")
        .args(["-c", script, env!("CARGO_BIN_EXE_gridloop")])
        .current_dir(lab.path(""))
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(3));
    assert_has(&String::from_utf8_lossy(&output.stderr), &["cannot write the recording"]);
    assert!(lab.export("run").last("t_s") > 1.0);
}
