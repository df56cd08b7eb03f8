"""Sweeps, against the same runs made one after another."""

import contextlib
import fcntl
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gridloop
import pandas as pd
import psutil
import pytest
from conftest import GRIDLOOP, PATIENCE_S, wait_until
from distributed import LocalCluster
from gridloop import sweep
from gridloop.sweep._command import main

pytestmark = pytest.mark.long

# The seed makes the forecast of the load, on which the battery keeps the import within its limit.
FILES = {
    "base/scenario.toml": """
format = 1
duration = "20min"
plant.step = "1min"
record.every = "5min"
tables.load = "loads.csv"
bus.b1.kv = 0.4
source.grid = { bus = "b1", price_per_kwh = 0.1, import_kw = 5 }
profile.use = { file = "use.csv", repeat = "1h", error_1h_pct = 5 }
battery.store = { bus = "b1", kw = 60, capacity_kwh = 400, soc_pct = 50 }
ems = { network = "single-node", cycle = "10min", horizon = ["6 x 10min"] }
""",
    "base/loads.csv": "name,bus,kw,profile\noffice,b1,40,use\n",
    "base/use.csv": "time_min,use\n0,0.5\n30,1.5\n",
    "site/scenario.toml": 'format = 1\nbase = "../base"\n',
    "site/other.csv": "time_min,use\n0,0.4\n30,1.4\n",
}
ENDLESS = {"duration": "10000h", "plant.step": "1s", "record.every": "1000h", "ems.method": "none"}


class Site:
    """A scenario in `folder`, and Python processes whose scratch folders are in `scratch`."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.scratch = folder, stack, folder / "scratch"
        self.scratch.mkdir()
        for name, text in FILES.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)

    def python(self, *arguments, cwd="."):
        (self.folder / cwd).mkdir(exist_ok=True)
        package = str(Path(gridloop.__file__).parents[1])
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=self.folder / cwd,
            env={**os.environ, "PYTHONPATH": package, "TMPDIR": str(self.scratch)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def sweep(self, *arguments):
        return self.python("-m", "gridloop.sweep", "site", "--out=out", *arguments)

    def journal(self):
        file = self.folder / "out/sweep.jsonl"
        return file.read_bytes().splitlines(keepends=True)[1:] if file.exists() else []

    def runs(self):
        """The gridloop processes that workers have started."""
        start = f"--out={self.scratch}"
        processes = psutil.process_iter(["cmdline"])
        found = [(process, process.info["cmdline"] or []) for process in processes]
        return [one for one, words in found if any(w.startswith(start) and w.endswith("/run") for w in words)]

    def is_tidy(self):
        return not self.runs() and not list(self.scratch.glob("gridloop-*"))


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        yield Site(tmp_path, stack)


@pytest.fixture(scope="module")
def scheduler():
    """For the tests that are not about the cluster, since it starts at once."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **options) as own:
        yield own.scheduler_address


@pytest.fixture
def command(site, monkeypatch, capsys):
    def call(*arguments, status):
        monkeypatch.setattr(sys, "argv", ["sweep", *arguments])
        handler = signal.getsignal(signal.SIGTERM)
        try:
            ended = main()
        except SystemExit as error:
            ended = error.code
        finally:
            signal.signal(signal.SIGTERM, handler)
        said = capsys.readouterr().err
        assert ended == status, said
        return said

    return call


def finish(process, status=0):
    out, error = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == status, out + error
    return out, error


def serial(table, *keys, scenario="site", **fixed):
    rows = table.to_dict("records")
    options = [{"seed": row["seed"], "set": {**fixed, **{key: row[key] for key in keys}}} for row in rows]
    return [gridloop.run(scenario, **one).summary["digest"] for one in options]


def test_a_hundred_runs_on_two_workers_give_the_serial_digests_across_a_kill_and_a_ctrl_c(site):
    arguments = ["--vary=load.office.kw=36,40", "--vary=profile.use.file=../base/use.csv,other.csv"]
    arguments += ["--seeds=0-24", "--workers=2"]
    kept = []
    for interrupt, status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 3)):
        process = site.sweep(*arguments)
        wait_until(lambda: len(site.journal()) > len(kept) + 2)  # noqa: B023
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        if interrupt == signal.SIGINT:
            os.killpg(process.pid, interrupt)
        else:
            process.kill()
        # The pipes close only when the workers have ended too.
        _, error = finish(process, status)
        assert len(family) >= 4 and "Traceback" not in error
        wait_until(site.is_tidy)
        assert site.journal()[: len(kept)] == kept
        kept = site.journal()
        assert len(kept) < 100
        with open("out/sweep.jsonl", "ab") as journal:
            journal.write(b'{"values": {"load.off')

    out, error = finish(site.sweep(*arguments))
    assert "100 passed" in out and f"{len(kept)}/100" in error and "100/100" in error
    assert site.journal()[: len(kept)] == kept and len(site.journal()) == 100
    table = pd.read_parquet("out/results.parquet")
    assert table["digest"].nunique() == 100
    assert list(table["digest"]) == serial(table, "load.office.kw", "profile.use.file")
    assert Path("out/plot.png").read_bytes().startswith(b"\x89PNG")
    assert site.is_tidy()


