//! Batteries on emulated wires.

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
fn the_ems_plans_without_a_battery_that_it_cannot_reach() {
    let run = Lab::new().run(&format!("{BENCH} --set bench.link.serial.cut_at=2min --set bench.link.*.every=1min --duration 6min --set bench.link.serial.stale_after=1min"));
    assert!(run.trace.at("b8.p_set_kw", 300.0) < -1.0);
    assert_eq!(run.trace.last("b8.p_set_kw"), 0.0);
    assert_eq!(number(&run.summary, "ems.fallbacks"), 0.0);
    assert_near(run.trace.last("n1.f_hz"), 60.0, 0.02);
}

#[test]
fn a_paced_plant_does_not_wait_for_a_dead_wire() {
    let run = Lab::new().run("cigre-mv --bench loopback --pace 60x --duration 1min --set ems.method=none --set bench.link.serial.cut_at=0s --set bench.link.serial.timeout=1h");
    assert_eq!(number(&run.summary, "plant.steps"), 60.0);
    assert_eq!(number(&run.summary, "links.serial.exchanges"), 0.0);
    assert_eq!(run.trace.last("b8.reading_age_s"), 59.0);
}

#[test]
fn a_wrong_bench_is_refused_with_every_cause() {
    let lab = Lab::new();
    lab.write(
        "bench.toml",
        "format = 1\n[link.a]\nprotocol = 'can'\n[device.g4]\nlink = 'a'\n[device.b9]\nlink = 'b'\n",
    );
    assert_has(
        &lab.refusal("check cigre-mv --bench bench.toml"),
        &[
            "bench.toml:3: link.a.protocol = \"can\" is not known; allowed: modbus-rtu, zmq",
            "bench.toml:2: link.a.emulated must be true",
            "bench.toml:4: device.g4 is not a grid-following battery",
            "bench.toml:6: device.b9 is not a unit",
            "bench.toml:7: device.b9.link = \"b\" is not the name of a link",
        ],
    );
    assert_has(&lab.refusal("run cigre-mv --set bench.link.serial.cut_at=1h"), &["add --bench"]);
}
