"""What the gateway does for every protocol: limits, quality, timers, reconnection, and its file."""

import json
import re
import time
from pathlib import Path

import pytest
from conftest import free_port, wait_until
from field_devices import Dimmer, Lamps, Mosquitto
from gateway import Gateway, start

pytestmark = pytest.mark.long

AT = f'topic = "{Dimmer.TOPIC}"'
PLUG = f"""
read.p_kw = {{ {AT}, path = "meter.power", scale = 0.001, ask = "{{}}" }}
set.demand_kw = {{ {AT}, path = "brightness", scale = 0.008, step = 100, min = 0, max = 1.5 }}
set.run = {{ {AT}, path = "state", on_above = 0.5, min = 0, max = 1 }}
"""
LAMP = "read.light.lamps = [0]\nset.light = { lamps = [0], min = 0, max = 100 }"


@pytest.fixture
def plug(lab):
    broker = Mosquitto(lab)
    return broker, Dimmer(lab.stack, broker.port), Gateway(lab, f"mqtt://127.0.0.1:{broker.port}", PLUG)


@pytest.fixture
def lamp(lab):
    lamps = Lamps(lab.stack, 1)
    return lamps, Gateway(lab, f"dali://127.0.0.1:{lamps.port}", LAMP, "timeout_s = 1")


def test_only_what_the_owner_allows_is_written(plug):
    _, dimmer, gateway = plug
    for keys, reason in [
        ({"set": {"run": 1, "demand_kw": 1.6}}, "allowed: 0 to 1.5"),
        ({"set": {"run": 1}, "safe": {"run": -1}}, "allowed: 0 to 1"),
        ({"set": {"run": 1, "colour": 1}}, "has no set.colour"),
        ({"set": {"run": 1}, "revert_s": 5}, "needs a value in `safe`"),
        ({"set": {"demand_kw": 0.8}, "safe": {"demand_kw": 0.1}}, "none of its steps"),
        ({"set": {"run": float("nan")}}, "finite numbers"),
        ({"set": {"run": 10**400}}, "finite numbers"),
        ({"set": [1]}, "finite numbers"),
        ({"set": {"run": 1}, "revert_s": "5"}, "a number from 0"),
        ({"set": {"run": 1}, "revert": 5}, "unknown key `revert`"),
        ({"device": ["other"]}, "is no device; the gateway has store"),
        ({"protocol": 2}, "`protocol` must be 1"),
    ]:
        assert reason in gateway.ask("control", **keys)["error"]
    for body in (b"\xff{", b"[]", b"[" * 100_000, b" " * 2_000_000):
        gateway.socket.send(body)
        assert "JSON object" in gateway.socket.recv_json()["error"]
    assert dimmer.commands == []
    # The nearest step, 1.6 kW, would pass the limit.
    assert gateway.control(demand_kw=1.5, run=0) == {"applied": {"demand_kw": 1.5, "run": 0}}
    assert dimmer.commands == [{"brightness": 100}, {"state": "OFF"}]


def test_a_setpoint_that_is_not_taken_reads_back_as_the_device_has_it(plug):
    _, dimmer, gateway = plug
    dimmer.is_deaf = True
    assert gateway.control(demand_kw=0.8, run=0) == {"applied": {"demand_kw": 0, "run": 1}}


def test_a_report_from_before_a_command_does_not_confirm_it(plug):
    _, dimmer, gateway = plug
    assert gateway.control(run=0) == {"applied": {"run": 0}}
    dimmer.is_mute = True
    assert "since the command" in gateway.ask("control", set={"run": 1}, safe={"run": 0})["error"]
    # It is on, and the last that it said is that it was off.
    dimmer.is_deaf = True
    assert "since the command" in gateway.ask("control", set={"run": 0}, safe={"run": 0})["error"]
    assert dimmer.state["state"] == "ON"
    dimmer.is_mute = dimmer.is_deaf = False
    wait_until(lambda: dimmer.state["state"] == "OFF")


def test_a_failed_setpoint_keeps_back_later_ones_unless_they_are_safe(lab):
    lamps = Lamps(lab.stack, 1)
    points = f"{LAMP}\nset.dead = {{ lamps = [5], min = 0, max = 100 }}"
    gateway = Gateway(lab, f"dali://127.0.0.1:{lamps.port}", points)
    assert "lamp 5" in gateway.control(dead=1, light=100)["error"] and lamps.levels() == [0]
    gateway.control(light=100)
    safe = {"dead": 0, "light": 0}
    assert "lamp 5" in gateway.ask("control", set=safe, safe=safe)["error"] and lamps.levels() == [0]


def test_a_large_group_is_made_safe_beside_a_reading_that_hangs(lab):
    lamps = Lamps(lab.stack, 33)
    points = f"read.other.lamps = [32]\nset.light = {{ lamps = {list(range(32))}, min = 0, max = 100 }}"
    gateway = Gateway(lab, f"dali://127.0.0.1:{lamps.port}", points, "timeout_s = 0.5")
    assert "applied" in gateway.ask("control", set={"light": 100}, safe={"light": 0}, revert_s=1000)
    lamps.frame_s, lamps.hangs_on = 0.01, 32
    gateway.await_error("is down")
    gateway.stop()
    assert lamps.levels() == [0] * 33


def test_a_silent_server_is_logged_once_and_so_is_its_return(lab):
    lamps = Lamps(lab.stack, 1)
    lamps.hangs_on = 0
    gateway = Gateway(lab, f"dali://127.0.0.1:{lamps.port}", "read.light.lamps = [0]", "timeout_s = 0.2")
    # Long enough for three more attempts.
    time.sleep(2.5)
    lamps.hangs_on = None
    gateway.await_value("light", 0)
    said = gateway.stop()
    assert (said.count("no answer in time"), said.count("connected")) == (1, 2), said


