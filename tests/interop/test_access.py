"""What is refused, and to whom."""

import json

import pytest
import zmq
from conftest import PATIENCE_S
from room import Room
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

SECRETS = {name: f"{name}-0123456789abcdef" for name in ("admin", "viewer", "owner")}
TOKENS = f"""
format = 1
hosts = ["lab.example"]
token.admin = {{ secret = "{SECRETS["admin"]}", read = ["*"], write = ["*"], invoke = ["*"] }}
token.viewer = {{ secret = "{SECRETS["viewer"]}", read = ["*"] }}
token.owner = {{ secret = "{SECRETS["owner"]}", read = ["sto*"], write = ["store"] }}
"""
ORDER = {"set": {"p_set_kw": 1}}


@pytest.fixture
def room(lab):
    return Room(lab, ". --paused --out run")


@pytest.fixture
def guarded(lab):
    lab.write("tokens.toml", TOKENS)
    return Room(lab, ". --paused --tokens tokens.toml --out run")


def websocket_status(room, **options):
    try:
        with connect(f"ws://{room.address}/ws", proxy=None, **options):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def asker(lab, address):
    socket = lab.stack.enter_context(zmq.Context.instance().socket(zmq.REQ))
    socket.rcvtimeo, socket.linger = 1000 * PATIENCE_S, 0
    socket.connect(address)

    def ask(who, **request):
        socket.send_json(request | ({"token": SECRETS.get(who, who)} if who else {}))
        return socket.recv_json()

    return ask


def test_no_route_answers_without_a_token(guarded):
    for guarded.token in (None, "wrong-0123456789abcdef", SECRETS["admin"][:-1]):
        for route, methods in guarded.description["paths"].items():
            for method in set(methods) - {"parameters"}:
                assert guarded.send(method.upper(), route.format(device="store"))[0] == 401, route
    assert guarded.send("GET", "/page/network")[0] == websocket_status(guarded) == 401
    assert guarded.send("GET", f"/api/run?token={SECRETS['admin']}")[0] == 401
    assert websocket_status(guarded, subprotocols=["gridloop", f"token.{SECRETS['viewer']}"]) == 101


def test_a_reader_can_change_nothing(guarded):
    guarded.token = SECRETS["viewer"]
    bodies = {
        "/api/run/pace": {"pace": "max"},
        "/api/devices/{device}/control": ORDER,
        "/api/devices/{device}/controller": {"controller": "mine"},
        "/api/devices/{device}/fault": {"kind": "trip"},
    }
    for route, methods in guarded.description["paths"].items():
        for method in set(methods) - {"parameters"}:
            body = json.dumps(bodies.get(route, {}))
            status, _ = guarded.send(method.upper(), route.format(device="store"), body)
            assert status == (200 if method == "get" else 403), route


def test_rights_end_at_their_devices(guarded):
    guarded.token = SECRETS["owner"]
    guarded.control("store", p_set_kw=1)
    assert "no right to write `grid`" in guarded.refusal(
        403, "POST", "devices/grid/control", {"set": {"v_set_pu": 1}}
    )
    assert "no right to invoke `store`" in guarded.refusal(
        403, "POST", "devices/store/control", {"set": {"trip": 1}}
    )
    assert "no right to read `grid`" in guarded.refusal(403, "GET", "devices/grid/measurement")
    guarded.refusal(403, "POST", "run/resume")
    guarded.refusal(403, "GET", "events")
    assert "grid.p_kw" not in guarded.refusal(404, "GET", "signals?signals=grid.p_k")
    assert [device["name"] for device in guarded.get("devices")] == ["store"]
    bearer = {"Authorization": f"Bearer {guarded.token}"}
    with connect(f"ws://{guarded.address}/ws", proxy=None, additional_headers=bearer) as client:
        streamed = [row["name"] for row in json.loads(client.recv())["signals"]]
    for names in (streamed, guarded.get("signals")["values"], guarded.get("history")["values"]):
        assert {name.split(".")[0] for name in names} == {"store"}
    guarded.call("POST", "run/estop")
    assert "emergency stop, by the operator owner" in guarded.lab.finish(guarded.process, 3)


def test_tokens_reach_neither_the_log_nor_the_run_folder(lab, guarded):
    guarded.token = SECRETS["admin"]
    guarded.control("store", p_set_kw=1)
    guarded.step("1s")
    said = guarded.end()
    assert "store.p_set_kw = 1 (by admin)" in said
    files = [file.read_bytes().decode("latin-1") for file in (lab.folder / "run").iterdir()]
    assert not any("0123456789abcdef" in text for text in [said, lab.call("export run"), *files])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("token.a.secret = hush0123456789abcdef", "tokens.toml:2"),
        ("token.a = { secret = 'hush', read = ['*'] }", "at least 16"),
        ("token.a = { secret = 'hush0123456789abcdef' }", "has no right"),
        ("token.a = { secret = 'hush0123456789abcdef', raed = ['*'] }", "read"),
        ("token.a = { secert = 'hush0123456789abcdef', read = ['*'] }", "secret"),
        ("token.a = 'hush0123456789abcdef'", "token.a"),
        ("", "has no token"),
    ],
)
def test_a_wrong_tokens_file_is_explained_without_its_secrets(lab, text, reason):
    lab.write("tokens.toml", f"format = 1\n{text}")
    said = lab.call("run . --listen 0 --tokens tokens.toml --out run", 2)
    assert reason in said and "hush" not in said


