//! Scenario files, good and bad.

use gridloop::Scenario;
use gridloop_models::Plant;
use proptest::prelude::any;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::{Lab, ON_GRID, assert_has, assert_near, number};

#[test]
fn every_listed_scenario_can_be_copied_out_and_checked() {
    let lab = Lab::new();
    let listing = lab.call("list").passed().stdout;
    assert_has(&listing, &["\ncigre-mv ", " A day of"]);
    for name in listing.lines().map(|line| line.split(' ').next().unwrap()) {
        lab.call(&format!("init {name} copy-of-{name}")).passed();
        let has_loopback = lab.path(format!("copy-of-{name}/loopback.toml")).exists();
        lab.call(&format!("check copy-of-{name} {}", if has_loopback { "--bench loopback" } else { "" }))
            .passed();
        let [bundled, copy] = [name.to_owned(), format!("copy-of-{name}/scenario.toml")]
            .map(|it| lab.call(&format!("powerflow {it} --csv")).passed().stdout);
        assert_eq!(bundled, copy);
    }
    assert_has(&lab.refusal("run cigre"), &["did you mean `cigre-mv`?"]);
    assert_has(&lab.refusal("init cigre"), &["did you mean `cigre-mv`?"]);
}

#[test]
fn all_problems_come_together_with_file_line_value_and_range() {
    let lab = Lab::with(&[
        ON_GRID,
        "tables.load = 'loads.csv'

[battery.b]
bus = 'b2'
kw = -5
capacity_kw = 100
soc_pct = 140

[plant]
step = 5
[pv.B1]
bus = 'b1'
",
    ]);
    lab.write("loads.csv", "name,bus,kw,pf\n\nl1,b1,10,1.2\nl2,b1,ten,\n");
    let errors = lab.refusal("check scenario.toml --set ems.gap=2 --set ems.gapp=0");
    assert_has(
        &errors,
        &[
            "scenario.toml:7: battery.b.bus = \"b2\" is not the name of a bus",
            "scenario.toml:8: battery.b.kw = -5 is out of range; allowed: 0.001 to 10000000",
            "scenario.toml:9: unknown key battery.b.capacity_kw; did you mean `capacity_kwh`?",
            "scenario.toml:10: battery.b.soc_pct = 140 is out of range; allowed: 0 to 100",
            "scenario.toml:13: plant.step = 5 is not a duration",
            "scenario.toml:14: pv.B1 has the same name as the bus at scenario.toml:2",
            "scenario.toml:14: pv.B1.kw is missing",
            "loads.csv:3: load.l1.pf = 1.2 is out of range; allowed: 0.01 to 1",
            "loads.csv:4: load.l2.kw = \"ten\" is not a number",
            "--set ems.gap=2: ems.gap = 2 is out of range; allowed: 0 to 0.5",
            "--set ems.gapp=0: unknown key ems.gapp; did you mean `gap`?",
            "11 problems",
        ],
    );
}

#[test]
fn what_makes_no_sense_is_refused_with_the_reason() {
    for (text, reason) in [
        ("bus.b2.kv = 11\nline.l = { from = 'b1', to = 'b2', x1_ohm = 1 }", "takes a transformer"),
        ("bus.b2.kv = 0.4\nline.l = { from = 'b1', to = 'b2', x1_ohm = 0 }", "leave no impedance"),
        ("source.grid.v_pu = 1.06\n[ems]", "cannot keep the voltage band"),
        ("load.l = { bus = 'b1', kw = 1, phases = 'a', connection = 'delta' }", "between two or three"),
        ("load.l = { bus = 'b1', kw = nan }", "is not a number"),
        ("load.total = { bus = 'b1', kw = 1 }", "reserved"),
        (
            "profile.p = { values = [1], step = '1h' }\n[ems]",
            "ends at 1h, but the run and its forecasts reach 1495min",
        ),
        (
            "profile.p = { values = [-1], step = '1h' }\npv.x = { bus = 'b1', kw = 1, profile = 'p' }",
            "goes down to -1",
        ),
        ("ems.deadline = '6min'", "up to one cycle"),
        ("base = '.'", "do they form a loop?"),
        ("duration = ", "scenario.toml:4: `duration =` is not valid TOML"),
        ("[[load]]\nkw = 1", "load must be a table"),
    ] {
        assert_has(&Lab::with(&[ON_GRID, text]).refusal("check ."), &[reason]);
    }
    assert_has(
        &Lab::new().refusal("check cigre-mv --set format=2"),
        &["is not a format that this version reads"],
    );
    assert_has(
        &Lab::new().refusal("check cigre-mv --set genset.h*.kw=1"),
        &["`genset.h*.kw` matches nothing"],
    );
    assert_has(&Lab::new().refusal("check cigre-mv --set battery.b8.soc_pc="), &["matches nothing"]);
}

