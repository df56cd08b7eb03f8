"""Each tutorial's commands, in one shell. A block of text has parts of what the commands before it print."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import GRIDLOOP, free_port

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"
MARK = "end of a block"


@pytest.mark.parametrize("name", ["bench", "timing", "ci"])
def test_a_tutorial_does_what_it_says(name, tmp_path):
    page = re.sub(r"\b(5020|5555)\b", str(free_port()), (TUTORIALS / f"{name}.md").read_text())
    commands, expected = [], []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            commands.append(f"{block}echo {MARK}\n")
        else:
            expected += [(len(commands) - 1, line) for line in block.splitlines()]

    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/gridloop").symlink_to(shutil.which(GRIDLOOP))
    (tmp_path / "work").mkdir()
    path = os.pathsep.join([str(tmp_path / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-ec", "".join(commands)],
            cwd=tmp_path / "work",
            env=os.environ | {"PATH": path},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        status = shell.wait(timeout=180)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)

    printed = (tmp_path / "output").read_text()
    assert status == 0, printed
    assert expected
    for block, line in expected:
        assert line in printed.split(MARK)[block]
