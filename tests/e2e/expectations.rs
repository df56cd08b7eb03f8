//! Expectations, on a load that draws 10 kW, then 20 kW from 10 s to 14 s.

use serde_json::{Value, json};

use crate::support::{Lab, ON_GRID, assert_has};

const PULSE: &str = "
duration = '30s'
load.it = { bus = 'b1', kw = 10 }
event.pulse = { at = '10s', for = '4s', set.it.scale_pu = 2 }
";
const POWER: &str = "signal = 'it.demand_kw'";

fn lab(expectation: &str) -> Lab {
    Lab::with(&[ON_GRID, PULSE, &format!("expect.it = {{ {expectation} }}")])
}

/// The verdict, whose `passed` is null if it was skipped. The exit status and `junit.xml` must agree with it.
fn judge(lab: &Lab, options: &str) -> Value {
    let output = lab.call(&format!("run . --out run {options}"));
    let summary = lab.summary("run");
    let verdict = summary["expectations"].get(0).unwrap_or(&summary["skipped_expectations"][0]).clone();
    let (status, word, tag) = match verdict["passed"].as_bool() {
        Some(true) => (0, "passed", "<system-out"),
        Some(false) => (1, "failed", "<failure"),
        None => (0, "passed", "<skipped"),
    };
    assert_eq!((output.status, &summary["status"]), (Some(status), &json!(word)), "{}", output.stderr);
    assert_has(&std::fs::read_to_string(lab.path("run/junit.xml")).unwrap(), &[tag]);
    verdict
}

#[test]
fn each_rule_passes_and_fails_on_either_side_of_its_edge() {
    // The rows of 11 s to 14 s show the pulse.
    for (passes, fails, t_s) in [
        ("max = 20", "max = 19.9", 11.0),
        ("max = 15, to = '10s'", "max = 15, to = '11s'", 11.0),
        ("max = 15, from = '15s'", "max = 15, after = 'pulse', from = '4s'", 14.0),
        ("max = 15, grace = '4s'", "max = 15, grace = '3s'", 14.0),
        ("max = 15, grace = '4s', to = '12s'", "max = 15, grace = '3s', to = '12s'", 14.0),
        ("equals = 15, tolerance = 5", "equals = 15, tolerance = 4.9", 0.0),
        ("holds = 'eventually', min = 20", "holds = 'eventually', min = 21", 14.0),
        ("holds = 'eventually', min = 20, for = '3s'", "holds = 'eventually', min = 20, for = '4s'", 14.0),
        (
            "holds = 'settles', max = 10, after = 'pulse', within = '5s'",
            "holds = 'settles', max = 10, after = 'pulse', within = '4s'",
            14.0,
        ),
    ] {
        assert_eq!(judge(&lab(&format!("{POWER}, {passes}")), "")["passed"], true, "{passes}");
        let verdict = judge(&lab(&format!("{POWER}, {fails}")), "");
        assert_eq!([&verdict["passed"], &verdict["t_s"]], [&json!(false), &json!(t_s)], "{fails}");
    }
}

#[test]
fn a_failure_names_signal_time_value_and_limit_even_between_recorded_rows() {
    let lab = lab("signal = '*.demand_kw', min = 5, max = 15");
    let verdict = judge(&lab, "--set record.every=30s");
    let message = "it.demand_kw = 20 at t = 11 s; expected 5 to 15";
    assert_eq!(
        verdict,
        json!({ "name": "it", "passed": false, "message": message, "signal": "it.demand_kw", "t_s": 11.0, "value": 20.0, "limit": 15.0 })
    );
    assert_has(&lab.call("run .").stdout, &[message]);
}

#[test]
fn an_excursion_that_outlasts_the_run_fails() {
    let verdict = judge(&lab(&format!("{POWER}, max = 15, grace = '25s'")), "--set event.pulse.for=");
    assert_has(verdict["message"].as_str().unwrap(), &["the run ended before it was back"]);
}

#[test]
fn a_figure_is_held_to_its_band() {
    // 10 kW for 30 s and as much again for 4 s are 0.0944 kWh.
    for (band, passed) in [("equals = 0.0944, tolerance = 0.0001", true), ("max = 0.09", false)] {
        assert_eq!(judge(&lab(&format!("figure = 'totals.served_kwh', {band}")), "")["passed"], passed);
    }
}

#[test]
fn a_stored_trace_is_matched_and_saved_with_the_run() {
    let lab = lab(&format!("{POWER}, file = 'good.csv', tolerance = 0.5"));
    lab.write("good.csv", "t_s,it.demand_kw\n5,10.4\n12,19.6\n30,10\n");
    assert_eq!(judge(&lab, "")["passed"], true);
    std::fs::remove_file(lab.path("good.csv")).unwrap();
    let output = lab.call("run run --set event.pulse.set.it.scale_pu=2.1");
    assert_eq!(output.status, Some(1));
    assert_has(&output.stdout, &["it.demand_kw = 21 at t = 12 s; expected 19.1 to 20.1, as stored"]);
}

#[test]
fn what_lies_beyond_a_shortened_run_is_skipped_unless_it_has_failed_already() {
    for (expectation, passed) in [
        (format!("{POWER}, max = 20"), json!(true)),
        (format!("{POWER}, max = 20, to = '20s'"), json!(null)),
        (format!("{POWER}, max = 15, to = '20s'"), json!(false)),
        (format!("{POWER}, max = 1, from = '20s'"), json!(null)),
        (format!("{POWER}, min = 99, holds = 'eventually'"), json!(null)),
        ("figure = 'plant.steps', equals = 30".to_owned(), json!(null)),
        ("figure = 'plant.f_max_hz', max = 50".to_owned(), json!(false)),
    ] {
        let lab = lab(&expectation);
        assert_eq!(judge(&lab, "--duration 12s")["passed"], passed, "{expectation}");
        lab.call("check run").passed();
    }
}

#[test]
fn one_that_could_not_fail_is_an_input_error() {
    for (expectation, reason) in [
        ("signal = 'it.demand_w', max = 1".to_owned(), "is no signal; did you mean `it.demand_kw`"),
        (
            "figure = 'totals.costs', max = 1".to_owned(),
            "is no figure of the summary; did you mean `totals.cost`",
        ),
        ("max = 1".to_owned(), "expect.it.signal is missing"),
        (POWER.to_owned(), "could never fail"),
        (format!("{POWER}, max = 1, from = '31s'"), "beyond the scenario's duration of 30s"),
        (format!("{POWER}, max = 1, to = '31s'"), "beyond the scenario's duration"),
        (format!("{POWER}, max = 1, grace = '31s'"), "beyond the scenario's duration"),
        (
            format!("{POWER}, max = 1, holds = 'settles', after = 'pulse', within = '21s'"),
            "beyond the scenario's duration",
        ),
        (format!("{POWER}, max = 1, from = '1.2s', to = '1.8s'"), "ends the window before it can be decided"),
        (format!("{POWER}, max = 1, after = 'pulsed'"), "is no event"),
        (format!("{POWER}, max = 1, within = '1s'"), "unknown key expect.it.within"),
    ] {
        assert_has(&lab(&expectation).refusal("run . --duration 5s"), &[reason]);
    }
}
