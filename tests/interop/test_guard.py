"""Nothing is written unarmed, and every ending leaves the device safe."""

import itertools
import signal
import socket

import pytest
import zmq
from conftest import wait_until
from peers import MAP, Cable, Unit, ZmqBattery, background, battery, serve_tcp, word

LIVE = word(-2500)
RUN = "run . --bench bench.toml --out run"
SCPI = """
start = "OUTP ON"
safe = "OUTP OFF"
revert.command = "WDOG {}"
set.p_set_kw = { command = "POW {}", read_back = "POW?", scale = 0.001, decimals = 0 }
read.p_kw = { query = "MEAS?", field = 1, scale = 0.001 }
"""


class Instrument:
    def __init__(self, stack):
        self.listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.listener.settimeout(0.05)
        self.url, self.lines, self.power = f"scpi+tcp://127.0.0.1:{self.listener.getsockname()[1]}", [], "0"
        background(stack, self.converse)

    def converse(self):
        try:
            stream = self.listener.accept()[0]
        except TimeoutError:
            return
        with stream, stream.makefile() as lines:
            for line in map(str.strip, lines):
                self.lines.append(line)
                self.power = line.removeprefix("POW ") if line.startswith("POW ") else self.power
                answers = {"*IDN?": "Maker,Load,1,2", "POW?": self.power, "MEAS?": f"230.0,{self.power} W"}
                if line in answers:
                    stream.sendall(f"{answers[line]}\r\n".encode())

    def commands(self):
        return [line for line in self.lines if not line.endswith("?")]


@pytest.mark.parametrize("wire", ["tcp", "rtu", "zmq", "scpi"])
def test_unarmed_the_device_is_read_and_never_written(lab, wire):
    unit, patient = battery(), "timeout = '5s'"
    heard = lambda: (unit.reads, unit.writes)  # noqa: E731
    if wire == "zmq":
        device = ZmqBattery(lab.stack)
        lab.bench(f"zmq+tcp://{device.address}", "", patient)
        heard = lambda: (device.requests, [one for one in device.requests if one["op"] == "control"])  # noqa: E731
    elif wire == "scpi":
        instrument = Instrument(lab.stack)
        lab.bench(instrument.url, SCPI, patient)
        heard = lambda: (instrument.lines, instrument.commands())  # noqa: E731
    else:
        place = serve_tcp(lab.stack, unit) if wire == "tcp" else Cable(lab.stack, unit).path
        lab.bench(f"modbus+{wire}://{place}", MAP, patient)

    assert "nothing is written without --arm" in lab.call(f"{RUN} --duration 30s")
    reads, writes = heard()
    assert len(reads) > 30 and writes == []
    trace = lab.trace()
    assert [trace["store.p_kw"][-1], trace["store.read_p_kw"][-1]] == pytest.approx([300, 0])
    assert lab.summary()["links"]["wire"]["devices"]["store"]["safe_state"] == "untouched"

    lab.call("run . --bench bench.toml --out armed --duration 1s --arm")
    assert heard()[1] != []


def test_an_instrument_is_started_after_its_setpoint_and_switched_off_last(lab):
    instrument = Instrument(lab.stack)
    lab.bench(instrument.url, SCPI, "stepped = true\ntimeout = '5s'")
    lab.call(f"{RUN} --arm --duration 2s")
    assert instrument.commands() == ["WDOG 10", "POW 2500", "OUTP ON", "WDOG 10", "POW 0", "OUTP OFF"]
    assert lab.trace()["store.p_kw"][-1] == pytest.approx(300)


@pytest.fixture
def unit(lab):
    unit = battery()
    stop_button = "read.estop = { address = 30, type = 'u16' }"
    lab.bench(
        f"modbus+tcp://{serve_tcp(lab.stack, unit)}",
        MAP + stop_button,
        "every = '100ms'\ntimeout = '5s'\nstale_after = '1min'",
    )
    return unit


def assert_left_safe(lab, unit, reason):
    assert LIVE in unit.written(10) and unit.written(10)[-1] == 0
    assert set(unit.written(11)) == {10}, "its timer stays armed"
    summary = lab.summary()
    assert reason in summary.get("reason", "")
    assert summary["links"]["wire"]["devices"]["store"]["safe_state"] == "confirmed"
    assert lab.trace()["t_s"][-1] == pytest.approx(summary["simulated_s"], abs=0.1)


def test_safe_at_the_normal_end(lab, unit):
    lab.call(f"{RUN} --arm --duration 1s")
    assert_left_safe(lab, unit, "")


def test_safe_after_an_error(lab, unit):
    error = lab.call(f"{RUN} --arm --pace realtime --controller 127.0.0.1:0 --set ems.wait_limit=3s", 3)
    assert "no controller joined" in error
    assert_left_safe(lab, unit, "no controller joined")


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1"])
def test_safe_after_a_signal(lab, unit, name):
    process = lab.start(f"{RUN} --arm --pace realtime")
    wait_until(lambda: LIVE in unit.written(10))
    process.send_signal(signal.Signals[name])
    lab.finish(process, 3)
    assert_left_safe(lab, unit, "emergency stop" if name == "SIGUSR1" else "interrupted")