def test_a_sweep_survives_a_killed_worker_that_never_saw_its_files(site):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options)
    address = site.stack.enter_context(cluster).scheduler_address
    fixed = {"duration": "600h", "record.every": "100h", "ems.method": "none"}
    arguments = [f"--set={key}={value}" for key, value in fixed.items()]
    process = site.sweep(*arguments, "--vary=load.office.kw=10,20,30,40", f"--scheduler={address}")
    assert "waiting for a worker" in next(line for line in process.stderr if "inputs" not in line)
    os.rename("site", "moved")
    worker = ["-m", "distributed.cli.dask_worker", address, "--host=127.0.0.1", "--nthreads=1", "--no-nanny"]
    worker += ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    workers = {one.pid: one for one in (site.python(*worker, cwd=name) for name in ("w1", "w2"))}

    def kill_a_busy_worker():
        for run in site.runs():
            with contextlib.suppress(psutil.NoSuchProcess):
                # Held like this, the run cannot end by itself.
                run.suspend()
                workers[run.ppid()].kill()
                return True
        return False

    wait_until(kill_a_busy_worker)
    finish(process)
    wait_until(site.is_tidy)
    table = pd.read_parquet("out/results.parquet")
    assert table["digest"].nunique() == 4
    assert list(table["digest"]) == serial(table, "load.office.kw", scenario="moved", **fixed)


def test_a_local_cluster_stays_on_loopback_and_its_runs_die_with_the_sweep(site):
    process = site.sweep(*(f"--set={key}={value}" for key, value in ENDLESS.items()))
    wait_until(site.runs)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    assert {end.laddr.ip for one in family for end in one.net_connections()} == {"127.0.0.1"}
    os.killpg(process.pid, signal.SIGKILL)
    wait_until(site.is_tidy)


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGTERM])
def test_a_run_that_is_ended_from_outside_is_a_row_but_is_not_kept(site, scheduler, monkeypatch, end):
    monkeypatch.setattr("tempfile.tempdir", str(site.scratch))
    with ThreadPoolExecutor() as pool:
        table = pool.submit(sweep.run, "site", out="out", set=ENDLESS, scheduler=scheduler)
        wait_until(lambda: list(site.scratch.glob("*/run/recording.mcap")))
        site.runs()[0].send_signal(end)
    assert list(table.result()["status"]) == ["lost"] and not site.journal()


def test_failed_runs_are_rows(site, scheduler):
    fixed = {"expect.cheap": {"figure": "totals.cost", "max": 1.5}, "source.grid.import_kw": None}
    fixed |= {"ems.method": "none", "source.grid.x1_ohm": 0.01}
    vary = {"load.office.kw": [10, 100, "many"]}
    table = sweep.run("site", out="out", vary=vary, set=fixed, scheduler=scheduler)
    assert list(table["status"]) == ["passed", "failed", "invalid"]
    assert pd.isna(table["reason"][0]) and "cheap" in table["reason"][1] and "many" in table["reason"][2]
    assert list(table["totals.served_kwh"][:2]) == pytest.approx([10 / 6, 100 / 6], rel=1e-3)
    pd.testing.assert_frame_equal(table, pd.read_parquet("out/results.parquet"))


def test_results_are_extended_but_never_mixed(site, scheduler, command):
    common = ["site", "--out=out", f"--scheduler={scheduler}"]
    first = [*common, "--vary=load.office.kw=36", "--seeds=1"]
    command(*first, status=0)
    kept = site.journal()
    assert "has changed" in command(*first, "--set=battery.store.kw=50", status=2)
    assert "left out" in command(*first, "--seeds=2", status=2)
    assert "they vary load.office.kw" in command(*common, "--seeds=1", status=2)
    Path("base/use.csv").write_text(FILES["base/use.csv"].replace("1.5", "1.6"))
    assert "has changed" in command(*first, status=2)
    Path("base/use.csv").write_text(FILES["base/use.csv"])
    with open("out/sweep.jsonl") as journal:
        fcntl.flock(journal, fcntl.LOCK_EX)
        assert "in use" in command(*first, status=2)
    assert site.journal() == kept

    command(*common, "--vary=load.office.kw=36,-", "--seeds=0-1", status=1)
    assert site.journal()[:1] == kept and len(site.journal()) == 2
    Path("out/sweep.jsonl").write_text(
        Path("out/sweep.jsonl").read_text().replace("gridloop 0", "gridloop 9")
    )
    assert "they are from gridloop 9" in command(*first, status=2)


def test_a_worker_with_another_version_ends_the_sweep_and_leaves_no_row(
    site, scheduler, command, monkeypatch
):
    monkeypatch.setattr("gridloop.sweep._task._own_version", lambda: "gridloop 0.0.0")
    assert "it has gridloop 0.0.0" in command("site", "--out=out", f"--scheduler={scheduler}", status=3)
    assert not site.journal()


