"""The HELICS federate, against OpenDSS and against plain HELICS peers."""

import contextlib
import csv
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import gridloop
import helics as h
import opendssdirect as dss
import pytest
from conftest import PATIENCE_S, SCENARIO, wait_until

pytestmark = pytest.mark.long

EXAMPLE = Path(__file__).parents[2] / "examples" / "federation"
BROKER = next(Path(h.__file__).parent.glob("install/bin/helics_broker"))
FEDERATE = """
format = 1
scenario = "scenario.toml"
duration = "25s"
out = "run"
period_s = 10
core = "zmq_ss"
publish."site/p_w" = { signal = "store.p_kw", scale = 1000 }
subscribe."store.p_set_kw" = { from = "peer/p_mw", scale = 1000 }
"""


def free_port():
    """With the one after it, which a zmq broker also takes."""
    for _ in range(1000):
        with socket.socket() as first, socket.socket() as second, contextlib.suppress(OSError):
            first.bind(("127.0.0.1", 0))
            second.bind(("127.0.0.1", first.getsockname()[1] + 1))
            return first.getsockname()[1]
    pytest.fail("no two ports in a row are free")


class Site:
    """A folder, and the processes that work in it."""

    def __init__(self, folder):
        self.folder, self.port, self.children = folder, free_port(), {}
        (folder / "scenario.toml").write_text(SCENARIO)

    def spawn(self, name, *command):
        path = str(Path(gridloop.__file__).parents[1])
        with (self.folder / f"{name}.log").open("w") as log:
            self.children[name] = subprocess.Popen(
                command, cwd=self.folder, stdout=log, stderr=log, env=os.environ | {"PYTHONPATH": path}
            )

    def broker(self, federates, core="zmq_ss", timeout="30s"):
        options = f"-t {core} -f {federates} --port={self.port} --timeout={timeout} --tick=250ms"
        self.spawn("broker", BROKER, *options.split(), "--local_interface=127.0.0.1", "--terminate_on_error")

    def federate(self, name, *arguments, text=None):
        if text:
            (self.folder / f"{name}.toml").write_text(text)
        arguments = (f"{name}.toml", f"--broker={self.port}", *arguments)
        self.spawn(name, sys.executable, "-m", "gridloop.federate", *arguments)

    def said(self, name):
        return (self.folder / f"{name}.log").read_text()

    def finish(self, name, status):
        assert self.children[name].wait(PATIENCE_S) == status, self.said(name)
        return self.said(name)

    def status(self, run):
        return gridloop.Result(self.folder / run).summary["status"]

    def processes(self):
        """The command line of each, by its id, with any that have lost their parent."""
        found = {}
        for entry in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if (entry / "cwd").readlink() == self.folder:
                    found[int(entry.name)] = (entry / "cmdline").read_text().replace("\0", " ")
        return found

    def kill(self, *words):
        [pid] = [pid for pid, line in self.processes().items() if all(word in line for word in words)]
        os.kill(pid, signal.SIGKILL)

    def copy_endless_example(self, timeout_s):
        changes = {
            'duration = "40min"': 'duration = "8000h"\nrecord.every = "1min"',
            "60, 2400": "60, 28_800_000",
            "timeout_s = 10": f"timeout_s = {timeout_s}",
            "--timeout=10s --tick=1s": f"--timeout={timeout_s}s --tick=250ms",
        }
        for file in EXAMPLE.glob("*.*"):
            copy = Path(shutil.copy(file, self.folder))
            for old, new in changes.items():
                copy.write_text(copy.read_text().replace(old, new))

    def await_exchanges(self, table):
        file = self.folder / table
        wait_until(lambda: file.exists() and file.read_text().count("\n") > 4)

    @contextlib.contextmanager
    def peer(self, core="zmq_ss"):
        """A plain federate at time 0, with its publication and its subscription."""
        info = h.helicsCreateFederateInfo()
        h.helicsFederateInfoSetCoreTypeFromString(info, core)
        options = f"--broker_address=127.0.0.1 --brokerport={self.port} --local_interface=127.0.0.1"
        options += "" if core == "zmq_ss" else f" --localport={free_port()}"
        h.helicsFederateInfoSetCoreInitString(info, f"-f 1 {options} --maxcosimduration={PATIENCE_S}s")
        h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
        h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_WAIT_FOR_CURRENT_TIME_UPDATE, True)
        peer = h.helicsCreateValueFederate("peer", info)
        try:
            output = h.helicsFederateRegisterGlobalPublication(peer, "peer/p_mw", h.HELICS_DATA_TYPE_DOUBLE)
            reading = h.helicsFederateRegisterSubscription(peer, "site/p_w")
            h.helicsFederateEnterExecutingMode(peer)
            yield peer, output, reading
        finally:
            h.helicsFederateDisconnect(peer)


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    for pid in site.processes():
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    for child in site.children.values():
        child.wait(PATIENCE_S)