#[test]
fn what_is_beyond_a_limit_is_refused() {
    let lab = Lab::with(&[ON_GRID]);
    lab.write("many.csv", format!("name\n{}", "b\n".repeat(1_000_001)));
    std::fs::File::create(lab.path("large.csv")).unwrap().set_len((256 << 20) + 1).unwrap();
    for (key, reason) in [
        ("tables.bus=many.csv", "1000001 elements; allowed: up to 1000000"),
        ("tables.bus=large.csv", "larger than 256 MB"),
        ("plant.step=100ns", "takes 36000000000 of plant.step"),
        ("duration=11y", "up to 10 years"),
        ("ems.horizon=6000x5min,6000x5min", "has 12000 steps"),
    ] {
        assert_has(&lab.refusal(&format!("check . --set {key}")), &[reason]);
    }
}

#[test]
fn a_count_may_have_the_zeros_that_a_spreadsheet_adds() {
    let lab = Lab::with(&[ON_GRID]);
    assert_eq!(lab.run(". --set seed=3.00").summary["seed"], 3);
    assert_has(&lab.refusal("check . --set seed=3.5"), &["a whole number"]);
}

#[test]
fn bash_completes_an_option() {
    let lab = Lab::new();
    lab.write("complete.bash", lab.call("completions bash").passed().stdout);
    let script = "source $0; COMP_WORDS=(gridloop run --dur); COMP_CWORD=2; _gridloop gridloop --dur run; echo $COMPREPLY";
    let mut bash = std::process::Command::new("bash");
    assert_eq!(
        bash.args(["-c", script]).arg(lab.path("complete.bash")).output().unwrap().stdout,
        b"--duration\n"
    );
}

#[test]
fn a_table_keeps_odd_names_skips_notes_and_reports_a_wrong_column_once() {
    let lab = Lab::with(&[ON_GRID, "tables.load = 'loads.csv'"]);
    lab.write("loads.csv", "name,bus,kw,note\n# two pumps, both old\n#1,b1,10,east\n#2,b1,5,west\n");
    assert_near(lab.run(". --duration 1s").trace.last("total.served_kw"), 15.0, 1e-9);
    lab.write("loads.csv", "name,bus,kw,kvarr\na,b1,1,1\nb,b1,1,1\nc,b1,1,1\n");
    let expected =
        "error: ./loads.csv:2: unknown key load.a.kvarr; did you mean `kvar`? (and 2 more like it)\n";
    assert_eq!(lab.refusal("check ."), expected);
}

#[test]
fn the_example_in_the_manual_runs() {
    let manual = include_str!("../../docs/scenarios.md");
    let example = manual.split("```").nth(1).unwrap().trim_start_matches("toml");
    let run = Lab::with(&[example]).run(". --set plant.step=5min");
    // It sells all that it has at the dear tariff.
    assert_near(run.trace.at("store.soc_pct", 7200.0), 100.0, 1e-3);
    assert_near(run.trace.at("store.soc_pct", 14_400.0), 0.0, 1e-3);
}

#[test]
fn set_changes_adds_and_removes_keys() {
    let lab = Lab::with(&[ON_GRID, "load.a = { bus = 'b1', kw = 1 }\nload.b = { bus = 'b1', kw = 2 }"]);
    let served_kw =
        |options: &str| lab.run(&format!(". --duration 1s {options}")).trace.last("total.served_kw");
    assert_near(served_kw("--set load.a.kw=5"), 7.0, 1e-9);
    assert_near(served_kw("--set load.*.kw=5"), 10.0, 1e-9);
    assert_near(served_kw("--set load.c={bus='b1',kw=4}"), 7.0, 1e-9);
    assert_near(served_kw("--set load.b="), 1.0, 1e-9);
}

