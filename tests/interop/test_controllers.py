"""pyzmq as the controller, and the two examples."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import zmq
from conftest import GRIDLOOP, PATIENCE_S, resident_kb

EXAMPLES = {
    "python": [sys.executable, Path(__file__).parents[2] / "examples/controller.py"],
    "rust": [os.path.join(os.path.dirname(GRIDLOOP), "examples/controller")],
}


class Client:
    def __init__(self, lab, address):
        self.socket = lab.stack.enter_context(zmq.Context.instance().socket(zmq.REQ))
        self.socket.rcvtimeo, self.socket.linger = 1000 * PATIENCE_S, 0
        self.socket.connect(address)

    def ask(self, op, **request):
        self.socket.send_json({"op": op, **request})
        return self.socket.recv_json()

    def hello(self):
        return self.ask("hello", protocol=1, name="tester")

    def steps(self, state, until):
        """Asks the battery for as many kW as the step's number."""
        while not state["done"] and state["step"] < until:
            state = self.ask("step", step=state["step"], set={"store.p_set_kw": state["step"]})
        return state


def test_both_examples_hold_the_import_and_give_the_same_run(lab):
    for name, command in EXAMPLES.items():
        process, address = lab.await_controller(f"lab-bench --out {name}")
        subprocess.run([*command, address], check=True, timeout=PATIENCE_S)
        lab.finish(process)
        trace = lab.trace(name)
        assert [trace["tie.p_kw"][t_s] for t_s in (5, 590, 1800)] == pytest.approx([3] * 3, abs=0.01)
    assert lab.summary("python")["digest"] == lab.summary("rust")["digest"]


def test_lockstep_waits_for_a_late_and_a_restarted_controller(lab):
    process, address = lab.await_controller(". --duration 60s --out run")
    first = Client(lab, address)
    state = first.hello()
    assert (state["step"], state["t_s"], state["cycle_s"], state["lockstep"]) == (0, 0, 1, True)
    assert {"name": "store.p_kw", "unit": "kW", "command": False} in state["signals"]
    first.steps(state, 20)
    second = Client(lab, address)
    state = second.steps(second.hello(), 1000)
    assert (state["t_s"], state["reason"]) == (60, None)
    lab.finish(process)
    assert lab.trace()["store.p_kw"][1::10] == pytest.approx(range(60), abs=1e-6)
    assert lab.summary()["ems"]["cycles"] == 60


@pytest.mark.parametrize("silent_from", [10, 50])
def test_silence_ends_the_run_and_names_the_peer_and_the_step(lab, silent_from):
    process, address = lab.await_controller(". --duration 60s --out run --set ems.wait_limit=3s")
    client = Client(lab, address)
    client.steps(client.hello(), silent_from)
    client.socket.close()
    assert f'the controller "tester" on {address[6:]} did not answer step {silent_from}' in lab.finish(
        process, 3
    )
    assert lab.trace()["t_s"][-1] == lab.summary()["simulated_s"] == silent_from


@pytest.mark.parametrize(("policy", "last_kw"), [("hold", 9), ("safe-rule", 0)])
def test_silence_falls_back_if_so_configured(lab, policy, last_kw):
    options = f"--set ems.wait_limit=3s --set ems.on_silence={policy}"
    process, address = lab.await_controller(f". --duration 60s --out run {options}")
    client = Client(lab, address)
    client.steps(client.hello(), 10)
    lab.finish(process)
    assert lab.summary()["ems"]["fallbacks"] == 50
    assert lab.trace()["store.p_kw"][-1] == pytest.approx(last_kw, abs=1e-6)


def test_a_paced_run_goes_on_and_takes_late_commands(lab):
    process, address = lab.await_controller(". --pace 20x --out run")
    client = Client(lab, address)
    state = client.hello()
    for _ in range(3):
        state = client.ask("step", step=state["step"])
    state = client.ask("step", step=0, set={"store.p_set_kw": -7})
    for _ in range(3):
        state = client.ask("step", step=state["step"])
    assert state["values"]["store.p_kw"] == pytest.approx(-7)
    assert client.ask("end")["done"]
    assert "ends the run" in lab.finish(process)


def test_bad_requests_are_refused_and_memory_stays_flat(lab):
    process, address = lab.await_controller(". --duration 5s --out run")
    client = Client(lab, address)
    refusals = [
        (b"", "EOF"),
        (b"\xff\xfe", "expected value"),
        (b"[1]", "a request is a JSON object"),
        (b"[" * 100_000, "recursion limit"),
        (b" " * 3_000_000, "allowed: up to 1048576"),
        (b'{"op": "fly"}', "unknown variant `fly`"),
        (b'{"op": "hello", "protocol": 2}', "`protocol` must be 1"),
        (b'{"op": "hello", "protocol": 1, "signals": ["moon.*"]}', "matches no signal"),
        (b'{"op": "step", "step": 7}', "step 7 is not the one that is open"),
        (b'{"op": "step", "step": 0, "sett": {}}', "unknown field `sett`"),
        (b'{"op": "step", "step": 0, "set": {"store.p_set": 1}}', "store.p_set_kw"),
        (b'{"op": "step", "step": 0, "set": {"store.p_kw": 1}}', "is no command"),
        (b'{"op": "step", "step": 0, "set": {"store.p_set_kw": NaN}}', "expected value"),
        (b'{"op": "step", "step": 0, "set": {"store.p_set_kw": "1"}}', "is not a number"),
        (b'{"op": "step", "step": 0, "set": {"store.p_set_kw": 1, "store.trip": 2}}', "allowed: 0 to 1"),
    ]
    sizes = []
    for _ in range(100):
        for message, reason in refusals:
            client.socket.send(message)
            assert reason in client.socket.recv_json()["error"]
        sizes.append(resident_kb(process))
    assert sizes[-1] - sizes[9] < 20_000, "of the 270 MB that came in between"
    assert client.ask("step", step=0)["values"]["store.p_kw"] == pytest.approx(300)
    assert client.steps(client.hello(), 1000)["done"]
    lab.finish(process)
