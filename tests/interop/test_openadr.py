"""The OpenADR 3 client, against a server of the test's own on loopback."""

import http.server
import json
import socket
import threading
import urllib.parse

import pytest

# A lamp that gives up 1 kW for each 1 a kWh, and is otherwise told 1.
SCENARIO = """
format = 1
duration = "6h"
plant.step = "30min"
bus.b1.kv = 0.4
source.grid = { bus = "b1", price_per_kwh = 1 }
dimmable.lamp = { bus = "b1", kw = 10, price_per_kw2h = 0.5 }
[ems]
network = "branch-flow"
cycle = "1h"
horizon = ["2 x 1h"]
openadr.begins = "2026-07-01T00:00:00Z"
openadr.timeout = "2s"
"""
SECRET = "not for the logs"


def event(name, kind, values, hour, **more):
    intervals = [
        {"id": index, "payloads": [{"type": kind, "values": [value]}]} for index, value in enumerate(values)
    ]
    period = {"start": f"2026-07-01T{hour + 2:02}:00:00+02:00", "duration": "PT1H"}
    head = {"id": name, "programID": "tariff", "eventName": name}
    return head | {"intervalPeriod": period, "intervals": intervals} | more


class Handler(http.server.BaseHTTPRequestHandler):
    def answer(self, status, body):
        text = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    def do_POST(self):
        form = urllib.parse.parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        if self.path != "/auth/token" or form["client_secret"] != [SECRET]:
            return self.answer(400, {"error": "invalid_client"})
        self.server.grants += 1
        self.server.uses = 0
        return self.answer(200, {"access_token": f"pass{self.server.grants}"})

    def do_GET(self):
        server, url = self.server, urllib.parse.urlparse(self.path)
        query = dict(urllib.parse.parse_qsl(url.query))
        if server.token_lasts:
            server.uses += 1
            is_valid = self.headers["Authorization"] == f"Bearer pass{server.grants}"
            if not is_valid or server.uses > server.token_lasts:
                return self.answer(401, {})
        skip, limit = int(query.get("skip", 0)), int(query["limit"])
        server.polls += skip == 0
        server.queries.append(query)
        listed = server.events(server.polls - 1)
        if listed is None or url.path != "/events" or limit > 50:
            return self.answer(503, {})
        return self.answer(200, listed[skip : skip + limit])

    def log_message(self, *_):
        pass


@pytest.fixture
def utility():
    """Its `events` gives the list for each hour's poll, or None for a failure."""
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.polls = server.grants = server.uses = server.token_lasts = 0
        server.queries = []
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def run(lab, utility, options=""):
    """The lamp's power in each hour, and what was said."""
    lab.write("scenario.toml", SCENARIO)
    url = f"http://127.0.0.1:{utility.server_port}"
    said = lab.call(f"run . --out run --set ems.openadr.url={url} {options}")
    return [round(kw, 2) for kw in lab.trace()["lamp.p_kw"][2::2]], said


def test_prices_and_limits_hold_until_they_expire(lab, utility):
    prices = event("peak", "PRICE", [3, 5], 1)
    limit = event("cap", "IMPORT_CAPACITY_LIMIT", [2.5], 4)
    utility.events = lambda _: [prices, limit]
    powers, said = run(lab, utility, "--set ems.openadr.program=tariff")
    assert powers == [9, 7, 5, 9, 2.5, 9]
    assert said.count("is announced") == 2
    assert {query["programID"] for query in utility.queries} == {"tariff"}
    assert "the same" in lab.call("replay run")


def test_a_cancelled_event_ends_and_a_changed_one_is_followed(lab, utility):
    lists = [[event("peak", "PRICE", [price] * 6, 0)] for price in (3, 3, 4)] + [[]] * 3
    utility.events = lambda hour: lists[hour]
    powers, said = run(lab, utility)
    assert powers == [7, 7, 6, 9, 9, 9]
    assert 'the event "peak" is withdrawn' in said


def test_every_page_is_read_and_priority_decides(lab, utility):
    usual = [event(f"e{index}", "PRICE", [2], 0, priority=5) for index in range(120)]
    utility.events = lambda _: [*usual, event("last", "PRICE", [6], 0, priority=0, duration="PT3H")]
    assert run(lab, utility)[0] == [4, 4, 4, 9, 9, 9]
    assert [query["skip"] for query in utility.queries[:4]] == ["0", "50", "100", "0"]


def test_known_events_outlast_a_failing_server(lab, utility):
    limit = event("cap", "IMPORT_CAPACITY_LIMIT", [2, 2], 2)
    utility.events = lambda hour: None if hour else [limit]
    powers, said = run(lab, utility)
    assert powers == [9, 9, 2, 2, 9, 9]
    assert said.count("known events hold until they end") == 1


def test_an_unreachable_server_leaves_the_scenario_s_price(lab, utility):
    utility.shutdown()
    utility.socket.shutdown(2)
    powers, said = run(lab, utility)
    assert powers == [9] * 6
    assert said.count("has failed") == 1
    assert lab.summary()["ems"]["fallbacks"] == 0


def test_cycles_do_not_pile_up_behind_a_silent_server(lab):
    silent = lab.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    lab.write("scenario.toml", SCENARIO.replace('"2s"', '"500ms"'))
    url = f"http://127.0.0.1:{silent.getsockname()[1]}"
    # Ten cycles a second, for six seconds.
    lab.call(f"run . --out run --set ems.openadr.url={url} --duration 60h --pace 36000x")
    assert 0.5 <= lab.summary()["ems"]["solve_s"]["max"] < 2.5


def test_a_bad_event_is_named_and_the_others_hold(lab, utility):
    in_mwh = {"payloadDescriptors": [{"payloadType": "PRICE", "units": "MWH"}]}
    utility.events = lambda _: [
        event("text", "PRICE", ["dear"], 0),
        event("units", "PRICE", [5], 1, **in_mwh),
        event("below", "IMPORT_CAPACITY_LIMIT", [-1], 2),
        {"id": "form", "intervals": 7},
        event("good", "PRICE", [5], 3),
    ]
    powers, said = run(lab, utility)
    assert powers == [9, 9, 9, 5, 9, 9]
    for name in ("text", "units", "below", "form"):
        assert said.count(f'"{name}" is ignored') == 1


def test_an_expired_token_is_renewed_and_no_secret_is_kept(lab, utility, monkeypatch):
    monkeypatch.setenv("GRIDLOOP_OPENADR_SECRET", SECRET)
    utility.token_lasts = 2
    utility.events = lambda _: [event("peak", "PRICE", [3] * 6, 0)]
    powers, said = run(lab, utility, "--set ems.openadr.client_id=site")
    assert (powers, utility.grants) == ([7] * 6, 3)
    assert "has failed" not in said
    files = [path.read_bytes() for path in (lab.folder / "run").rglob("*") if path.is_file()]
    assert not any(SECRET.encode() in text for text in [*files, said.encode()])
    clear = "check . --set ems.openadr.client_id=site --set ems.openadr.url=http://utility.invalid"
    assert "in the clear" in lab.call(clear, status=2)
