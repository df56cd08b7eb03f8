//! Devices on emulated wires. Those that gridloop did not write are in `tests/interop`.

use crate::support::{Lab, assert_has, assert_near, number};

/// No wire is to time out merely because the machine is busy.
const BENCH: &str = "cigre-mv --bench loopback --set bench.link.*.timeout=2s";
const WIRES: [(&str, &str, &str); 2] = [("serial", "b8", "serial"), ("zmq", "b18", "zmq")];

#[test]
fn both_batteries_follow_their_setpoints_to_the_wire_and_repeat() {
    let lab = Lab::new();
    let run = lab.run(&format!("{BENCH} --duration 15min"));
    for (link, battery, transport) in WIRES {
        let summary = &run.summary["links"][link];
        assert_eq!(summary["transport"], transport);
        assert_eq!([number(summary, "exchanges"), number(summary, "timeouts")], [900.0, 0.0]);
        for (reading, setpoint) in [("p_kw", "p_set_kw"), ("q_kvar", "q_set_kvar")] {
            let [readings, setpoints] =
                [reading, setpoint].map(|quantity| run.trace.all(&format!("{battery}.{quantity}")));
            assert!(setpoints[900].abs() > 1.0);
            readings.iter().zip(setpoints).for_each(|(&got, &asked)| assert_near(got, asked, 0.000_501));
        }
    }
    // What came over Modbus is in whole watts, though the setpoint is not.
    let watts = |signal| 1000.0 * run.trace.last(signal);
    assert_near(watts("b8.p_kw"), watts("b8.p_set_kw").round(), 1e-6);
    assert!((watts("b8.p_kw") - watts("b8.p_set_kw")).abs() > 1e-6);

    let unbound = lab.run("cigre-mv --duration 15min");
    for soc in ["b8.soc_pct", "b18.soc_pct"] {
        assert!(run.trace.last(soc) > 60.5);
        assert_near(run.trace.last(soc), unbound.trace.last(soc), 0.05);
    }
    assert_eq!(lab.run(&format!("{BENCH} --duration 15min")).summary["digest"], run.summary["digest"]);
}

#[test]
fn a_cut_wire_takes_its_battery_off_the_bus_until_it_is_mended() {
    for ((link, battery, _), (other_link, other_battery, _)) in [(WIRES[0], WIRES[1]), (WIRES[1], WIRES[0])] {
        let cut = format!("--set bench.link.{link}.cut_at=290s --set bench.link.{link}.cut_for=30s");
        let run = Lab::new().run(&format!("{BENCH} {cut} --set bench.link.*.every=10s --duration 11min"));
        let at = |quantity: &str, t_s| run.trace.at(&format!("{battery}.{quantity}"), t_s);
        // Attempts at 290 s and 300 s are lost; the readings of 280 s are stale at 310 s.
        assert_near(at("p_kw", 310.0), at("p_kw", 281.0), 1e-9);
        assert_eq!([at("p_kw", 311.0), at("available", 311.0), at("reading_age_s", 311.0)], [0.0, 0.0, 30.0]);
        assert!(
            run.trace.at("n1.f_hz", 311.0) > run.trace.at("n1.f_hz", 310.0) + 0.01,
            "its charging is gone"
        );
        assert_eq!(at("available", 321.0), 1.0);
        assert_near(at("p_kw", 660.0), at("p_set_kw", 660.0), 0.001);
        assert!(run.trace.all(&format!("{other_battery}.available")).iter().all(|&flag| flag == 1.0));

        let figure = |link: &str, name: &str| number(&run.summary["links"][link], name);
        assert_eq!(
            [figure(link, "timeouts"), figure(link, "down_s"), figure(other_link, "timeouts")],
            [2.0, 10.0, 0.0]
        );
        assert_has(&run.output.stdout, &["2 timeouts", "down for 10 s"]);
    }
}

#[test]
#[ignore = "long: just validate"]
fn the_ems_plans_without_a_battery_that_it_cannot_reach() {
    let run = Lab::new().run(&format!("{BENCH} --set bench.link.serial.cut_at=2min --set bench.link.*.every=1min --duration 6min --set bench.link.serial.stale_after=1min"));
    assert!(run.trace.at("b8.p_set_kw", 300.0) < -1.0);
    assert_eq!(run.trace.last("b8.p_set_kw"), 0.0);
    assert_eq!(number(&run.summary, "ems.fallbacks"), 0.0);
    assert_near(run.trace.last("n1.f_hz"), 60.0, 0.02);
}

#[test]
fn a_paced_plant_does_not_wait_for_a_dead_wire() {
    let run = Lab::new().run("cigre-mv --bench loopback --pace 60x --duration 1min --set ems.method=none --set bench.link.serial.cut_at=0s --set bench.link.serial.timeout=3s");
    assert_eq!(number(&run.summary, "plant.steps"), 60.0);
    assert_eq!(number(&run.summary, "links.serial.exchanges"), 0.0);
    assert_eq!(run.trace.last("b8.reading_age_s"), 59.0);
}

