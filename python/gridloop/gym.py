"""A scenario as a Gymnasium environment. It needs the extra `gridloop[gym]`."""

import fnmatch
import glob
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from gridloop._errors import InputError, did_you_mean
from gridloop._lockstep import Lockstep
from gridloop._process import AnyPath, Options
from gridloop._state import State, listed

__all__ = ["MicrogridEnv"]

_Vector = NDArray[np.float64]
_UNSERVED_PRICE_PER_KWH = 10.0
# An agent may learn between two steps. The limit also ends a run whose Python has been killed.
_WAIT_LIMIT = "--set=ems.wait_limit=1h"


def _saving(before: State, after: State) -> float:
    unserved_kwh = after["total.unserved_kw"] * (after.t_s - before.t_s) / 3600
    return before["total.cost"] - after["total.cost"] - _UNSERVED_PRICE_PER_KWH * unserved_kwh


def _matching(patterns: str | Sequence[str], names: Sequence[str], what: str) -> list[str]:
    """In the order of the patterns."""
    found: dict[str, None] = {}
    for pattern in listed(patterns):
        only_stars = "*".join(map(glob.escape, pattern.split("*")))
        own = [name for name in names if fnmatch.fnmatchcase(name, only_stars)]
        if not own:
            raise InputError(f"`{pattern}` matches no {what}{did_you_mean(pattern, names)}")
        found |= dict.fromkeys(own)
    return list(found)


class MicrogridEnv(gymnasium.Env[_Vector, _Vector]):
    """An episode is one run in lockstep, and a step is one `cycle` of it.

    `observations` are signals and `actions` are commands, both in their own units; * stands for any text.
    `reward` takes the states before and after a step. By default it is minus the step's cost, and minus 10
    for each kWh that the load unserved at its end would come to.
    """

    def __init__(
        self,
        scenario: AnyPath,
        *,
        observations: str | Sequence[str],
        actions: str | Sequence[str],
        reward: Callable[[State, State], float] = _saving,
        cycle: str = "5min",
        duration: str | None = None,
        set: Mapping[str, object] | None = None,
        render_mode: None = None,
    ) -> None:
        self.render_mode = render_mode
        self._scenario, self._cycle, self._reward = scenario, cycle, reward
        self._options: Options = {"set": {"record.every": cycle, **(set or {})}}
        if duration:
            self._options["duration"] = duration
        self._episode: tuple[Lockstep, tempfile.TemporaryDirectory[str]] | None = None
        try:
            table = self._begin(0).table
        finally:
            self.close()
        self.observations = _matching(observations, list(table), "signal")
        self.actions = _matching(actions, [name for name, row in table.items() if "min" in row], "command")
        self._range = [np.array([table[name][end] for name in self.actions]) for end in ("min", "max")]
        self.action_space = gymnasium.spaces.Box(self._range[0], self._range[1], dtype=np.float64)
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (len(self.observations),), np.float64)

    def _begin(self, seed: int) -> Lockstep:
        self.close()
        folder = tempfile.TemporaryDirectory(prefix="gridloop-")
        options = self._options | {"seed": seed, "out": Path(folder.name)}
        self._episode = Lockstep(self._scenario, options, self._cycle, None, _WAIT_LIMIT), folder
        return self._episode[0]

    def _observe(self, state: State) -> _Vector:
        return np.array([state[name] for name in self.observations], dtype=np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Vector, dict[str, Any]]:
        super().reset(seed=seed)
        state = self._begin(int(self.np_random.integers(2**31))).state
        return self._observe(state), {"t_s": state.t_s}

    def step(self, action: _Vector) -> tuple[_Vector, float, bool, bool, dict[str, Any]]:
        """An episode is truncated at the end of the run, and terminated if that is aborted."""
        if self._episode is None or self._episode[0].is_done:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset()")
        if np.shape(action) != self.action_space.shape:
            raise ValueError(f"an action has one value for each of {', '.join(self.actions)}")
        plant = self._episode[0]
        before = plant.state
        plant.step(dict(zip(self.actions, np.clip(action, self._range[0], self._range[1]), strict=True)))
        is_aborted = plant.reason is not None
        info: dict[str, Any] = {"t_s": plant.state.t_s, **({"reason": plant.reason} if is_aborted else {})}
        reward = float(self._reward(before, plant.state))
        return self._observe(plant.state), reward, is_aborted, plant.is_done and not is_aborted, info

    def close(self) -> None:
        if self._episode is not None:
            (plant, folder), self._episode = self._episode, None
            plant.close()
            folder.cleanup()


gymnasium.register("gridloop/Microgrid-v0", entry_point="gridloop.gym:MicrogridEnv")