def test_readings_that_are_bad_or_old_are_withheld(lab, plug):
    _, dimmer, gateway = plug
    found = json.loads(lab.call(f"probe {gateway.url}?device=store --json"))
    assert "p_kw quality" in json.dumps(found)
    dimmer.state["meter"] = {"power": None}
    gateway.await_error("which is no number")
    dimmer.state["meter"] = {"power": float("inf")}
    gateway.await_error("no finite number")
    dimmer.state["meter"] = {"power": "250"}
    gateway.await_value("p_kw", 0.25)
    dimmer.client.disconnect()
    gateway.await_error(f"nothing has come for it on {Dimmer.TOPIC} in 2.15 s")


def test_a_restarted_broker_is_found_again_and_its_refusal_is_named(plug):
    broker, dimmer, gateway = plug
    broker.stop()
    gateway.await_error("link field is down")
    assert "link field is down" in gateway.control(demand_kw=0.8)["error"]
    broker.start("allow_anonymous false")
    gateway.await_error("the broker refuses: Not authorized")
    broker.stop()
    broker.start()
    gateway.await_value("p_kw", 0)
    assert dimmer.commands == []


def test_the_timer_makes_a_device_safe_even_if_it_runs_out_while_the_link_is_down(lamp):
    lamps, gateway = lamp
    gateway.ask("control", set={"light": 100}, safe={"light": 10.1}, revert_s=0.2)
    wait_until(lambda: lamps.levels() == [170])
    gateway.ask("control", set={"light": 100}, safe={"light": 0}, revert_s=1000)
    lamps.hangs_up = True
    gateway.await_error("is down")
    assert "is down" in gateway.ask("control", set={"light": 90}, safe={"light": 0}, revert_s=0.01)["error"]
    assert lamps.levels() == [254]
    lamps.hangs_up = False
    wait_until(lambda: lamps.levels() == [0])


@pytest.mark.parametrize(("hangs_up", "status", "level"), [(False, 0, 0), (True, 3, 254)])
def test_a_stopped_gateway_makes_its_devices_safe_or_says_that_it_could_not(lamp, hangs_up, status, level):
    lamps, gateway = lamp
    gateway.ask("control", set={"light": 100}, safe={"light": 0}, revert_s=1000)
    lamps.hangs_up = hangs_up
    assert ("NOT CONFIRMED SAFE: store.light" in gateway.stop(status)) == hangs_up
    assert lamps.levels() == [level]


def test_a_token_is_asked_for(lab):
    url = f"dali://127.0.0.1:{Lamps(lab.stack, 1).port}"
    gateway = Gateway(lab, url, LAMP, top="token_env = 'SECRET'", SECRET="sesame-0123456789")
    for keys in ({}, {"token": "sesame"}, {"token": "\ud800"}):
        assert gateway.ask("measure", **keys) == {"error": "the token is missing or wrong"}
    assert gateway.ask("measure", token="sesame-0123456789") == {"values": {"light": 0}}


@pytest.mark.parametrize("scheme", ["bacnet", "dali", "dlms", "iec61850", "mqtt"])
def test_a_device_that_is_not_there_is_named(lab, scheme):
    place = {
        "bacnet": "object = 'analog-input', instance = 1",
        "dali": "lamps = [0]",
        "dlms": "obis = '1-0:1.7.0'",
        "iec61850": "object = 'A/MMXU1.TotW'",
        "mqtt": "topic = 'a'",
    }[scheme]
    port = free_port()
    gateway = Gateway(lab, f"{scheme}://127.0.0.1:{port}", f"read.p_kw = {{ {place} }}", "timeout_s = 0.3")
    assert f"link field is down: 127.0.0.1:{port}: " in gateway.ask("measure")["error"]
    gateway.stop()


LINK = "link.a.url = 'mqtt://127.0.0.1:1'\ndevice.d.link = 'a'\n"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "device is missing"),
        ("listen = '0.0.0.0:5556'", "needs token_env"),
        ("token_env = 'NOT_SET_ANYWHERE'", "is not set"),
        ("link.a.url = 'modbus://127.0.0.1'", "with one of bacnet, dali, dlms, iec61850, mqtt"),
        ("link.a.url = 'mqtt://me:hush@127.0.0.1'", "belongs in the keys username and password_env"),
        ("device.d.link = 'a'", "device.d.link = 'a' is no link"),
        (LINK + "device.d.read.p = { topic = 'a', scael = 2 }", "did you mean scale?"),
        (LINK + "device.d.read.p = { topic = 'a/#' }", "without + or #"),
        (LINK + "device.d.read.p = { topic = 'a', path = '$[' }", "is no JSON path"),
        (LINK + "device.d.set.p = { topic = 'a', command_topic = 'a', min = 0, max = 1 }", "confirm itself"),
        (LINK + "device.d.set.p = { topic = 'a', min = 0 }", "device.d.set.p.max is missing"),
    ],
)
def test_a_wrong_file_is_explained(lab, text, reason):
    said = lab.finish(start(lab, text, "--check"), 2)
    assert reason in said and "gateway.toml" in said and "hush" not in said


def test_the_files_in_the_manual_are_read(lab):
    manual = (Path(__file__).parents[2] / "docs/gateways.md").read_text()
    blocks = [block for block in re.findall("```toml\n(.*?)```", manual, re.S) if "[link." in block]
    said = lab.finish(start(lab, "".join(blocks).replace("format = 1\n", ""), "--check", METER_PASSWORD="x"))
    assert len(said.splitlines()) == len(blocks) == 5