def one_piece(quarter, has_microgrids=True):
    """The example's whole network as one OpenDSS circuit, in one of its four ten-minute spans."""
    level, shift, sun = [(0.3, 0.5, 1), (0.7, 0.8, 0.6), (1.1, 1, 0.1), (0.5, 0.6, 0.8)][quarter]
    # The best that the EMS can do: charge in full while it is paid to, and then discharge in full.
    battery_kw = -200 if quarter < 2 else 200
    band = "vminpu=0.7 vmaxpu=1.3"
    feeder = f"""
        clear
        new circuit.whole bus1=station basekv=11 pu=1.03 r1=0.1 x1=1 r0=0.1 x0=1
        new linecode.wire r1=0.55 x1=0.38 r0=0.7 x0=1.5 c1=0 c0=0
        new line.a bus1=station bus2=town linecode=wire length=3
        new line.b bus1=town bus2=north linecode=wire length=4
        new line.c bus1=town bus2=farms linecode=wire length=2
        new line.d bus1=farms bus2=south linecode=wire length=3
        new load.town bus1=town kv=11 kw={1400 * level} kvar={460 * level} {band}
        new load.farms bus1=farms kv=11 kw={600 * level} kvar={290 * level} {band}
    """
    microgrids = f"""
        new transformer.n buses=[north works] kvs=[11 0.4] kvas=[1500 1500] %loadloss=1 xhl=5
        new load.fixed bus1=works kv=0.4 kw={400 * shift} kvar={150 * shift} model=1 {band}
        new load.passive bus1=works kv=0.4 kw={400 * shift} kvar={150 * shift} model=2 {band}
        new load.battery bus1=works kv=0.4 kw={-battery_kw} kvar=0 {band}
        new transformer.s buses=[south village] kvs=[11 0.4] kvas=[1000 1000] %loadloss=1 xhl=4
        new load.houses bus1=village kv=0.4 kw=400 kvar=120 model=2 {band}
        new load.pv bus1=village kv=0.4 kw={-900 * sun} kvar=0 {band}
    """
    solve = "set voltagebases=[11 0.4]\ncalcvoltagebases\nset tolerance=1e-9 maxiterations=100\nsolve"
    for line in (feeder + (microgrids if has_microgrids else "") + solve).splitlines():
        dss.Text.Command(line.strip())
    assert dss.Solution.Converged()
    nodes = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)
    return {node.removesuffix(".1"): v_pu for node, v_pu in nodes if node.endswith(".1")}


