"""The distributed method, with its local controllers as processes of their own."""

import json
import re

import pytest
import zmq

pytestmark = pytest.mark.long

NAMES = ["diesel1", "diesel2", "bess", "load2", "load3", "load4", "load5"]
NAMES += ["load9", "load10", "load11", "load12"]
RUN = "run distributed-dispatch --set expect= --set ems.local_timeout=2s"
MIDNIGHT = {"secs": 0, "nanos": 0}
APPLIANCE = {"available": True, "stored_kwh": 0, "wanted_kw": 0, "rooms_degc": [0, 0], "balance_kwh": 0}
OPENING = {"now": MIDNIGHT, "time": MIDNIGHT, "steps": [{"secs": 3600, "nanos": 0}], "base_kw": 1000}
OPENING |= {"tau": 1e6, "units": {}, "appliances": {"load2": APPLIANCE}}


def serve(lab, name, options=""):
    """The process, and its address."""
    process = lab.start(f"local distributed-dispatch {name} --listen 127.0.0.1:0 {options}")
    return process, process.stdout.readline().split("://")[1].strip()


def serve_all(lab, names):
    served = {name: serve(lab, name) for name in names}
    flags = [f"--set ems.local.{name}={address}" for name, (_, address) in served.items()]
    return {name: process for name, (process, _) in served.items()}, " ".join(flags)


def test_eleven_processes_give_the_result_of_one_and_keep_their_costs(lab):
    processes, flags = serve_all(lab, NAMES)
    lab.call(f"{RUN} --out inside")
    lab.call(f"{RUN} {flags} --out apart")
    inside, apart = lab.summary("inside"), lab.summary("apart")
    assert apart["ems"]["fallbacks"] == 0
    assert apart["digest"] == inside["digest"]

    assert [notice["kind"] for notice in apart["ems"]["notices"]] == ["costs-private"]
    own = [float(process.stdout.readline().split()[-1]) for process in processes.values()]
    whole = apart["ems"]["mean_objective"] + sum(own)
    assert abs(whole - inside["ems"]["mean_objective"]) < 1e-6
    assert sum(own) > 1000


def test_a_run_outlives_a_stopped_controller_and_takes_it_back(lab):
    processes, flags = serve_all(lab, ["bess", "diesel1"])
    address = re.search(r"bess=(\S+)", flags)[1]
    plans = "--set ems.plan_every=1h --set ems.horizon=2x1h --set ems.horizon_ends_every="
    run = lab.start(f"{RUN} {flags} {plans} --out run")
    assert "the plan from t = 0 s" in processes["bess"].stdout.readline()
    processes["bess"].kill()
    lost = next(line for line in run.stderr if "lost" in line)
    assert f"the local controller bess on {address}" in lost
    lab.start(f"local distributed-dispatch bess --listen {address}")
    lab.finish(run)

    rungs = lab.trace()["ems.rung"]
    assert max(rungs) >= 2
    assert rungs[-1] == 0
    assert lab.summary()["totals"]["unserved_kwh"] == 0


def test_the_wire_has_prices_and_schedules_in_turn_and_no_costs(lab):
    _, address = serve(lab, "load2")
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.rcvtimeo, socket.linger = 30_000, 0
        socket.connect(f"tcp://{address}")

        def ask(iteration, op, **fields):
            head = {"protocol": 1, "controller": "load2", "iteration": iteration, "op": op}
            socket.send_json(head | fields)
            return socket.recv_json()

        def node(price):
            return {"SchdAbsTm": {"time": [0], "val": [price]}}

        assert "no plan open" in ask(0, "commit")["error"]
        assert "error" not in ask(0, "open", opening=OPENING)
        assert "out of turn" in ask(2, "prices", DSCH3=node(0.1), DSCH4=node(0))["error"]
        answer = ask(1, "prices", DSCH3=node(0.1), DSCH4=node(0))
        assert set(answer) == {"iteration", "DSCH1", "DSCH2"}
        # With a huge tau it answers the price alone: 330 kW less 0.1 / (2 x 0.001).
        assert abs(answer["DSCH1"]["SchdAbsTm"]["val"][0] - 280) < 0.01
        committed = ask(2, "commit")
        assert set(committed["committed"]) == {"devices"}
        assert not re.search("cost|price|objective", json.dumps(committed))
        assert "out of range" in ask(0, "open", opening=OPENING | {"steps": []})["error"]
