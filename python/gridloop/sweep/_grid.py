"""Which runs a sweep has."""

import collections
import itertools
import math
import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from gridloop._errors import InputError
from gridloop._process import as_text, set_flags

T = TypeVar("T")
MOST_RUNS = 1_000_000
_MOST_SEED = 2**64 - 1

# The value of each varied key, as text.
Values = tuple[str, ...]


@dataclass(frozen=True)
class Grid:
    keys: tuple[str, ...]
    # The `--set` flags of each combination.
    flags: dict[Values, list[str]]
    # None stands for the scenario's own.
    seeds: list[int | None]


def grid(
    vary: Mapping[str, Iterable[object]], seeds: Iterable[int] | None, fixed: Mapping[str, object]
) -> Grid:
    for key in [*vary, *fixed]:
        if "=" in key or not all(part.strip() for part in key.split(".")):
            raise InputError(f"{key!r} is no dotted key, such as plant.step")
        if key in vary and key in fixed:
            raise InputError(f"{key} is both varied and set")
        if key == "seed" and (key in vary or seeds is not None):
            raise InputError("seed is no key to vary, or to set beside the seeds; list it among those")
    axes = [_axis(key, values) for key, values in vary.items()]
    chosen: list[int | None] = [None] if seeds is None else [*map(_seed, _listed("seeds", seeds))]
    _refuse_repeats("seeds", chosen)
    if (runs := math.prod(map(len, axes)) * len(chosen)) > MOST_RUNS:
        raise InputError(f"these are {runs} runs, and a sweep has at most {MOST_RUNS}")
    common = _flags(fixed)
    flags = {
        values: common + [flag for axis, value in zip(axes, values, strict=True) for flag in axis[value]]
        for values in itertools.product(*axes)
    }
    return Grid(tuple(vary), flags, chosen)


def _axis(key: str, given: Iterable[object]) -> dict[str, list[str]]:
    values = _listed(key, given)
    texts = [as_text(value) for value in values]
    _refuse_repeats(key, texts)
    return {text: _flags({key: value}) for text, value in zip(texts, values, strict=True)}


def _listed(name: str, given: Iterable[T]) -> list[T]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{name} needs a list of values, and not {given!r}")
    values = list(itertools.islice(given, MOST_RUNS + 1))
    if not values:
        raise InputError(f"{name} needs at least one value")
    return values


def _refuse_repeats(name: str, values: Iterable[object]) -> None:
    for value, count in collections.Counter(values).items():
        if count > 1:
            raise InputError(f"{name} has {value!r} twice")


def _seed(given: Any) -> int:
    if not hasattr(given, "__index__") or not 0 <= given <= _MOST_SEED:
        raise InputError(f"{given!r} is no seed; allowed: a whole number from 0 to {_MOST_SEED}")
    return operator.index(given)


def _flags(keys: Mapping[str, object]) -> list[str]:
    flags = list(set_flags(keys))
    # Bytes that were no UTF-8 arrive as surrogates.
    for flag in filter(re.compile(r"[\0\ud800-\udfff]").search, flags):
        raise InputError(f"{flag.removeprefix('--set=')!r} is not text")
    return flags
