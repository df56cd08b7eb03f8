"""pyzmq as a device."""

import itertools
import json

import pytest
from peers import ZmqBattery

RUN = "run . --bench bench.toml --arm --out run"


def test_the_loop_closes_and_a_restarted_device_is_found_again(lab):
    def restart_once(request, reply):
        return None if request["op"] == "measure" and request["t_ns"] == 3 * 10**9 else reply

    device = ZmqBattery(lab.stack, restart_once)
    lab.bench(f"zmq+tcp://{device.address}", "", "stepped = true\ntimeout = '2s'")
    assert "store answers again" in lab.call(f"{RUN} --duration 6s")
    link = lab.summary()["links"]["wire"]
    assert (link["transport"], link["exchanges"], link["timeouts"]) == ("zmq", 5, 1)
    assert lab.trace()["store.p_kw"][-1] == pytest.approx(150)
    control = next(request for request in device.requests if request["op"] == "control")
    assert (control["device"], control["safe"]["p_set_kw"], control["revert_s"]) == ("store", 0, 10)


def test_bad_answers_are_counted_and_never_reach_the_plant(lab):
    def reading(request, **values):
        return json.dumps({"seq": request["seq"], "values": {"q_kvar": 0, "soc_pct": 40, **values}}).encode()

    faults = [
        lambda request: b"\xff{",
        lambda request: b"[]",
        lambda request: reading(request),
        lambda request: reading(request, p_kw=float("nan")),
        lambda request: reading(request, p_kw=1e300),
        lambda request: reading(request, p_kw=1, soc_pct=250),
        lambda request: reading(request, p_kw="1"),
        lambda request: reading(request, p_kw=1, **{"x" * 2_000_000: 1}),
    ]
    turns = itertools.chain.from_iterable((None, None, None, fault) for fault in faults)

    def meddle(request, reply):
        fault = next(turns, None) if request["op"] == "measure" else None
        return fault(request) if fault else reply

    lab.bench(f"zmq+tcp://{ZmqBattery(lab.stack, meddle).address}", "", "stepped = true\ntimeout = '10s'")
    output = lab.call(f"{RUN} --duration 40s")
    for reason in ["p_kw is missing", "soc_pct = 250.0 is outside 0 to 100", "allowed: up to 1048576"]:
        assert reason in output
    assert lab.summary()["links"]["wire"]["errors"] == len(faults)
    assert lab.trace()["store.p_kw"][1:] == pytest.approx([150] * 400)
