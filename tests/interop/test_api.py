"""The HTTP API, the telemetry and the metrics, from plain HTTP, websockets and prometheus_client."""

import json
import socket
import tomllib

import openapi_spec_validator
import pytest
from conftest import SCENARIO, wait_until
from peers import ZmqBattery
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx
from room import Room
from websockets.sync.client import connect

PAUSED = ". --paused --out run"
# The EMS buys at 0.1 for half an hour and then at 0.5, so it would charge the store first.
MARKET = """
format = 1
duration = "1h"
bus.b1.kv = 0.4
source.grid = { bus = "b1", price_profile = "tariff" }
battery.store = { bus = "b1", kw = 100, capacity_kwh = 200, soc_pct = 50 }
load.plant = { bus = "b1", kw = 400, profile = "work" }
profile.tariff = { values = [0.1, 0.5], step = "30min", repeat = "1h" }
profile.work = { values = [1, 0.5], step = "30min", repeat = "1h" }
ems = { method = "mpc", cycle = "5min", horizon = "12x5min" }
"""


def test_the_description_is_valid_and_each_of_its_routes_exists(lab):
    room = Room(lab, PAUSED)
    openapi_spec_validator.validate(room.description)
    for route, methods in room.description["paths"].items():
        if "get" in methods and route.startswith("/api/"):
            room.get(route.removeprefix("/api/").format(device="store"))
    assert "no such route" in room.refusal(404, "GET", "nothing")
    assert "no such method" in room.refusal(405, "DELETE", "run")


def test_a_device_shows_its_nameplate_status_and_measurement(lab):
    room = Room(lab, PAUSED)
    assert {"name": "store", "kind": "battery", "controller": "manual"} in room.get("devices")
    plate = room.get("devices/store")
    assert (plate["bus"], plate["kw"], plate["kwh"]) == ("b1", 600, 600)
    room.control("store", p_set_kw=300, q_set_kvar=400)
    room.step("6min")
    measurement = room.get("devices/store/measurement")
    assert (measurement["t_s"], measurement["quality"]) == (360, "simulated")
    assert [measurement["values"][key] for key in ("p_kw", "q_kvar", "pf")] == approx([300, 400, 0.6])
    # 300 kW for six minutes is 5 % of 600 kWh.
    assert room.get("devices/store/status")["values"]["soc_pct"] == approx(45)
    assert room.get("devices/store/control")["values"]["q_set_kvar"] == 400


def test_history_gives_the_rows_or_their_means_with_the_extremes(lab):
    room = Room(lab, PAUSED)
    for p_kw in (100, 200):
        room.control("store", p_set_kw=p_kw)
        room.step("1s")
    rows = room.get("devices/store/history?signals=p_kw&from_s=0.9&to_s=1.2")
    assert (rows["t_s"], rows["values"]) == (
        approx([0.9, 1, 1.1, 1.2]),
        {"p_kw": approx([100, 100, 200, 200])},
    )
    thin = room.get("history?signals=store.p_kw&from_s=0.1&points=1")
    assert [thin[key]["store.p_kw"][0] for key in ("min", "values", "max")] == approx([100, 150, 200])
    assert "before `from_s`" in room.refusal(400, "GET", "history?from_s=2&to_s=1")


def test_pause_step_and_pace(lab):
    room = Room(lab, PAUSED + " --pace 0.001x")
    assert (room.get("run")["state"], room.call("POST", "run/step")["t_s"]) == ("paused", 0.1)
    assert "whole number of plant steps" in room.refusal(400, "POST", "run/step", {"for": "150ms"})
    assert room.call("POST", "run/resume")["state"] == "running"
    assert room.call("POST", "run/pause")["t_s"] <= 0.2
    assert room.call("PUT", "run/pace", {"pace": "max"})["pace"] == "max"
    room.call("POST", "run/resume")
    lab.finish(room.process)
    assert lab.summary()["simulated_s"] == 3600


