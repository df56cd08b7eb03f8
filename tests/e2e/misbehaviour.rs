//! Emulated devices that misbehave, on every kind of wire.

use crate::support::{Lab, ON_GRID, Run, assert_has, assert_near, number};

const SCHEMES: [&str; 7] =
    ["sunspec+tcp", "sunspec+rtu", "modbus+tcp", "modbus+rtu", "zmq+tcp", "scpi+tcp", "scpi+serial"];
/// It is asked for 12.3 kW, and from 5 s on for 40 kW.
const BATTERY: &str = "
duration = '12s'
plant.step = '100ms'
record.every = '100ms'
battery.store = { bus = 'b1', kw = 100, capacity_kwh = 100, p_kw = 12.3 }
event.more = { at = '4.5s', set.store.p_set_kw = 40 }
";
const SCPI: &str = "
set.p_set_kw = { command = 'POW {}', read_back = 'POW?' }
read.p_kw.query = 'MEAS?'
";

fn lab(scheme: &str, device: &str, misbehaviour: &str) -> Lab {
    let lab =
        Lab::with(&[ON_GRID, BATTERY, &format!("misbehaviour.it = {{ device = 'store', {misbehaviour} }}")]);
    let points = if scheme.starts_with("scpi") { SCPI } else { "" };
    lab.write("bench.toml", format!("format = 1\nlink.wire = {{ emulate = '{scheme}', timeout = '1s' }}\n[device.store]\nlink = 'wire'\n{device}{points}"));
    lab
}

fn run(scheme: &str, device: &str, misbehaviour: &str) -> Run {
    lab(scheme, device, misbehaviour).run(". --bench bench.toml")
}

/// Wires that wait for a timeout do so side by side.
fn on_each_wire(test: impl Fn(&str) + Sync) {
    std::thread::scope(|scope| {
        for scheme in SCHEMES {
            std::thread::Builder::new().name(scheme.to_owned()).spawn_scoped(scope, || test(scheme)).unwrap();
        }
    });
}

#[test]
fn readings_can_be_wrong_coarse_or_frozen() {
    on_each_wire(|scheme| {
        for (misbehaviour, expected) in [
            ("error_pct = 10", [13.53, 44.0]),
            ("resolution_kw = 7", [14.0, 42.0]),
            ("frozen = true, at = '3s'", [12.3, 12.3]),
        ] {
            let trace = run(scheme, "", misbehaviour).trace;
            assert_near(trace.at("store.p_kw", 4.0), expected[0], 1e-6);
            assert_near(trace.last("store.p_kw"), expected[1], 1e-6);
        }
    });
}

#[test]
fn a_damaged_or_lost_answer_never_reaches_the_plant_and_the_link_recovers() {
    on_each_wire(|scheme| {
        for misbehaviour in
            ["corrupt_pct = 100", "loss_pct = 100", "unplug = true", "delay = '1300ms'", "restart = true"]
        {
            let run = run(scheme, "", &format!("{misbehaviour}, at = '5s', for = '1s'"));
            let figure = |name: &str| number(&run.summary["links"]["wire"], name);
            assert_eq!(
                [figure("exchanges"), figure("timeouts") + figure("errors")],
                [11.0, 1.0],
                "{misbehaviour}"
            );
            assert_near(run.trace.at("store.p_kw", 6.0), 12.3, 1e-6);
            assert_near(run.trace.at("store.p_kw", 6.1), 40.0, 1e-6);
        }
    });
}

#[test]
fn a_restart_between_two_exchanges_is_made_good_by_the_next_refresh() {
    on_each_wire(|scheme| {
        let trace = run(scheme, "", "restart = true, at = '6.2s', for = '100ms'").trace;
        assert_eq!([6.5, 7.5, 8.5].map(|t_s| trace.at("store.p_kw", t_s).round()), [40.0, 0.0, 40.0]);
    });
}

#[test]
fn an_echo_is_named_unless_the_link_expects_it() {
    for scheme in ["modbus+rtu", "sunspec+rtu", "scpi+serial"] {
        assert_has(&run(scheme, "", "echo = true").output.stderr, &["add echo=true"]);
        let lab = lab(scheme, "", "echo = true");
        let run = lab.run(&format!(". --bench bench.toml --set bench.link.wire.emulate={scheme}?echo=true"));
        assert_eq!(number(&run.summary, "links.wire.exchanges"), 12.0);
    }
}

#[test]
fn in_lockstep_a_delay_passes_in_simulated_time_and_jitter_follows_the_seed() {
    let arrival = |run: &Run| run.trace.time_of("store.read_p_kw", 40.0);
    assert_eq!(arrival(&run("zmq+tcp", "", "delay = '300ms'")), 5.4);

    let lab = lab("zmq+tcp", "", "delay = '100ms', jitter = '800ms'");
    let runs = [1, 1, 2, 3].map(|seed| lab.run(&format!(". --bench bench.toml --seed {seed}")));
    assert!(runs.iter().all(|run| (5.2..=6.0).contains(&arrival(run))));
    let digests = runs.each_ref().map(|run| &run.summary["digest"]);
    assert!(digests[0] == digests[1] && digests[1] != digests[2] && digests[2] != digests[3]);
}

#[test]
#[ignore = "long: just validate"]
fn each_stale_policy_does_what_it_says() {
    let unplug = "unplug = true, at = '3s'";
    for (policy, last_kw) in [("disconnect", 0.0), ("hold", 12.3), ("model", 40.0)] {
        let trace = run("modbus+tcp", &format!("on_stale = '{policy}'"), unplug).trace;
        assert_near(trace.at("store.p_kw", 5.0), 12.3, 1e-6);
        assert_near(trace.at("store.p_kw", 5.1), last_kw, 1e-6);
    }
    let output = lab("modbus+tcp", "on_stale = 'abort'", unplug).call("run . --bench bench.toml");
    assert_eq!(output.status, Some(3));
    assert_has(&output.stderr, &["store has no fresh readings at t = 5 s"]);
}