#[test]
fn the_lab_bench_on_its_loopback_follows_its_model_in_both_modes() {
    let lab = Lab::new();
    for mode in ["", "--set plant.mode=dynamic --set plant.step=10ms"] {
        let model = lab.run(&format!("lab-bench --duration 15min {mode}"));
        let run = lab.run(&format!(
            "lab-bench --duration 15min {mode} --bench loopback --set bench.link.*.timeout=5s"
        ));
        for signal in [
            "battery.p_kw",
            "battery.soc_pct",
            "pv.p_kw",
            "load.p_kw",
            "load.q_kvar",
            "genset.p_kw",
            "lab.f_hz",
        ] {
            for t_s in [590.0, 890.0] {
                assert_near(run.trace.at(signal, t_s), model.trace.at(signal, t_s), 0.02);
            }
        }
        assert_eq!([run.trace.last("tie.closed"), run.trace.last("battery.sent_p_set_kw")], [0.0, 8.0]);
    }
}

#[test]
fn the_hardware_file_is_valid_with_all_that_it_shows() {
    let lab = Lab::new();
    lab.call("init lab-bench lab").passed();
    let text = std::fs::read_to_string(lab.path("lab/hardware.toml")).unwrap();
    let is_key = |line: &&str| line.starts_with('[') || line.split(' ').nth(1) == Some("=");
    let lines = text.lines().map(|line| line.strip_prefix("# ").filter(is_key).unwrap_or(line));
    lab.write("all.toml", lines.filter(|line| !line.starts_with("emulate")).collect::<Vec<_>>().join("\n"));
    lab.call("check lab --bench all.toml").passed();
    let schemes =
        [("rs485", "sunspec+rtu"), ("lan", "modbus+tcp"), ("scpi", "scpi+tcp"), ("mains", "scpi+serial")];
    let emulated =
        schemes.map(|(link, scheme)| format!("--set bench.link.{link}.emulate={scheme}")).join(" ");
    let run =
        lab.run(&format!("lab --bench all.toml {emulated} --set bench.link.*.timeout=5s --duration 11min"));
    // The guard's 2 kW are 8 kW of the model's, and are reached at 2 kW a second.
    assert_eq!(
        [601.0, 602.0, 607.0, 660.0].map(|t_s| run.trace.at("battery.p_kw", t_s).round()),
        [-3.0, -1.0, 8.0, 8.0]
    );
    assert_near(run.trace.last("lab.sent_f_hz"), run.trace.last("lab.f_hz"), 0.001);
    assert!((run.trace.last("lab.f_hz") - 50.0).abs() > 0.005, "it is an island");
}

#[test]
fn a_map_file_is_shared_and_saved_with_the_run() {
    let lab = Lab::new();
    lab.write("map.toml", "set.p_set_kw = { address = 0x10, type = 'f32' }\nread.p_kw = { address = 2, type = 'i16', scale = 0.01 }");
    let devices = "device.battery = { link = 'a', map = 'map.toml' }\ndevice.pv = { link = 'a', map = 'map.toml', set.p_set_kw.max = 3 }";
    lab.write(
        "bench.toml",
        format!("format = 1\nlink.a = {{ emulate = 'modbus+rtu', timeout = '5s' }}\n{devices}"),
    );
    let run = lab.run("lab-bench --bench bench.toml --duration 5s");
    assert_near(run.trace.last("battery.p_kw"), -5.0, 1e-9);
    assert_near(run.trace.last("pv.p_kw"), 3.0, 1e-9);
    std::fs::remove_file(lab.path("map.toml")).unwrap();
    assert_eq!(lab.run("run1 --bench run1/bench.toml").summary["digest"], run.summary["digest"]);
}

#[test]
fn a_wrong_bench_is_refused_with_every_cause() {
    let lab = Lab::new();
    let lines = [
        "format = 1",
        "link.a.url = 'can://bus'",
        "link.b.url = 'modbus+tcp://127.0.0.1'",
        "link.c = { emulate = 'scpi+tcp', every = '10s' }",
        "device.batery.link = 'b'",
        "device.motor.link = 'd'",
        "device.battery = { link = 'b', set.p_set_kw = { address = 1, type = 'int', min = 1 } }",
        "device.load = { link = 'c', revert_after = '20s', set.demand_kw.command = 'POW' }",
        "device.pv = { link = 'c', set.power.command = 'POW {}' }",
        "misbehaviour.a = { device = 'battery', unplug = true }",
    ];
    lab.write("bench.toml", lines.join("\n"));
    assert_has(
        &lab.refusal("check lab-bench --bench bench.toml"),
        &[
            "bench.toml:2: link.a.url = \"can://bus\" has no known scheme; allowed: sunspec+tcp",
            "bench.toml:2: link.a has no device",
            "bench.toml:5: device.batery is not an element of the scenario; did you mean",
            "bench.toml:6: device.motor.link = \"d\" is not the name of a link",
            "bench.toml:7: device.battery.kw is missing",
            "bench.toml:7: device.battery.set.p_set_kw.type = \"int\" is not known; allowed: u16",
            "bench.toml:7: device.battery.set.p_set_kw needs min <= safe <= max",
            "bench.toml:8: device.load.revert_after = \"20s\" leaves no time to refresh",
            "bench.toml:8: device.load.set.demand_kw.command = \"POW\" needs one {}",
            "bench.toml:9: device.pv.set.power is no signal of pv",
            "bench.toml:9: device.pv has the address of load",
            "bench.toml:10: misbehaviour.a.device has \"battery\", which names no emulated device",
        ],
    );
    assert_has(&lab.refusal("run cigre-mv --set bench.link.serial.cut_at=1h"), &["add --bench"]);
}