def test_a_worker_that_cannot_write_ends_the_sweep_and_leaves_no_row(site, scheduler, command, monkeypatch):
    limit = f'case "$2" in --out=*/run) trap "" XFSZ; ulimit -f 1;; esac\nexec {GRIDLOOP} "$@"'
    Path("cramped").write_text(f"#!/bin/sh\n{limit}\n")
    Path("cramped").chmod(0o700)
    monkeypatch.setenv("GRIDLOOP", str(Path("cramped").absolute()))
    assert "can be resumed" in command("site", "--out=out", f"--scheduler={scheduler}", status=3)
    assert not site.journal()


def test_text_stays_text(site, scheduler, command):
    texts = [r"$\frac{}$", "$(touch made); `touch made`", "../up", "it's", '"a,b"', "名前"]
    os.rename("site", "-$x^$")
    arguments = [f"--vary=description={','.join(texts)}", '--vary=ems.horizon=["3 x 10min", "1 x 30min"]']
    command(*arguments, "--vary=name=$_$", "--out=out", f"--scheduler={scheduler}", "--", "-$x^$", status=0)
    assert list(pd.read_parquet("out/results.parquet")["description"]) == texts
    assert sorted(os.listdir()) == ["-$x^$", "base", "out", "scratch"]
    assert sorted(os.listdir("out")) == ["plot.png", "results.parquet", "sweep.jsonl"]


def test_a_feeder_travels(site, scheduler):
    Path("loads.dss").write_text("New Load.shop bus1=head kv=12.47 kw=100 pf=0.9\n")
    Path("feeder.dss").write_text("New Circuit.small basekv=12.47 bus1=head\nRedirect loads.dss\n")
    table = sweep.run("feeder.dss", out="out", vary={"duration": ["2s", "3s"]}, scheduler=scheduler)
    assert list(table["digest"]) == serial(table, "duration", scenario="feeder.dss")


def test_only_emulated_devices_take_part_and_an_aborted_run_is_a_row(site, scheduler):
    device = site.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    device.setblocking(False)
    links = {"real": f"url = 'sunspec+tcp://127.0.0.1:{device.getsockname()[1]}'"}
    links["emulated"] = f"{links['real']}\nemulate = 'sunspec+tcp'\nevery = '1min'"
    links["cut"] = f"{links['emulated']}\ncut_at = '2min'"
    links["wrong"] = f"{links['emulated']}\ntimeut = '1s'"
    for name, link in links.items():
        store = "[device.store]\nlink = 'wire'\nkw = 5\non_stale = 'abort'"
        Path(f"site/{name}.toml").write_text(f"format = 1\n[link.wire]\n{link}\n{store}\n")
    vary = {"default_bench": [f"{name}.toml" for name in links]}
    table = sweep.run("site", out="out", vary=vary, scheduler=scheduler)
    assert list(table["status"]) == ["invalid", "passed", "aborted", "invalid"]
    assert "timeut" in table["reason"][3] and "only emulated" not in table["reason"][3]
    assert "only emulated" in table["reason"][0] and "store" in table["reason"][2]
    assert table["links.wire.exchanges"][1] > 0
    with pytest.raises(BlockingIOError):
        device.accept()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--vary load.office.kw", "has no ="),
        ("--vary load.office.kww=1,2", "no combination is valid"),
        ("--vary load.office.kw=1,1", "twice"),
        ("--vary duration=1h --vary duration=2h", "twice"),
        ("--vary duration=1h --set duration=2h", "both varied and set"),
        ("--vary ems.horizon=[1,2", "brackets"),
        ("--vary seed=1,2", "among those"),
        ("--vary name=\udcff", "not text"),
        ("--seeds 5-1", "rising range"),
        ("--seeds 0-99999999999", "at most"),
        ("--seeds 99999999999999999999", "is no seed"),
        ("--set ems.method=external --set ems.address=127.0.0.1:0", "no outside controller"),
        ("--workers 0", "out of range"),
        ("--workers 2 --scheduler 127.0.0.1:1", "one of them"),
        ("--scheduler foo://127.0.0.1:1", "no scheduler's address"),
        ("--scheduler 127.0.0.1:x", "no scheduler's address"),
        ("--scheduler 127.0.0.1", "no scheduler's address"),
        ("--scheduler=", "no scheduler's address"),
        ("--plot totals.cots", "totals.cost"),
        ("--out base", "overwrites nothing"),
        ("--out base/use.csv", "cannot use the folder"),
        ("--arm", "unrecognized"),
    ],
)
def test_bad_arguments_are_refused_before_a_cluster_starts(command, monkeypatch, arguments, words):
    monkeypatch.delattr("distributed.LocalCluster")
    monkeypatch.delattr("distributed.Client")
    assert words in command("site", "--out=out", *arguments.split(), status=2)
    assert not Path("out").exists() and len(os.listdir("base")) == 3


def test_a_missing_extra_says_what_to_install(site):
    code = "import runpy, sys; sys.modules['tqdm'] = None; runpy.run_module('gridloop.sweep', {}, '__main__')"
    _, error = finish(site.python("-c", code, "site", "--out=out"), 2)
    assert "pip install 'gridloop[sweep]'" in error
