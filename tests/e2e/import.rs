//! OpenDSS and MATPOWER files. Their power flows and a day's run are among the validation cases.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use gridloop::Scenario;
use gridloop_models::phasor::Complex;
use gridloop_models::{Mode, Plant};
use proptest::prelude::any;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::{Lab, assert_has, assert_near};

/// Three lines long.
const FEEDER: &str =
    "new circuit.c bus1=a basekv=11\nnew line.l bus1=a bus2=b\nnew load.x bus1=b kv=11 kw=100\n";
const CASES: [&str; 6] = [
    "opendss/unbalanced/feeder.dss",
    "opendss/overhead/feeder.dss",
    "opendss/controls/feeder.dss",
    "opendss/day/feeder.dss",
    "matpower/meshed/case.m",
    "matpower/radial/case.m",
];

fn case(file: &str) -> String {
    format!("{}/tests/cases/{file}", env!("CARGO_MANIFEST_DIR"))
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

fn voltages(table: &str) -> BTreeMap<(String, String), Complex> {
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let rows = reader.deserialize::<(String, String, f64, f64)>().map(Result::unwrap);
    rows.map(|(bus, phase, vm_pu, va_deg)| ((bus, phase), Complex::from_polar(vm_pu, va_deg.to_radians())))
        .collect()
}

fn powerflow(lab: &Lab, scenario: &str) -> String {
    lab.call_with(["powerflow", scenario, "--csv"]).passed().stdout
}

/// The largest difference between the phasors of two tables, which must have the same rows.
fn worst_pu(got: &str, expected: &str) -> f64 {
    let (got, expected) = (voltages(got), voltages(expected));
    assert!(got.keys().eq(expected.keys()), "{:?}\n{:?}", got.keys(), expected.keys());
    got.values().zip(expected.values()).map(|(got, expected)| (got - expected).norm()).fold(0.0, f64::max)
}

#[test]
fn a_feeder_has_the_nodes_of_opendss_and_a_snapshot_ignores_its_shapes() {
    let lab = Lab::new();
    for (name, table) in [("unbalanced", "expected"), ("overhead", "expected"), ("day", "snapshot")] {
        let expected = read(case(&format!("opendss/{name}/{table}.csv")));
        assert_near(
            worst_pu(&powerflow(&lab, &case(&format!("opendss/{name}/feeder.dss"))), &expected),
            0.0,
            1e-6,
        );
    }
}

#[test]
fn init_writes_a_scenario_with_the_same_power_flow_and_the_same_run() {
    for file in CASES.map(case) {
        let lab = Lab::new();
        lab.call_with(["init", &file, "copy"]).passed();
        assert_near(worst_pu(&powerflow(&lab, "copy"), &powerflow(&lab, &file)), 0.0, 1e-9);
        assert_eq!(lab.path("copy/load.csv").exists(), file.contains("unbalanced"));
        if file.contains("day") {
            assert!(lab.path("copy/profiles.csv").exists());
            lab.call_with(["run", &file, "--out", "direct"]).passed();
            for scenario in ["copy", "direct"] {
                assert_eq!(lab.run(scenario).summary["digest"], lab.summary("direct")["digest"]);
            }
        }
    }
}

#[test]
fn imported_networks_rest_in_dynamic_mode() {
    for file in CASES.map(case) {
        let lab = Lab::new();
        lab.call_with(["run", &file, "--set", "plant.mode=dynamic", "--duration", "2s", "--out", "run"])
            .passed();
        let scenario = Scenario::open(&file).unwrap();
        let trace = lab.export("run");
        for bus in scenario.grid.buses.iter().filter(|bus| bus.phases[0]) {
            let signal = format!("{}.va_pu", bus.name);
            assert_near(trace.last(&signal), trace.at(&signal, 0.0), 1e-6);
        }
    }
}

#[test]
fn a_scenario_adds_to_the_feeder_that_is_its_base() {
    let lab = Lab::with(&[
        "base = 'feeder.dss'\nduration = '2s'\nload.load_x.kw = 250\n",
        "pv.roof = { bus = 'b', kw = 40 }",
    ]);
    lab.write("feeder.dss", FEEDER);
    let trace = lab.run(".").trace;
    assert_near(trace.last("load_x.p_kw"), 250.0, 1e-6);
    assert_near(trace.last("roof.p_kw"), 40.0, 1e-6);
}

#[test]
fn the_mode_chooses_the_shape_the_step_and_the_duration() {
    let shapes = "new loadshape.d npts=2 interval=12 mult=[0.5 1]\nnew loadshape.y npts=3 interval=1 mult=[0.1 0.2 0.3]\n\
        new loadshape.u npts=4 sinterval=1 mult=[0.9 0.8 0.7 0.6]\n";
    for (edits, arguments, end_s, end_kw) in [
        ("load.x.daily=d", "", 86_400.0, 100.0),
        ("load.x.daily=d", "--duration 90min", 5400.0, 50.0),
        ("load.x.yearly=y", "", 10_800.0, 30.0),
        ("load.x.duty=u", "", 4.0, 60.0),
        ("load.x.daily=d yearly=y\nset mode=yearly number=5", "", 18_000.0, 20.0),
        ("load.x.daily=d duty=u\nsolve mode=duty number=3", "", 3.0, 70.0),
    ] {
        let lab = Lab::new();
        lab.write("feeder.dss", [FEEDER, shapes, edits].concat());
        let trace = lab.run(&format!("feeder.dss {arguments}")).trace;
        assert_eq!(trace.last("t_s"), end_s, "{edits}");
        assert_near(trace.last("load_x.p_kw"), end_kw, 1e-6);
    }
}

/// The powers are those of OpenDSS.
#[test]
fn a_line_edits_the_objects_that_it_does_in_opendss() {
    let second = "new load.z-1 bus1=b kv=11 kw=50\n";
    for (edits, expected_kw) in [
        ("set object=load.x\n~ kw=7", [7.0, 50.0]),
        ("set element=load.x\nkw=7", [7.0, 50.0]),
        ("? load.x.kw\n~ kw=7", [7.0, 50.0]),
        ("dump load.x\n~ kw=7", [7.0, 50.0]),
        ("batchedit load.x kw=7\n~ kw=8", [7.0, 8.0]),
        ("batchedit load.[\\d] kw=7", [100.0, 7.0]),
        ("batchedit load.z[_-][12] kw=7", [100.0, 7.0]),
        ("edit load.z-1 enabled=no like=x", [100.0, 100.0]),
    ] {
        let lab = Lab::new();
        lab.write("feeder.dss", [FEEDER, second, edits].concat());
        let trace = lab.run("feeder.dss --duration 1s").trace;
        let got_kw = ["load_x.p_kw", "load_z-1.p_kw"].map(|signal| trace.last(signal).round());
        assert_eq!(got_kw, expected_kw, "{edits}");
    }
}

/// The powers are those of OpenDSS.
#[test]
fn a_shape_follows_its_hours_and_is_filled_up_to_its_npts() {
    for (shape, t_s, expected_kw) in
        [("npts=3 hour=[0 4 8] mult=[0.2 1 0.5]", 7200.0, 60.0), ("npts=4 mult=[0.2 1]", 10_800.0, 0.0)]
    {
        let lab = Lab::new();
        lab.write("feeder.dss", format!("{FEEDER}new loadshape.s {shape}\nload.x.daily=s\nset mode=daily"));
        assert_near(lab.run("feeder.dss").trace.at("load_x.p_kw", t_s), expected_kw, 1e-6);
    }
}

#[test]
fn a_matpower_bus_has_the_voltage_of_its_last_generator_in_service() {
    let lab = Lab::new();
    let more = "1.01 10 1 10 0; 1 0 0 10 -10 1.04 10 1 10 0; 1 0 0 10 -10 1.07 10 0 10 0";
    lab.write("case.m", read(case("matpower/radial/case.m")).replace("1.01 10 1 10 0", more));
    assert_near(voltages(&powerflow(&lab, "case.m"))[&("1".to_owned(), "a".to_owned())].norm(), 1.04, 1e-8);
}

#[test]
fn a_source_of_one_phase_follows_its_shape() {
    let lab = Lab::new();
    let feeder = "new loadshape.dip npts=2 sinterval=1 mult=[1 0.9]\n\
        new circuit.c bus1=a.2 phases=1 basekv=10 r1=1 x1=0 daily=dip\n\
        new load.x bus1=a.2 phases=1 kv=10 kw=1000 pf=1 model=2";
    lab.write("feeder.dss", feeder);
    for mode in ["quasi-static", "dynamic"] {
        // 100 ohms behind 1 ohm.
        let trace = lab.run(&format!("feeder.dss --set plant.mode={mode} --duration 2s")).trace;
        assert_near(trace.at("a.vb_pu", 1.0), 100.0 / 101.0, 1e-7);
        assert_near(trace.at("a.vb_pu", 2.0), 90.0 / 101.0, 1e-7);
    }
}

#[test]
fn a_capacitor_control_waits_for_its_delay_and_its_dead_time() {
    let lab = Lab::with(&[
        "base = 'feeder.dss'\nduration = '200s'\n",
        "event.drop = { at = '10s', open = 'load_x' }\nevent.back = { at = '50s', close = 'load_x' }",
    ]);
    let control = "new capacitor.k bus1=b kv=11 kvar=50 states=[0]\n\
        new capcontrol.k capacitor=k element=line.l type=kvar on=30 off=-30 delay=5 delayoff=20 deadtime=100";
    lab.write("feeder.dss", [FEEDER, control].concat());
    let trace = lab.run(".").trace;
    for (t_s, closed) in [(0.0, 1.0), (29.0, 1.0), (32.0, 0.0), (129.0, 0.0), (133.0, 1.0)] {
        assert_eq!(trace.at("capacitor_k.closed", t_s), closed, "at {t_s} s");
    }
}

#[test]
fn files_are_found_as_on_windows_and_reports_are_ignored() {
    let lab = Lab::new();
    std::fs::create_dir(lab.path("Parts")).unwrap();
    lab.write("Parts/Feeder.DSS", FEEDER.replace('\n', "\r\n"));
    lab.write("plain.dss", FEEDER);
    lab.write(
        "MASTER.DSS",
        "Redirect parts\\feeder.dss\nnew monitor.m line.l\nBusCoords none.csv\nPlot circuit\nShow voltages",
    );
    assert_eq!(powerflow(&lab, "MASTER.DSS"), powerflow(&lab, "plain.dss"));
}

#[test]
fn what_is_not_supported_is_refused_with_its_file_line_and_property() {
    for (line, expected) in [
        ("load.x.model=6", "load.x model=6 is not supported"),
        ("~ kwx=5", "load.x has no property `kwx`"),
        ("~ kw=many", "load.x kw=many is not a number"),
        ("~ daily=none_such", "daily=none_such names no loadshape"),
        ("~ bus1=b.1.2.3.4", "bus1=b.1.2.3.4 uses node 4"),
        ("new generator.g bus1=b model=3", "generator.g model=3 is not supported"),
        ("new isource.i bus1=b amps=5", "isource.i is of a class that is not supported"),
        ("new invcontrol.v mode=voltvar", "invcontrol.v is a control that is not supported"),
        ("new transformer.t windings=4", "transformer.t windings=4 is not supported"),
        ("line.l.rmatrix=[1 | 0.5 1]", "rmatrix=1 | 0.5 1 has too few numbers"),
        ("line.l.cncables=[a b c]", "line.l cncables=a b c is not supported"),
        ("open line.l 1 2", "only for all conductors"),
        ("set mode=harmonic", "set mode=harmonic is not supported"),
        ("batchedit load.\\D kw=1", "the pattern of `load.\\D` is not supported"),
        ("reduce", "the command reduce is not supported"),
        ("edit load.y kw=1", "there is no load.y"),
        ("redirect absent.dss", "cannot read absent.dss"),
        ("redirect master.dss", "the files form a loop"),
    ] {
        let lab = Lab::new();
        lab.write("master.dss", "clear\nredirect part.dss");
        lab.write("part.dss", [FEEDER, line].concat());
        assert_has(&lab.refusal("check master.dss"), &["part.dss:4: ", expected]);
    }
}

#[test]
fn a_wrong_matpower_case_is_refused_with_its_line() {
    for (right, wrong, expected) in [
        ("2 4 2.3", "2 5 2.3", "case.m:15: T_BUS = 5 is not in mpc.bus"),
        ("2 4 2.3", "2 4", "case.m:15: this row has 12 numbers"),
        ("define_constants;", "mpc = scale_load(2, mpc);", "case.m:18: `scale_load` is not defined"),
        ("define_constants;", "mpc.dcline = [2 3 1];", "case.m:18: mpc.dcline is not supported"),
        ("1, 3, 0", "1, 1, 0", "no bus has BUS_TYPE 3"),
    ] {
        let lab = Lab::new();
        lab.write("case.m", read(case("matpower/radial/case.m")).replace(right, wrong));
        assert_has(&lab.refusal("check case.m"), &[expected]);
    }
}

#[test]
fn no_mutation_of_a_file_panics() {
    const SPLICES: [&str; 20] = [
        "",
        "0",
        "-1",
        "1",
        "2",
        "4",
        "1e300",
        "1e-300",
        "nan",
        "(",
        "]",
        "|",
        "=",
        ".",
        "\n",
        "\n~ ",
        "é",
        "\"",
        ":",
        " phases=1 ",
    ];
    let lab = Lab::new();
    lab.write("metered.csv", read(case("opendss/day/metered.csv")));
    for file in CASES {
        let (text, name) = (read(case(file)), file.rsplit('/').next().unwrap());
        let words: Vec<&str> = text.split_inclusive(|letter: char| !letter.is_alphanumeric()).collect();
        let edits = proptest::collection::vec((any::<Index>(), any::<Index>(), any::<bool>()), 1..4);
        let config = Config {
            cases: 250,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        };
        let outcome = TestRunner::new(config).run(&edits, |edits| {
            let mut mutated: Vec<String> = words.iter().map(|&word| word.to_owned()).collect();
            for (place, splice, is_own) in edits {
                let word = place.get_mut(&mut mutated);
                let new = if is_own {
                    splice.get(&words).trim_end_matches(|letter: char| !letter.is_alphanumeric())
                } else {
                    splice.get(&SPLICES)
                };
                *word = format!("{new}{}", word.trim_start_matches(char::is_alphanumeric));
            }
            lab.write(name, mutated.concat());
            if let Ok(scenario) = Scenario::open(lab.path(name).to_str().unwrap()) {
                drop(Plant::new(&scenario.grid, Duration::ZERO, Mode::QuasiStatic));
            }
            Ok(())
        });
        outcome.unwrap();
    }
}

#[test]
#[ignore = "needs the IEEE feeders, in the folder that GRIDLOOP_FEEDERS names"]
fn ieee_feeders_match_opendss() {
    let folder =
        PathBuf::from(std::env::var_os("GRIDLOOP_FEEDERS").expect("GRIDLOOP_FEEDERS names a folder"));
    let feeders: [(&str, &[(&str, i8)]); 4] = [
        ("ieee13/IEEE13Nodeckt.dss", &[("1", 9), ("2", 6), ("3", 9)]),
        ("ieee34/ieee34Mod1.dss", &[("1a", 14), ("1b", 4), ("1c", 5), ("2a", 13), ("2b", 13), ("2c", 13)]),
        ("ieee37/ieee37.dss", &[("1a", 16), ("1c", 14)]),
        (
            "ieee123/IEEE123Master.dss",
            &[("1a", 6), ("2a", 0), ("3a", 2), ("3c", 0), ("4a", 10), ("4b", 4), ("4c", 6)],
        ),
    ];
    for (master, taps) in feeders {
        let (lab, path) = (Lab::new(), folder.join(master));
        let expected = read(path.with_file_name("expected.csv"));
        let taps = taps.iter().map(|&(name, tap)| {
            format!("transformer.reg{name}.wdg=2 tap={}\n", 1.0 + 0.00625 * f64::from(tap))
        });
        lab.write(
            "fixed.dss",
            format!("redirect \"{}\"\n{}set controlmode=off", path.display(), taps.collect::<String>()),
        );
        let path = path.to_str().unwrap();
        let [fixed_pu, controlled_pu] =
            ["fixed.dss", path].map(|file| worst_pu(&powerflow(&lab, file), &expected));
        println!("{master}: {fixed_pu:.1e} pu with taps fixed, {controlled_pu:.1e} pu with controls on");
        assert!(fixed_pu < 1e-5 && controlled_pu < 1e-5);

        lab.call_with(["run", path, "--set", "plant.mode=dynamic", "--duration", "1s", "--out", "run"])
            .passed();
        let trace = lab.export("run");
        for regulator in Scenario::open(path).unwrap().grid.regulators {
            let last = |quantity: &str| trace.last(&format!("{}.{quantity}", regulator.name));
            let is_in_band = (last("sensed_v") - regulator.set_v).abs() <= regulator.band_v / 2.0;
            assert!(is_in_band || last("tap_pu") > regulator.limits_pu.1 - 1e-9, "{}", regulator.name);
        }
    }
}