def test_the_example_matches_the_network_in_one_piece(site):
    site.spawn("run", sys.executable, EXAMPLE / "run.py", "--out=out")
    site.finish("run", 0)
    assert not site.processes()
    with (site.folder / "out/feeder.csv").open() as file:
        feeder = {int(row["t_s"]): row for row in csv.DictReader(file)}
    north, south = (gridloop.Result(site.folder / "out" / name).frame() for name in ("north", "south"))
    worst = [0.0] * 10
    for quarter in range(4):
        whole, alone = one_piece(quarter), one_piece(quarter, has_microgrids=False)
        # Neither direction of the coupling could be missing unnoticed.
        assert abs(whole["north"] - alone["north"]) > 0.01
        assert max(abs(whole[bus] - 1) for bus in ("north", "south")) > 0.005
        for period in range(10):
            t_s = 600 * quarter + 60 * (period + 1)
            found = {bus: float(feeder[t_s][f"{bus}.v_pu"]) for bus in alone}
            found |= {"works": north["works.v_pu"][t_s], "village": south["village.v_pu"][t_s]}
            assert found.keys() == whole.keys()
            worst[period] = max(worst[period], *(abs(found[bus] - whole[bus]) for bus in whole))
    print("the largest error in each period after a change of load:", *(f"{pu:.1e}" for pu in worst))
    # Each exchange is one round of an iteration, and the first still has the voltage from before.
    assert max(worst[2:]) < 1e-3
    assert worst[-1] < 1e-5


@pytest.mark.parametrize(
    "victim, cause",
    [
        ("feeder", "the federate feeder has died"),
        ("north", "the federate north has died"),
        ("broker", "the broker at 127.0.0.1:[0-9]+ has died"),
    ],
)
def test_the_survivors_name_who_was_killed(site, victim, cause):
    site.copy_endless_example(timeout_s=2)
    site.broker(3, timeout="2s")
    site.spawn("feeder", sys.executable, "feeder.py", str(site.port), "feeder.csv")
    for name in ("north", "south"):
        site.federate(name, f"--out={name}")
    site.await_exchanges("feeder.csv")
    site.children[victim].kill()
    for name in {"north", "south"} - {victim}:
        # It may have this from the other survivor.
        assert re.search(f"error: {name}: .*{cause}", site.finish(name, 3))
    if victim != "feeder":
        site.finish("feeder", 3)
    wait_until(lambda: not site.processes())
    assert site.status("north") == site.status("south") == "aborted"


@pytest.mark.parametrize(
    "victim, cause",
    [
        (["feeder.py"], "the federate feeder was killed by SIGKILL"),
        (["--paused", "north-scenario"], "the federate north failed: its run has stopped"),
    ],
)
def test_the_example_ends_with_the_cause(site, victim, cause):
    site.copy_endless_example(timeout_s=600)
    site.spawn("run", sys.executable, "run.py", "--out=out")
    site.await_exchanges("out/feeder.csv")
    site.kill(*victim)
    assert f"error: south: {cause}" in site.finish("run", 3)
    assert not site.processes()
    assert site.status("out/south") == "aborted"


