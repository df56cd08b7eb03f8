"""The wheel that WHEEL names, in a new virtual environment outside the checkout."""

import os
import re
import subprocess
import venv
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs a program of the environment, with nothing of the checkout in reach."""
    folder = tmp_path_factory.mktemp("wheel")
    venv.create(folder / "venv", with_pip=True)
    variables = {key: value for key, value in os.environ.items() if key not in ("GRIDLOOP", "PYTHONPATH")}

    def run(program, *arguments, path="/usr/bin:/bin", status=0):
        command, own = [folder / "venv/bin" / program, *arguments], variables | {"PATH": path}
        done = subprocess.run(command, cwd=folder, env=own, capture_output=True, text=True, timeout=600)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stderr if status else done.stdout

    run("pip", "install", "--only-binary=:all:", f"{os.environ['WHEEL']}[gym]", "pytest")
    return run, folder


def test_the_example_of_the_readme_runs(installed):
    run, _ = installed
    (example,) = examples("README.md")
    # Its battery holds the import at 3 kW.
    assert float(run("python", "-c", example).split()[-1]) == pytest.approx(3, abs=0.01)
    assert "cigre-mv" in run("gridloop", "list")


def test_the_examples_of_the_manual_run(installed):
    run, folder = installed
    for example in examples("docs/python.md"):
        (folder / "test_example.py").write_text(example)
        if "def test_" in example:
            assert "1 passed" in run("pytest", "-q", "test_example.py")
        else:
            run("python", "test_example.py")


def test_a_command_whose_extra_is_missing_names_it(installed):
    run, folder = installed
    (folder / "gateway.toml").write_text("format = 1\nlink.broker.url = 'mqtt://127.0.0.1:1'")
    for extra, arguments in [
        ("mqtt", ["gridloop.gateway", "gateway.toml"]),
        ("helics", ["gridloop.federate", ROOT / "examples/federation/south.toml", "--broker=127.0.0.1:1"]),
        ("sweep", ["gridloop.sweep", "lab-bench", "--seeds=0-1", "--out=sweep"]),
    ]:
        assert f"pip install 'gridloop[{extra}]'" in run("python", "-m", *arguments, status=2)


def test_it_carries_the_notices_of_what_is_in_the_program():
    with zipfile.ZipFile(os.environ["WHEEL"]) as wheel:
        files = {Path(name).name: wheel.read(name).decode() for name in wheel.namelist() if "NOTICE" in name}
    licences = files["NOTICE-LICENCES.txt"]
    assert (
        "Mozilla Public License" in licences and "SPECIAL EXCEPTION GRANTED BY COPYRIGHT HOLDERS" in licences
    )
    # A new dependency that is copyleft needs its own row.
    for name in re.findall(r"^([a-z0-9_]+)\S* \S+: [ELAGM]+PL-", licences, re.MULTILINE):
        assert name in files["NOTICE.md"]


def test_the_installed_program_runs_every_bundled_scenario(installed):
    run, _ = installed
    names = [line.split()[0] for line in run("gridloop", "list").splitlines()]
    assert sorted(names) == sorted(folder.name for folder in (ROOT / "scenarios").iterdir())
    for name in names:
        assert f"{name} passed" in run("gridloop", "run", name, "--duration=5min", f"--out=runs/{name}")