def test_a_device_has_one_controller(lab):
    lab.write("scenario.toml", MARKET)
    room = Room(lab, PAUSED)
    order = {"set": {"p_set_kw": 7}, "controller": "mine"}
    assert "controlled by `ems`" in room.refusal(409, "POST", "devices/store/control", order)
    assert "only one controller" in room.refusal(
        409, "PUT", "devices/store/controller", {"controller": "mine"}
    )
    room.assign("store", "manual")
    room.assign("store", "mine")
    assert "only one controller" in room.refusal(
        409, "PUT", "devices/store/controller", {"controller": "ems"}
    )
    assert "controlled by `mine`" in room.refusal(409, "POST", "devices/store/control", {"set": order["set"]})
    room.call("POST", "devices/store/control", order)
    room.step("11min")
    assert room.value("store.p_kw") == approx(7)


def test_the_ems_plans_around_a_manual_device_and_takes_it_back(lab):
    lab.write("scenario.toml", MARKET)
    room = Room(lab, PAUSED)
    room.step("1min")
    room.assign("store", "manual")
    room.control("store", p_set_kw=20)
    room.step("5min")
    assert room.value("store.p_kw") == approx(20)
    assert room.get("devices/store/forecast")["plan"]["p_kw"] == approx([20] * 12)
    outlook = room.get("devices/plant/forecast")
    assert outlook["t_s"][:2] == [300, 600]
    assert outlook["forecast"]["demand_kw"] == approx([400] * 5 + [200] * 6 + [400])
    assert room.get("plan")["plan"]["units"]["grid"]["p_kw"][:6] == approx([380] * 5 + [180], abs=0.1)
    room.assign("store", "ems")
    room.step("25min")
    assert room.value("store.p_kw") > 50
    assert {cycle["rung"] for cycle in room.get("cycles")} == {"optimal"}


def test_faults_last_as_long_as_asked_and_every_action_replays(lab):
    lab.write("scenario.toml", MARKET)
    room = Room(lab, PAUSED)
    room.step("1min")
    assert room.call("PUT", "devices/plant/fault", {"kind": "trip", "for": "2s"})["fault"]["until_s"] == 62
    room.step("1min")
    room.assign("store", "manual")
    room.control("store", p_set_kw=33)
    room.step("10min")
    room.call("PUT", "devices/store/fault", {"kind": "trip"})
    room.step("1s")
    assert room.get("devices/store/status")["values"]["online"] == 0
    room.call("DELETE", "devices/store/fault")
    assert "has no fault" in room.refusal(409, "DELETE", "devices/store/fault")
    assert "cannot trip" in room.refusal(400, "PUT", "devices/b1/fault", {"kind": "trip"})
    room.step("10min")
    assert "store.p_set_kw = 33" in [event["text"] for event in room.get("events")]
    room.end()
    assert lab.trace()["total.unserved_kw"][60:64] == approx([0, 400, 400, 0])
    assert lab.summary()["digest"] in lab.call("replay run")
    # Another controller also has to leave the store alone.
    lab.call("replay run --set ems.horizon=6x5min --out other", 1)
    assert lab.trace("other")["store.p_kw"][700] == approx(33)


def test_a_short_circuit_and_a_breaker(lab):
    room = Room(
        lab, "lab-bench --paused --set plant.mode=dynamic --set fault.f1.bus=lab --set expect= --out run"
    )
    assert "is no [fault]" in room.refusal(400, "PUT", "devices/lab/fault", {"kind": "short-circuit"})
    room.control("tie", close=0)
    room.step("1s")
    assert (room.value("tie.closed"), room.value("tie.p_kw")) == (0, 0)
    room.call("PUT", "devices/f1/fault", {"kind": "short-circuit", "for": "50ms"})
    room.step("50ms")
    assert room.value("lab.v_pu") < 0.1
    room.step("2s")
    assert room.value("lab.v_pu") > 0.8


def test_the_emergency_stop_makes_devices_safe_even_while_paused(lab):
    device = ZmqBattery(lab.stack)
    lab.bench(f"zmq+tcp://{device.address}", "", "stepped = true")
    room = Room(lab, PAUSED + " --bench bench.toml --arm")
    room.step("5s")
    room.call("POST", "run/estop")
    assert "emergency stop, by an operator" in lab.finish(room.process, 3)
    sent = [request["set"]["p_set_kw"] for request in device.requests if request["op"] == "control"]
    assert (max(sent), sent[-1]) == (2.5, 0)