def test_safe_after_two_signals_at_once(lab, unit):
    process = lab.start(f"{RUN} --arm --pace realtime")
    wait_until(lambda: LIVE in unit.written(10))
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGTERM)
    lab.finish(process, 3)
    assert unit.written(10)[-1] == 0


def test_safe_after_a_stop_button(lab, unit):
    process = lab.start(f"{RUN} --arm --pace realtime")
    wait_until(lambda: LIVE in unit.written(10))
    unit.registers[30] = 1
    lab.finish(process, 3)
    assert_left_safe(lab, unit, "emergency stop, by store")


def test_safe_after_the_controllers_emergency_stop(lab, unit):
    process, address = lab.await_controller(". --bench bench.toml --out run --arm --pace realtime")
    wait_until(lambda: LIVE in unit.written(10))
    with zmq.Context() as context, context.socket(zmq.REQ) as peer:
        peer.rcvtimeo, peer.linger = 20_000, 0
        peer.connect(address)
        peer.send_json({"op": "estop"})
        assert peer.recv_json()["done"]
    lab.finish(process, 3)
    assert_left_safe(lab, unit, "emergency stop, by the controller")


def test_a_killed_run_leaves_the_timer_armed(lab, unit):
    process = lab.start(f"{RUN} --arm --pace realtime")
    wait_until(lambda: LIVE in unit.written(10))
    process.kill()
    assert unit.writes[0] == (11, 10), "the timer is set before the first setpoint"
    assert unit.registers[11] == 10


def stepped(lab, unit, points=MAP):
    lab.bench(
        f"modbus+tcp://{serve_tcp(lab.stack, unit)}", points, "stepped = true\ntimeout = '5s'\nretry = '1s'"
    )


@pytest.mark.parametrize("event", ["trip=store", "trip=grid"])
def test_a_unit_that_is_off_the_bus_is_sent_its_safe_power(lab, event):
    unit = battery()
    stepped(lab, unit)
    lab.call(f"{RUN} --arm --duration 4s --set event.out.at=1.5s --set event.out.{event}")
    assert unit.written(10) == [LIVE, 0, 0]
    assert lab.trace()["store.sent_p_set_kw"][21] == 0


def test_a_battery_is_not_asked_past_its_limit_of_charge(lab):
    unit = battery()
    stepped(lab, unit)
    lab.call(f"{RUN} --arm --duration 3s --set battery.store.soc_min_pct=70 --set battery.store.soc_pct=80")
    assert lab.trace()["store.sent_p_set_kw"][11:] == [0] * 20


def test_nothing_is_written_to_a_device_that_is_stopped_or_reads_badly(lab, unit):
    unit.registers[30] = 1
    assert "emergency stop" in lab.call(f"{RUN} --arm --duration 3s", 3)
    unit.registers[30] = 0
    lab.call("run . --bench bench.toml --arm --duration 3s --set bench.device.store.read.soc_pct.max=50")
    assert unit.writes == []


def test_a_device_that_begins_to_read_badly_is_held_safe(lab):
    unit = Unit(behave=lambda registers: registers.update({20: 30000 * (len(unit.reads) > 5)}))
    stepped(lab, unit)
    lab.call(f"{RUN} --arm --duration 20s")
    assert unit.written(10)[0] == LIVE and set(unit.written(10)[1:]) == {0} and len(unit.written(10)) > 5


def test_the_slew_limit_holds_across_refusals(lab):
    unit = battery()
    follow = unit.behave

    def refuse_at_first(registers):
        unit.refuses = {10} if len(unit.reads) < 20 else set()
        follow(registers)

    unit.behave = refuse_at_first
    stepped(lab, unit, MAP.replace("1000", "0.5"))
    lab.call(f"{RUN} --arm --duration 20s")
    watts = [-((value ^ 0x8000) - 0x8000) for value in unit.written(10)[:-1]]
    assert watts[-1] == 2500 and max(b - a for a, b in itertools.pairwise([0, *watts])) == 500


def test_a_refused_constant_does_not_keep_the_safe_setpoint_back(lab):
    unit = Unit(behave=lambda registers: unit.refuses.update({9} if registers[10] else ()))
    stepped(lab, unit, MAP + "constant.remote = { address = 9, type = 'u16', value = 1 }")
    assert "not confirmed" in lab.call(f"{RUN} --arm --duration 2s", 3)
    assert unit.written(10)[0] == LIVE and unit.registers[10] == 0


def test_benches_that_could_do_harm_are_refused(lab, unit):
    assert "without its stop button" in lab.call(f"{RUN} --set bench.device.store.on_stale=hold", 2)
    assert "could not be refreshed" in lab.call(f"{RUN} --arm --pace 0.01x", 3)
    devices = "device.battery = { link = 'a', kw = 1 }\ndevice.pv = { link = 'b', kw = 1 }"
    for url, reason in [
        ("tcp://127.0.0.1:1", "has the address of battery"),
        ("rtu://port", "port of link a"),
    ]:
        links = f"link.a.url = 'sunspec+{url}'\nlink.b.url = 'sunspec+{url}'"
        lab.write("two.toml", f"format = 1\n{links}\n{devices}")
        assert reason in lab.call("check lab-bench --bench two.toml", 2)
    assert unit.writes == []