#[test]
fn keys_may_be_in_any_letter_case_and_names_keep_theirs() {
    let lab = Lab::with(&[
        "Format = 1\nBUS.B1.KV = 0.4\nSource.Grid.Bus = 'b1'\nTables.LOAD = 'loads.csv'\n\
        Load.Bus.KW = 7\nExpect.Up = { Signal = 'BUS.P_KW', Max = 7 }\nEvent.Up = { At = '1s', Set.Bus.Scale_PU = 2 }\nBattery.PV = { Bus = 'B1', kW = 5, Capacity_kWh = 9 }",
    ]);
    lab.write("loads.csv", "name,bus,kw\nBus,b1,1");
    lab.write("map.toml", "On_Stale = 'hold'\nRead = { P_KW.Max = 9, CellTemp = {} }");
    lab.write(
        "bench.toml",
        "FORMAT = 1\nLink.Wire.Emulate = 'zmq+tcp'\nDevice.PV = { Link = 'WIRE ', Map = 'map.toml' }",
    );
    let run = lab.run(". --duration 2s --bench bench.toml --set load.bus.KW=3");
    assert_near(run.trace.last("Bus.p_kw"), 6.0, 1e-6);
    assert!(
        ["PV.read_p_kw", "PV.read_CellTemp"].iter().all(|name| run.trace.signals().any(|own| own == *name))
    );
    assert!(number(&run.summary, "links.Wire.devices.PV.exchanges") > 0.0);

    lab.write("over.toml", "base = '.'\nload.BUS.kw = 2");
    assert_near(lab.run("over.toml --duration 2s").trace.last("Bus.p_kw"), 4.0, 1e-6);
    assert_has(&lab.refusal("check bench.toml"), &["--bench"]);
    lab.write("twice.toml", "base = '.'\nload.Bus = { kw = 1, KW = 2 }");
    assert_has(&lab.refusal("check twice.toml"), &["unknown key load.Bus.KW"]);
}

const PROFILED: &str = "profile.demand.file = 'p.csv'\nload.l = { bus = 'b1', kw = 10, profile = 'demand' }\nplant.step = '30min'";

#[test]
fn a_profile_reads_the_same_however_it_was_saved() {
    let plain = "time_min,demand\n0,0.5\n30,1.5\n";
    let utf16: Vec<u8> = format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for contents in [
        plain.as_bytes(),
        &utf16,
        b"\xef\xbb\xbftime_s,demand\r\n0,0.5\r\n1800,1.5\r\n",
        b"Gr\xf6\xdfe\n\nTime_H; Demand\n0;0,5\n;\n0,5; 1,5\n",
        b",Time(s),demand,note\n0,0,0.5,\"two\nlines\"\n1,1800,1.5,\n",
        b"Date,2025-03-30\nDate Time,demand\n2025-03-30 00:00,0.5\n2025-03-30 00:30,1.5\n",
        b"Date:,Monday\nTime\ntime_h,demand\n0,0.5\n0.5,1.5\n",
        b"time\tdemand\r00:00\t0.5\r00:30\t1.5",
    ] {
        let lab = Lab::with(&[ON_GRID, PROFILED]);
        lab.write("p.csv", contents);
        let trace = lab.run(".").trace;
        assert_near(trace.at("l.p_kw", 1800.0), 5.0, 1e-9);
        assert_near(trace.at("l.p_kw", 3600.0), 15.0, 1e-9);
    }
}