def listening(pids):
    """The addresses, as the kernel writes them."""
    own = {os.readlink(fd) for pid in pids for fd in Path(f"/proc/{pid}/fd").iterdir() if fd.exists()}
    rows = [row.split() for table in Path("/proc/net").glob("tcp*") for row in table.read_text().splitlines()]
    return {row[1].split(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own}


@pytest.mark.parametrize("core", ["zmq", "tcp"])
def test_a_value_acts_from_its_own_time_and_a_failed_expectation_ends_nobody(site, core):
    site.broker(2, core)
    expectation = ["--set=expect.low.signal=store.p_kw", "--set=expect.low.max=350"]
    site.federate("site", *expectation, text=FEDERATE.replace("zmq_ss", core))
    seen = []
    with site.peer(core) as (peer, output, reading):
        assert listening(site.processes()) == {"0100007F"}
        # Nothing at 0, and the value of 15 s must not reach back into the period from 10 s.
        for t_s, p_mw in [(0, None), (10, -0.1), (15, 0.4), (20, None), (25, None)]:
            assert t_s == 0 or h.helicsFederateRequestTime(peer, t_s) == t_s
            seen.append(h.helicsInputGetDouble(reading))
            if p_mw:
                h.helicsPublicationPublishDouble(output, p_mw)
    assert seen == pytest.approx([300e3, 300e3, 300e3, -100e3, 400e3])
    assert "failed; low" in site.finish("site", 1)


def test_a_value_out_of_range_ends_the_federation(site):
    site.broker(2)
    site.federate("site", text=FEDERATE)
    with site.peer() as (peer, output, _):
        h.helicsPublicationPublishDouble(output, 7)
        with pytest.raises(h.HelicsException, match="site failed: the value 7 of peer/p_mw was refused"):
            h.helicsFederateRequestTime(peer, 10)
    assert "store.p_set_kw = 7000" in site.finish("site", 3)
    assert site.status("run") == "aborted"


def test_a_peer_that_leaves_quietly_is_missed(site):
    site.broker(2)
    site.federate("site", text=FEDERATE.replace('p_mw",', 'p_mw", max_age_s = 10,'))
    with site.peer() as (_, output, _):
        h.helicsPublicationPublishDouble(output, 0.1)
    assert "peer/p_mw has had no value since t = 0 s" in site.finish("site", 3)
    assert gridloop.Result(site.folder / "run").summary["simulated_s"] == 20


def test_neither_a_slow_peer_nor_one_that_has_finished_is_dead_but_waiting_has_a_limit(site):
    site.broker(3)
    site.federate("site", text=f"timeout_s = 2\nwait_limit_s = 4\n{FEDERATE}")
    site.federate("early", "--out=early", text=FEDERATE.replace("site/", "early/").replace("25s", "1s"))
    with site.peer() as (peer, _, _):
        h.helicsFederateRequestTime(peer, 5)
        site.finish("early", 0)
        assert "to reach t = 10 s for longer than wait_limit_s = 4" in site.finish("site", 3)
    assert site.status("run") == "aborted"


def test_sigterm_aborts_the_run_and_tells_the_others(site):
    site.broker(2)
    site.federate("site", text=FEDERATE)
    with site.peer() as (peer, _, _):
        site.children["site"].terminate()
        assert "stopped by SIGTERM" in site.finish("site", 3)
        with pytest.raises(h.HelicsException, match="site failed: stopped by SIGTERM"):
            h.helicsFederateRequestTime(peer, 10)
    assert site.status("run") == "aborted"


def test_a_missing_broker_is_named(site):
    site.federate("site", text=f"timeout_s = 1\n{FEDERATE}")
    assert f"a zmq_ss broker at 127.0.0.1:{site.port}" in site.finish("site", 3)
    assert site.status("run") == "aborted"


def test_a_subscription_needs_a_publisher(site):
    site.broker(1)
    site.federate("site", text=FEDERATE)
    said = site.finish("site", 2)
    assert (
        "subscribe.store.p_set_kw.from = 'peer/p_mw' is published by no federate; there are: site/p_w" in said
    )


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("period_s = 10", "period_s = 0.25", "period_s = 0.25 is not a whole number of plant steps of 0.1 s"),
        ("duration", "durration", "unknown key durration; did you mean duration?"),
        ('"store.p_kw"', '"store.pkw"', "publish.site/p_w.signal = 'store.pkw' is no signal; did you mean"),
        ("store.p_set_kw", "store.soc_pct", "subscribe.store.soc_pct is no command; store has"),
        ("core =", "set.battery.store.kws = 1\ncore =", "kws"),
    ],
)
def test_bad_configuration_names_the_key(site, old, new, message):
    site.federate("site", text=FEDERATE.replace(old, new))
    assert message in site.finish("site", 2)
    assert not site.processes()


def test_a_broker_needs_a_loopback_port(site):
    site.federate("site", "--broker=127.0.0.1:70000", text=FEDERATE)
    assert "--broker 127.0.0.1:70000 is not a port on loopback" in site.finish("site", 2)


def test_a_missing_extra_says_what_to_install(site):
    (site.folder / "helics.py").write_text("raise ModuleNotFoundError(\"No module named 'helics'\")")
    site.federate("site", text=FEDERATE)
    assert "pip install 'gridloop[helics]'" in site.finish("site", 2)