def test_a_run_with_a_real_armed_device_cannot_be_paused(lab):
    lab.bench(f"zmq+tcp://{ZmqBattery(lab.stack).address}")
    room = Room(lab, ". --bench bench.toml --arm --pace realtime --out run")
    for method, path, body in [
        ("POST", "pause", None),
        ("POST", "step", None),
        ("PUT", "pace", {"pace": "9x"}),
    ]:
        assert "store" in room.refusal(409, method, f"run/{path}", body)


def test_bindings_come_and_go_and_are_saved(lab):
    lab.write("bench.toml", "# Mine.\nformat = 1\n[device]\n")
    device = ZmqBattery(lab.stack)
    room = Room(lab, PAUSED + " --bench bench.toml --arm")
    room.step("1s")
    binding = {"link": {"url": f"zmq+tcp://{device.address}", "stepped": True}, "kw": 5}
    assert room.call("PUT", "bindings/store", binding)["saved_to"].endswith("bench.toml")
    assert "bound already" in room.refusal(409, "PUT", "bindings/store", binding)
    text = (lab.folder / "bench.toml").read_text()
    assert text.startswith("# Mine.") and tomllib.loads(text)["device"]["store"]["kw"] == 5
    lab.call("run . --bench bench.toml --duration 1s --out again")

    room.step("5s")
    # This device gives half of what it is asked for.
    assert room.value("store.p_kw") == approx(150)
    assert room.get("devices/store/measurement")["quality"] == "measured"
    assert [(one["device"], one["state"]) for one in room.get("bindings")] == [("store", "ok")]

    assert room.call("DELETE", "bindings/store")["safe_state"] == "confirmed"
    assert "is on no link" in room.refusal(404, "DELETE", "bindings/store")
    room.step("1s")
    assert room.value("store.p_kw") == approx(300)
    assert not tomllib.loads((lab.folder / "bench.toml").read_text()).get("device")
    room.end()
    assert lab.summary()["digest"] in lab.call("replay run")


def test_a_wrong_binding_changes_nothing(lab):
    room = Room(lab, PAUSED)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        link = {"url": f"modbus+tcp://127.0.0.1:{mute.getsockname()[1]}", "timeout": "50ms", "stepped": True}
        room.refusal(502, "PUT", "bindings/store", {"link": link, "kw": 5})
    assert "store" in room.refusal(400, "PUT", "bindings/stor", {"link": {"emulate": "zmq+tcp"}})
    assert "kwh" in room.refusal(400, "PUT", "bindings/store", {"link": {"emulate": "zmq+tcp"}, "kwh": 1})
    assert room.get("bindings") == [] and not (lab.folder / "run/bench-edited.toml").exists()


def test_an_unplugged_device_is_flagged_and_never_taken_for_a_reading(lab):
    room = Room(lab, PAUSED)
    saved = room.call("PUT", "bindings/store", {"link": {"emulate": "zmq+tcp", "timeout": "300ms"}})
    assert saved["saved_to"].endswith("bench-edited.toml")
    room.step("2s")
    room.call("PUT", "devices/store/fault", {"kind": "unplug"})
    qualities = []
    for _ in range(5):
        room.step("1s")
        qualities.append(room.get("devices/store/measurement")["quality"])
    assert (qualities[0], qualities[-1]) == ("held", "stale")


def test_a_subscription_chooses_signals_and_can_be_changed(lab):
    room = Room(lab, PAUSED)
    with connect(f"ws://{room.address}/ws?signals=*.soc_pct&rate_hz=100", proxy=None) as client:
        assert [row["name"] for row in json.loads(client.recv())["signals"]] == ["store.soc_pct"]
        assert json.loads(client.recv()) == {
            "type": "frame",
            "seq": 0,
            "t_s": 0,
            "dropped": 0,
            "values": [50],
        }
        for wrong, reason in [
            ({"rate_hz": 0}, "allowed: 0.01 to 100"),
            ({"signals": ["store.pkw"]}, "store.p_kw"),
        ]:
            client.send(json.dumps({"op": "subscribe", **wrong}))
            assert reason in json.loads(client.recv())["error"]
        client.send(json.dumps({"op": "subscribe", "signals": ["store.p_kw"], "status": True}))
        messages = {message["type"]: message for message in (json.loads(client.recv()) for _ in range(3))}
        assert (messages["frame"]["values"], messages["status"]["state"]) == (approx([300]), "paused")