def test_a_foreign_page_is_refused(room):
    for origin in ("http://elsewhere.example", "null", "http://127.0.0.1:1"):
        reason = room.refusal(403, "POST", "devices/store/control", ORDER, {"Origin": origin})
        assert "another origin" in reason
        assert websocket_status(room, origin=origin) == 403
    # A page whose own name has been pointed at this computer.
    rebound = {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}
    assert "Host header" in room.refusal(403, "POST", "devices/store/control", ORDER, rebound)
    assert room.value("store.p_set_kw") == 300
    room.call("POST", "devices/store/control", ORDER, headers={"Origin": room.url.rstrip("/")})


def test_a_listed_name_is_accepted_behind_a_proxy(guarded):
    guarded.token = SECRETS["viewer"]
    guarded.call("GET", "run", headers={"Origin": "https://lab.example"})
    guarded.call("GET", "run", headers={"Origin": "https://lab.example", "Host": "lab.example"})
    guarded.refusal(403, "GET", "run", headers={"Origin": "https://other.example"})


def test_an_oversized_message_is_refused(room):
    padded = json.dumps(ORDER).ljust(65_537)
    assert "up to 65536 bytes" in room.refusal(413, "POST", "devices/store/control", padded)
    room.call("POST", "devices/store/control", padded[:-1])
    with connect(f"ws://{room.address}/ws", proxy=None) as client, pytest.raises(ConnectionClosed):
        client.send(padded)
        for _ in range(3):
            client.recv(PATIENCE_S)


def test_an_unknown_device_or_command_is_refused(room):
    for method, part, body in [
        ("GET", "", None),
        ("POST", "/control", ORDER),
        ("PUT", "/fault", {"kind": "trip"}),
    ]:
        assert "did you mean `store`" in room.refusal(404, method, f"devices/stor{part}", body)
    assert "p_set_kw" in room.refusal(400, "POST", "devices/store/control", {"set": {"p_setkw": 1}})
    room.refusal(400, "POST", "devices/store/control", {"set": {"soc_pct": 1}})


@pytest.mark.parametrize("value", ["NaN", "Infinity", "-1e999", "null", '"5"', "1e300"])
def test_a_value_that_is_not_finite_or_in_range_changes_nothing(room, value):
    room.refusal(400, "POST", "devices/store/control", f'{{"set": {{"q_set_kvar": 1, "p_set_kw": {value}}}}}')
    values = room.get("devices/store/control")["values"]
    assert (values["p_set_kw"], values["q_set_kvar"]) == (300, 0)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("run . --listen 0.0.0.0:0", "--tokens FILE"),
        ("run . --controller 0.0.0.0:0", "--tokens FILE"),
        ("emulate . --zmq 0.0.0.0:0", "--tokens FILE"),
        ("emulate . --sunspec-tcp 0.0.0.0:0", "--allow-unauthenticated"),
        ("emulate . --sunspec-tcp [::]:0 --tokens tokens.toml", "--allow-unauthenticated"),
    ],
)
def test_nothing_listens_beyond_loopback_unasked(lab, arguments, remedy):
    lab.write("tokens.toml", TOKENS)
    assert remedy in lab.call(arguments, 2)


def test_a_port_alone_is_on_loopback(lab, room):
    places = [lab.emulate(f". {flag} 0")[1] for flag in ("--zmq", "--sunspec-tcp")]
    assert all(place.startswith("127.0.0.1:") for place in [room.address, *places])


def test_a_controller_needs_a_token_and_its_rights(lab):
    lab.write("tokens.toml", TOKENS)
    process, address = lab.await_controller(". --tokens tokens.toml --out run")
    ask = asker(lab, address)
    for who, reason in [(None, "needs a token"), ("wrong", "not known"), ("viewer", "may only read")]:
        assert reason in ask(who, op="hello", protocol=1)["error"]
    assert {name.split(".")[0] for name in ask("owner", op="hello", protocol=1)["values"]} == {"store"}
    assert "no right to write" in ask("owner", op="step", step=0, set={"grid.v_set_pu": 1})["error"]
    assert ask("owner", op="step", step=0, set={"store.p_set_kw": 9})["values"]["store.p_set_kw"] == 9
    assert "no right to invoke" in ask("owner", op="end")["error"]
    assert ask("admin", op="end")["done"]
    assert "0123456789abcdef" not in lab.finish(process)


def test_emulated_zeromq_devices_need_a_token_which_a_bench_takes_from_the_environment(lab, monkeypatch):
    lab.write("tokens.toml", TOKENS)
    _, place = lab.emulate(". --zmq 0 --tokens tokens.toml")
    ask = asker(lab, f"tcp://{place}")
    control = {"protocol": 1, "op": "control", "device": "store", "set": {"p_set_kw": 1}}
    assert "needs a token" in ask(None, protocol=1, op="measure", device="store")["error"]
    assert "no right to write" in ask("viewer", **control)["error"]
    assert "no right to invoke" in ask("owner", **control | {"set": {"trip": 1}})["error"]
    assert ask("owner", **control)["applied"] == {"p_set_kw": 1}

    lab.bench(f"zmq+tcp://{place}?token_env=GRIDLOOP_TOKEN_RIG")
    lab.write("bench.toml", (lab.folder / "bench.toml").read_text().replace("kw = 5", "kw = 600"))
    run = "run . --bench bench.toml --pace realtime --duration 1s --out"
    assert "GRIDLOOP_TOKEN_RIG" in lab.call(f"{run} refused", 3)
    monkeypatch.setenv("GRIDLOOP_TOKEN_RIG", SECRETS["viewer"])
    lab.call(f"{run} run")
    assert not any(SECRETS["viewer"].encode() in file.read_bytes() for file in (lab.folder / "run").iterdir())
