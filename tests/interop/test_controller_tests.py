"""The bundled controller tests under an external controller, whole and with one command taken away."""

import sys
from pathlib import Path

import pytest
import zmq

sys.path.insert(0, str(Path(__file__).parents[2] / "examples"))
from transitions import Controller, run  # noqa: E402

pytestmark = pytest.mark.long

TESTS = [
    ("grid-connected", "battery.p_set_kw", "import_limit"),
    ("planned-islanding", "battery.p_set_kw", "leaves"),
    ("unplanned-islanding", "tie.close", "stops_feeding_the_grid"),
    ("reconnection", "battery.p_set_kw", "rejoins"),
    ("black-start", "genset.run", "supply"),
    ("link-loss", "genset.run", "import_limit"),
    ("late-solver", "battery.p_set_kw", "import_limit"),
]


def start(lab, name):
    patience = "--set bench.link.rs485.timeout=2s" if name == "link-loss" else ""
    return lab.await_controller(f"{name} --out run {patience}")


@pytest.mark.parametrize("name", [test[0] for test in TESTS])
def test_the_example_passes_and_its_run_replays(lab, name):
    process, address = start(lab, name)
    run(address, Controller().decide)
    assert "0 failed, 0 skipped" in lab.finish(process)
    assert lab.summary()["digest"] in lab.call("replay run")


@pytest.mark.parametrize(("name", "forgotten", "expectation"), TESTS)
def test_a_forgetful_controller_fails(lab, name, forgotten, expectation):
    process, address = start(lab, name)
    whole = Controller()
    run(
        address,
        lambda *state: {key: value for key, value in whole.decide(*state).items() if key != forgotten},
    )
    assert f"FAILED   {expectation}:" in lab.finish(process, 1)


def test_quitting_early_passes_nothing(lab):
    process, address = start(lab, "reconnection")
    with zmq.Context() as context, context.socket(zmq.REQ) as peer:
        peer.rcvtimeo, peer.linger = 20_000, 0
        peer.connect(address)
        peer.send_json({"op": "end"})
        assert peer.recv_json()["done"]
    assert "expected   0 passed" in lab.finish(process, 1)