def test_a_slow_client_loses_frames_is_told_so_and_does_not_hold_the_plant(lab):
    lab.write(
        "scenario.toml", SCENARIO + "".join(f"load.l{n} = {{ bus = 'b1', kw = 1.1 }}\n" for n in range(300))
    )
    room = Room(lab, ". --pace 10x --out run")
    wire = socket.socket()
    wire.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    wire.connect(("127.0.0.1", int(room.address.split(":")[1])))
    with connect(f"ws://{room.address}/ws?rate_hz=100", sock=wire, max_queue=1, close_timeout=0) as client:
        client.recv()
        stalled_at_s = room.get("run")["t_s"]
        wait_until(lambda: room.get("run")["t_s"] > stalled_at_s + 20)
        frames = [json.loads(client.recv()) for _ in range(60)]
    assert sum(frame["dropped"] for frame in frames) > 0
    assert [frame["seq"] - last["seq"] - 1 for last, frame in zip(frames, frames[1:], strict=False)] == [
        frame["dropped"] for frame in frames[1:]
    ]


@pytest.mark.parametrize("name", ["store", 'a "quoted" \\ name'])
def test_prometheus_reads_the_metrics(lab, name):
    lab.write("scenario.toml", SCENARIO.replace("battery.store", f"battery.'{name}'"))
    room = Room(lab, PAUSED)
    room.step("2s")
    families = text_string_to_metric_families(room.send("GET", "/metrics")[1].decode())
    samples = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    assert (samples["gridloop_steps_total",], samples["gridloop_simulated_seconds",]) == (20, 2)
    assert samples["gridloop_signal", name, "p_kw"] == approx(300)


def test_on_the_grid_the_ems_makes_room_for_a_manual_genset(lab):
    room = Room(lab, "grid-connected --paused --set expect= --out run")
    room.assign("genset", "Manual")
    room.control("genset", run=1, p_set_kw=30)
    room.step("2min")
    assert room.get("devices/genset/forecast")["plan"]["p_kw"][0] == approx(30)
    # Its contract allows no export.
    assert room.value("tie.p_kw") > -1


def test_transitions_do_without_a_manual_unit_and_follow_a_manual_breaker(lab):
    room = Room(lab, "planned-islanding --paused --set expect= --out run")
    room.assign("battery", "manual")
    room.control("battery", p_set_kw=0)
    for _ in range(180):
        if room.step("1s") and not room.value("tie.closed"):
            break
    assert [room.value(name) for name in ("genset.online", "tie.closed")] == [1, 0]
    room.assign("tie", "manual")
    room.control("tie", island_request=0)
    room.step("1min")
    assert room.value("ems.mode") == 2


def test_a_trip_that_is_reset_is_no_fault_any_more(lab):
    room = Room(lab, PAUSED)
    room.call("PUT", "devices/store/fault", {"kind": "trip"})
    room.control("store", trip=0)
    assert room.get("run")["faults"] == {}


def test_a_run_can_be_ended_while_it_waits_for_its_controller(lab):
    room = Room(lab, ". --controller 127.0.0.1:0 --set ems.wait_limit=1h --out run")
    wait_until(lambda: room.get("run")["silent_s"] > 0.3)
    assert "end of the run" in room.end()


def test_a_device_can_go_back_to_the_link_that_it_was_the_last_to_leave(lab):
    room = Room(lab, "lab-bench --paused --bench loopback --out run")
    room.call("DELETE", "bindings/pv")
    room.call("PUT", "bindings/pv", {"link": "zmq", "kw": 3})
    room.step("2s")
    assert room.get("devices/pv/measurement")["quality"] == "measured"