#[test]
fn a_doubtful_profile_is_refused_with_its_row() {
    for (contents, reason) in [
        ("time_min,demand\n0,1\n30,1\n30,1\n", "p.csv:4: time_min = \"30\" is not later than the row before"),
        ("time_min,demand\nnoon,1\nlate,1\n", "p.csv:3: time_min = \"late\" is not a number"),
        ("time_min,demand\n0,1\n30,\n", "p.csv:3: demand = \"\" is not a number"),
        ("time_min,demand\n0,0,5\n", "p.csv:2: \"5\" stands in a column without a header"),
        ("time_min;demand\n0;0,5\n30;1.000\n", "p.csv:3: \"1.000\" has a point"),
        ("time_min,demand,note\n0,1,\"big\n30,2,\n", "p.csv:2: a quote that opens in this row"),
        ("time_min,demand,note\n0,1,\"\n30,2,\"\n60,3,\n", "p.csv:2: a quote that opens in this row"),
        (
            "time_min;demand\n0;950\n30;1.200\n",
            "p.csv:3: \"1.200\" could have three decimals or a mark for thousands",
        ),
        ("time_min\tdemand\n0\t1,200\n30\t950\n", "p.csv:2: \"1,200\" could have three decimals"),
        (
            "date,demand\n25-03-01,1\n25-03-02,2\n",
            "p.csv:3: date = \"25-03-02\" is a year from the row before",
        ),
        (
            "date,demand\n2025-03-02,1\n2025-03-01,2\n",
            "p.csv:2: date = \"2025-03-02\" is later than the last row",
        ),
        ("time_min,demnad\n0,1\n", "did you mean `demnad`?"),
        ("when,demand\n0,1\n", "no header row has one of these columns: time_s"),
    ] {
        let lab = Lab::with(&[ON_GRID, PROFILED]);
        lab.write("p.csv", contents);
        assert_has(&lab.refusal("check ."), &[reason]);
    }
}

#[test]
fn what_is_allowed_but_hardly_meant_gets_a_warning() {
    for (lines, warning) in [
        ("event.late = { at = '02:00', trip = 'l' }", "late never happens: it is 2h after the start"),
        ("pv.roof = { bus = 'b1', kw = 5, profile = 'demand' }", "pv.roof reaches 950"),
        ("", "p.csv:3: \"1,200\" could have three decimals or a mark for thousands, and is read as decimals"),
    ] {
        let lab = Lab::with(&[ON_GRID, PROFILED, "\n", lines]);
        lab.write("p.csv", "time_min;demand\n0;950\n30;1,200\n");
        assert_has(&lab.call("check .").passed().stderr, &[warning]);
    }
}

#[test]
fn a_gap_that_is_held_does_not_lengthen_the_last_row() {
    let lab = Lab::with(&[ON_GRID, PROFILED, "\ncalendar.gaps = 'hold'\nstart = '01:00'"]);
    lab.write("p.csv", "time_h,demand\n0,1\n1,1\n2,1\n8,1\n");
    assert_has(&lab.refusal("run . --duration 12h"), &["ends at 9h"]);
    // A bare time of day is no TOML 1.0.
    assert_has(
        &std::fs::read_to_string(lab.run(".").folder.join("scenario.toml")).unwrap(),
        &["start = \"01:00\""],
    );
}

#[test]
fn no_edit_of_a_scenario_panics() {
    let lab = Lab::new();
    lab.call("init cigre-mv copy").passed();
    let original = std::fs::read_to_string(lab.path("copy/scenario.toml")).unwrap();
    let values = select(
        &[
            "0", "-1", "1e-300", "1e11", "0.001", "nan", "inf", "''", "'n14'", "'0s'", "'9y'", "'1ns'", "[]",
            "[0]", "{}", "true",
        ][..],
    );
    let edits = proptest::collection::vec((any::<Index>(), values), 1..4);
    let accepted = std::cell::Cell::new(0);
    let config =
        Config { cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&edits, |edits| {
        let mut lines: Vec<String> = original.lines().map(String::from).collect();
        for (index, value) in edits {
            let line = index.get_mut(&mut lines);
            *line = line.split_once(" = ").map_or(String::new(), |(key, _)| format!("{key} = {value}"));
        }
        lab.write("copy/scenario.toml", lines.join("\n"));
        match Scenario::open(lab.path("copy").to_str().unwrap()) {
            Err(problems) => assert!(problems.to_string().starts_with("error: ")),
            Ok(scenario) => {
                accepted.set(accepted.get() + 1);
                if let Ok(plant) = Plant::new(&scenario.grid, scenario.start, scenario.mode) {
                    assert!(plant.signals().values().iter().all(|value| value.is_finite()));
                }
            }
        }
        Ok(())
    });
    outcome.unwrap();
    assert!(accepted.get() > 10);
}
