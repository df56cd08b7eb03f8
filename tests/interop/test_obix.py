"""The oBIX objects, found from the lobby as a client finds them."""

from urllib.parse import urljoin
from xml.etree import ElementTree

import pytest
from pytest import approx
from room import Room
from test_access import SECRETS, TOKENS

STORE = "/obix/devices/store/"


@pytest.fixture
def room(lab):
    return Room(lab, ". --paused --out run")


def ask(room, method, path, body=None):
    status, text = room.send(method, path, body)
    root = ElementTree.fromstring(text)
    assert status == 200 and root.tag.startswith("{http://obix.org/ns/schema/1.0}")
    return root


def named(parent, name):
    return parent.find(f"*[@name='{name}']")


def follow(room, parent, name, method="GET", body=None):
    return ask(room, method, urljoin(parent.get("href"), named(parent, name).get("href")), body)


def test_a_client_finds_a_battery_commands_it_and_reads_its_history(room):
    lobby = ask(room, "GET", "/obix")
    assert named(follow(room, lobby, "about"), "productName").get("val") == "gridloop"
    store = follow(room, follow(room, lobby, "devices"), "store")
    setpoint = named(store, "p_set_kw")
    assert setpoint.get("unit") == "obix:units/kilowatt"
    assert float(setpoint.get("max")) == room.get("devices/store")["signals"]["p_set_kw"]["max"]
    order = '<obj is="obix:WritePointIn"><real name="value" val="600"/></obj>'
    assert follow(room, setpoint, "writePoint", "POST", order).get("val") == "600"
    room.step("6min")
    assert ask(room, "PUT", f"{STORE}p_set_kw", '<real val="-1.5e2"/>').get("val") == "-150"
    room.step("1s")
    assert float(follow(room, store, "p_kw").get("val")) == approx(-150)

    history = follow(room, named(store, "soc_pct"), "history")
    assert named(history, "count").get("val") == "3611"
    wanted = '<abstime name="start" val="1970-01-01T01:03:00+01:00"/><abstime name="end" null="true"/>'
    found = follow(room, history, "query", "POST", f'<obj><int name="limit" val="2"/>{wanted}</obj>')
    records = [[part.get("val") for part in record] for record in named(found, "data")]
    # 600 kW for three minutes is 5 % of 600 kWh.
    assert [time for time, _ in records] == ["1970-01-01T00:03:00Z", "1970-01-01T00:03:00.1Z"]
    assert [float(value) for _, value in records] == approx([45, 45 - 5 / 1800])
    assert named(follow(room, history, "query", "POST"), "count").get("val") == "3611"


def test_a_refusal_is_an_err_object_and_changes_nothing(room):
    entity = '<!DOCTYPE real [<!ENTITY five "5">]><real val="&five;"/>'
    for method, path, body, contract, reason in [
        ("GET", "/obix/devices/%3Cb%3E%00%22", None, "obix:BadUriErr", '`<b>"` is no device'),
        ("GET", f"{STORE}p_kv", None, "obix:BadUriErr", "p_kw"),
        ("DELETE", STORE, None, "obix:BadUriErr", "nothing to DELETE"),
        ("POST", "/obix/watchService/make", None, "obix:UnsupportedErr", "watches"),
        ("PUT", f"{STORE}p_set_kw", '<real val="9000"/>', None, "out of range"),
        ("PUT", f"{STORE}p_set_kw", '<real val="INF"/>', None, "not a number"),
        ("PUT", f"{STORE}p_set_kw", '<bool val="true"/>', None, "not a number"),
        ("PUT", f"{STORE}p_set_kw", '<real val="5" null="true"/>', None, "needs a value"),
        ("PUT", f"{STORE}p_set_kw", '<real val="1" unit="obix:units/megawatt"/>', None, "own unit"),
        ("PUT", f"{STORE}p_set_kw", entity, None, "no oBIX object"),
        ("PUT", f"{STORE}p_set_kw", "<a>" * 20_000, None, "over 64 tags"),
        ("PUT", f"{STORE}p_kw", '<real val="5"/>', None, "is no command"),
        ("POST", f"{STORE}p_kw/history/query", '<obj><abstime name="end" val="noon"/></obj>', None, "`end`"),
    ]:
        err = ask(room, method, path, body)
        assert err.tag.endswith("}err") and err.get("is") == contract and reason in err.get("display")
    assert room.value("store.p_set_kw") == 300


def test_a_range_has_no_rounding_error(room):
    # 110 % of 750 kVA.
    assert ask(room, "GET", f"{STORE}p_set_kw").get("max") == "825"
    assert room.get("devices/store")["signals"]["p_set_kw"]["min"] == -825


def test_a_device_has_one_controller_here_too(room):
    assert ask(room, "PUT", f"{STORE}controller", '<str val="a &amp; b"/>').get("val") == "a & b"
    assert "a & b" in ask(room, "PUT", f"{STORE}p_set_kw", '<real val="5"/>').get("display")
    ask(room, "PUT", f"{STORE}controller", '<str val="manual"/>')
    assert ask(room, "PUT", f"{STORE}p_set_kw", '<real val="5"/>').get("val") == "5"


def test_tokens_hold_here_too(lab):
    lab.write("tokens.toml", TOKENS)
    room = Room(lab, ". --paused --tokens tokens.toml --out run")
    assert room.send("GET", STORE)[0] == 401
    room.token = SECRETS["owner"]
    assert [ref.get("name") for ref in ask(room, "GET", "/obix/devices/")] == ["store"]
    assert ask(room, "POST", "/obix/devices/grid/p_kw/history/query").get("is") == "obix:PermissionErr"
    room.token = SECRETS["viewer"]
    assert ask(room, "PUT", f"{STORE}p_set_kw", '<real val="5"/>').get("is") == "obix:PermissionErr"
