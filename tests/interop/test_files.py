"""A run's files, read by mcap, pyarrow, comtrade and Python's own parsers."""

import csv
import io
import json
import struct
from html.parser import HTMLParser
from xml.etree import ElementTree

import comtrade
import pyarrow.parquet
import pytest
from mcap.reader import make_reader

ODD = "=<b>\"a\"&'b'"
SCENARIO = f"""
format = 1
name = {json.dumps(ODD)}
description = "<script>alert(1)</script>"
duration = "10s"
frequency_hz = 50
bus.{json.dumps(ODD + "bus")}.kv = 0.4
source.grid.bus = {json.dumps(ODD + "bus")}
load.{json.dumps(ODD)} = {{ bus = {json.dumps(ODD + "bus")}, kw = 10 }}
battery.{json.dumps(ODD + "b")} = {{ bus = {json.dumps(ODD + "bus")}, kw = 5, capacity_kwh = 5 }}
event.{json.dumps(ODD)} = {{ at = "4s", set."*".scale_pu = 2.5 }}
expect.{json.dumps(ODD)} = {{ signal = "*.demand_kw", max = 11 }}
ems = {{ cycle = "5s", network = "single-node" }}
"""
SIGNAL = f"{ODD}.demand_kw"
DEMAND_KW = [10] * 5 + [25] * 6


@pytest.fixture
def run(lab):
    lab.write("scenario.toml", SCENARIO)
    lab.call("run . --out run", 1)
    return lab.folder / "run"


def test_mcap_reads_signals_cycles_and_plans(run):
    topics = {}
    with open(run / "recording.mcap", "rb") as file:
        for _, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            topics.setdefault(channel.topic, []).append(message.data)
            if channel.topic == "/signals":
                place = [row["name"] for row in json.loads(channel.metadata["signals"])].index(SIGNAL)
    assert [struct.unpack_from("<d", data, 12 + 8 * place)[0] for data in topics["/signals"]] == DEMAND_KW
    cycles, plans = ([json.loads(data) for data in topics[name]] for name in ("/cycles", "/plans"))
    assert [(cycle["t_s"], cycle["slack_s"], cycle["rung"]) for cycle in cycles] == [
        (0, 5, "optimal"),
        (5, 5, "optimal"),
    ]
    assert set(cycles[0]["phases_s"]) == {"measure", "forecast", "build", "solve", "write"}
    assert [plan["load_kw"][0] for plan in plans] == pytest.approx([10, 25])
    assert sum(struct.unpack_from("<I", data, 8)[0] for data in topics["/inputs"]) == 11


def test_pyarrow_reads_parquet(lab, run):
    lab.call("export run --format parquet --output out.parquet")
    table = pyarrow.parquet.read_table(lab.folder / "out.parquet").to_pydict()
    assert (table["t_s"], table[SIGNAL]) == (list(range(11)), DEMAND_KW)


@pytest.mark.parametrize(("every", "times"), [("1s", range(11)), ("3s", [0, 3, 6, 9, 10])])
def test_comtrade_reads_even_and_uneven_rows(lab, run, every, times):
    lab.call(f"run . --out other --set record.every={every}", 1)
    lab.call("export other --format comtrade --output out.cfg")
    record = comtrade.load(str(lab.folder / "out.cfg"), str(lab.folder / "out.dat"))
    assert (record.rev_year, record.frequency) == ("2013", 50)
    assert list(record.time) == pytest.approx(list(times))
    place = record.analog_channel_ids.index(SIGNAL)
    assert list(record.analog[place]) == [DEMAND_KW[time] for time in times]
    assert record.cfg.analog_channels[place].uu == "kW"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.texts.append(data)


def test_odd_names_stay_text_in_html_xml_and_csv(lab, run):
    page = Page((run / "report.html").read_text())
    assert not page.tags & {"b", "script", "link", "img"} and not page.attributes & {"src", "href"}
    assert {ODD, f"{ODD}b", "<script>alert(1)</script>"} <= set(page.texts)

    suite = ElementTree.parse(run / "junit.xml").find("testsuite")
    assert (suite.get("name"), suite.get("tests"), suite.get("failures")) == (ODD, "2", "1")
    assert suite[1].get("name") == ODD
    assert suite[1].find("failure").get("message") == f"{SIGNAL} = 25 at t = 5 s; expected at most 11"

    header = next(csv.reader(io.StringIO(lab.call("export run --format csv"))))
    assert f"'{SIGNAL}" in header and not any(name.startswith("=") for name in header)


def test_report_writes_the_same_page_again(lab, run):
    before = (run / "report.html").read_text()
    (run / "report.html").unlink()
    lab.call("report run")
    assert (run / "report.html").read_text() == before
