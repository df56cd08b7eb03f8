"""The Python package, from its source."""

import importlib
import pkgutil
import re
from pathlib import Path

import gridloop
import numpy as np
import pytest
from gridloop.gym import MicrogridEnv
from gymnasium.utils.env_checker import check_env
from pytest import approx

pytest_plugins = ["gridloop.pytest_plugin"]


def test_every_public_name_is_in_the_docs():
    docs = Path(__file__).parents[2] / "docs"
    words = set(re.findall(r"\w+", (docs / "python.md").read_text()))
    found = [module.name for module in pkgutil.walk_packages(gridloop.__path__, "gridloop.")]
    for module in map(importlib.import_module, ["gridloop", *(name for name in found if "._" not in name)]):
        names = [module.__name__.rpartition(".")[2], *module.__all__]
        classes = [own for name in module.__all__ if isinstance(own := getattr(module, name), type)]
        names += [name for own in classes for name in vars(own) if not name.startswith("_")]
        assert set(names) <= words, module


def test_the_program_words_its_port_and_its_folder_as_the_package_reads_them(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    # These runs end by themselves, so other words fail the test and do not hang it.
    assert gridloop.start(".", duration="1s", pace="max").wait().folder.parent.name == "runs"
    assert gridloop.run(".", lambda _: None, duration="1s", set={"ems.wait_limit": "20s"}).passed


def test_a_run_gives_its_summary_and_frames(lab, gridloop_lab):
    result = gridloop_lab.run(lab.folder, duration="6min", set={"battery": {"store.p_kw": 600}})
    frame = result.frame("*.soc_pct", "store.p_kw")
    assert sorted(frame.columns) == ["store.p_kw", "store.soc_pct"]
    assert frame["store.soc_pct"][[0.0, 180.0, 360.0]].tolist() == approx([50, 45, 40])
    assert result.passed and gridloop.Result(result.folder).summary["simulated_s"] == 360


def test_failures_and_wrong_input_are_explained(lab, gridloop_lab):
    rule = {"expect.full": {"signal": "store.soc_pct", "min": 60}}
    result = gridloop_lab.run(lab.folder, duration="1s", set=rule)
    assert not result.passed and result.failures[0].startswith("full: store.soc_pct")
    with pytest.raises(gridloop.InputError, match="capacity_kwh"):
        gridloop_lab.run(lab.folder, set={"battery.store.capacity_kw": 1})
    with pytest.raises(gridloop.InputError, match="store.p_kw"):
        result.frame("store.pkw")
    with pytest.raises(TypeError, match="duration"):
        gridloop_lab.run(lab.folder, durration="1s")


def test_a_controller_is_one_function(lab, gridloop_lab):
    def ramp(state):
        return {"store.p_set_kw": state.t_s}

    result = gridloop_lab.run(lab.folder, ramp, cycle="10s", duration="1min", signals="store.*")
    assert result.frame()["store.p_kw"][[5.0, 15.0, 60.0]].tolist() == approx([0, 10, 50], abs=1e-6)


@pytest.mark.parametrize(
    ("controller", "kind", "words"),
    [
        (lambda state: state["store.soc"], KeyError, "did you mean store.soc_pct"),
        (lambda state: {"store.p_set_kw": float("nan")}, gridloop.Refused, "not a finite number"),
        (lambda state: {"store.p_set_kw": 1e6}, gridloop.Refused, "store.p_set_kw"),
        (lambda state: 5, TypeError, "commands by name"),
    ],
)
def test_a_controller_that_fails_stops_the_run(lab, controller, kind, words):
    with pytest.raises(kind, match=words):
        gridloop.run(lab.folder, controller, out=lab.folder / "run")
    assert "emergency stop" in lab.summary()["reason"]


def test_a_live_run_is_operated_and_watched(lab, gridloop_lab):
    live = gridloop_lab.start(lab.folder, paused=True)
    live.control("store", p_set_kw=60)
    live.step("1min")
    assert (live.read("store.*").t_s, live.read()["store.p_kw"]) == (60, approx(60))
    assert live.history("store.p_kw", from_s=1)["store.p_kw"].tolist() == approx([60] * 591)
    with pytest.raises(gridloop.Refused, match="p_set_kw") as refusal:
        live.control("store", p_set_kw=float("inf"))
    assert refusal.value.status == 400
    live.set_pace("1000x")
    frames = live.subscribe("store.soc_pct", rate_hz=20)
    assert next(frames).t_s == 60
    live.resume()
    # 60 kW take a tenth of 600 kWh in an hour.
    states = list(frames)
    assert [state["store.soc_pct"] for state in states] == approx([50 - state.t_s / 360 for state in states])
    assert states[-1].t_s == 3600 and live.wait().passed
    with pytest.raises(gridloop.GridloopError, match="has the run ended"):
        live.status()


def test_an_exception_aborts_a_live_run(lab):
    with pytest.raises(ZeroDivisionError), gridloop.start(lab.folder, out=lab.folder / "run"):
        _ = 1 / 0
    assert lab.summary()["status"] == "aborted"


@pytest.mark.filterwarnings("ignore:.*(Box|render modes).*")
def test_the_environment_passes_the_checks_of_gymnasium_and_rewards_savings(lab):
    keys = {"source.grid.price_per_kwh": 0.2, "load.l": {"bus": "b1", "kw": 400}, "plant.step": "1s"}
    options = {
        "observations": "store.soc_pct",
        "actions": "store.p_set_kw",
        "duration": "12min",
        "cycle": "6min",
    }
    with MicrogridEnv(lab.folder, set=keys, **options) as env:
        check_env(env)
        assert env.reset(seed=1)[0] == approx([50])
        # It buys 100 kW and then 400 kW, for a tenth of an hour each.
        assert env.step(np.array([300.0]))[:4] == (approx([45]), approx(-2, rel=1e-3), False, False)
        assert env.step(np.array([0.0]))[:4] == (approx([45]), approx(-8, rel=1e-3), False, True)
