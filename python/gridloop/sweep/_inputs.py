"""Has gridloop resolve a scenario into files that need no others, so that they can travel."""

import contextlib
import hashlib
import subprocess
import tomllib
import zlib
from dataclasses import dataclass
from pathlib import Path

from gridloop._errors import GridloopError, InputError
from gridloop._process import call, failure, program
from gridloop.sweep._scratch import scratch

# Without a URL only an emulated link is valid, so no run can reach a device. The first flag is there because
# removing a key that no link has is an error.
_NO_URLS = ("--set=bench.link.*.url=none", "--set=bench.link.*.url=")
# It changes nothing, and is an error where there is no bench.
_TOUCH_BENCH = "--set=bench.format=1"
_LOOK_EVERY_S = 0.005


@dataclass(frozen=True)
class Inputs:
    # Compressed, by their names.
    files: dict[str, bytes]
    digest: str

    def unpack(self, folder: Path) -> None:
        for name, content in self.files.items():
            (folder / name).write_bytes(zlib.decompress(content))


def version() -> str:
    try:
        return subprocess.check_output([program(), "--version"], stdin=subprocess.DEVNULL, text=True).strip()
    except (OSError, subprocess.CalledProcessError) as error:
        raise GridloopError(f"cannot start the gridloop program: {error}") from None


class Resolver:
    """Resolves combinations of one scenario, and holds each file that they share once."""

    def __init__(self, scenario: str) -> None:
        self._scenario = scenario
        self._packed: dict[bytes, bytes] = {}

    def resolve(self, flags: list[str]) -> Inputs | InputError:
        try:
            files = self._with_any_emulated_bench(flags)
        except InputError as error:
            return error
        ems = tomllib.loads(files["scenario.toml"].decode()).get("ems", {})
        if str(ems.get("method")).lower() == "external" or ems.get("local"):
            return InputError(
                "a sweep has no outside controller, as ems.method = external and ems.local need"
            )
        whole, packed = hashlib.sha256(), {}
        for name, content in sorted(files.items()):
            digest = hashlib.sha256(content).digest()
            whole.update(name.encode() + digest)
            if digest not in self._packed:
                self._packed[digest] = zlib.compress(content, 1)
            packed[name] = self._packed[digest]
        return Inputs(packed, whole.hexdigest()[:32])

    def _with_any_emulated_bench(self, flags: list[str]) -> dict[str, bytes]:
        try:
            call("check", *flags, _TOUCH_BENCH, "--", self._scenario)
        except InputError:
            # Either there is no bench, or this says what is wrong.
            call("check", *flags, "--", self._scenario)
            return self._saved(*flags, "--bench=none")
        try:
            return self._saved(*flags, *_NO_URLS)
        except InputError as error:
            hint = "a sweep leaves out every url, and takes only emulated links"
            raise InputError(f"{error}\n{hint}; default_bench=none goes without the bench") from None

    def _saved(self, *flags: str) -> dict[str, bytes]:
        """A paused run has written its inputs by the time that it begins its recording, and takes no step."""
        with scratch() as place:
            paused = ("--paused", "--listen=127.0.0.1:0", f"--out={place.folder}")
            child = place.start("run", *paused, *flags, "--", self._scenario)
            while not (place.folder / "recording.mcap").exists():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    _, said = child.communicate(timeout=_LOOK_EVERY_S)
                    raise failure(child.returncode, said)
            return {file.name: file.read_bytes() for file in place.folder.iterdir() if file.suffix != ".mcap"}
