"""The results, as a frame."""

import json
import re
from collections.abc import Mapping

import pandas as pd

from gridloop.sweep._folder import Run
from gridloop.sweep._task import Outcome

# JSON's numbers, as far as a float holds them. With a leading zero, digits are a name.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
_VERDICT = ("status", "reason", "digest")


def table(keys: tuple[str, ...], outcomes: Mapping[Run, Outcome]) -> pd.DataFrame:
    columns = {key: _parameter([run.values[index] for run in outcomes]) for index, key in enumerate(keys)}
    seeds = [outcome.get("seed", run.seed) for run, outcome in outcomes.items()]
    columns["seed"] = pd.Series(pd.array(seeds, dtype="UInt64"))
    for name in _VERDICT:
        columns[name] = pd.Series([outcome.get(name) for outcome in outcomes.values()], dtype="string")
    for name in dict.fromkeys(name for outcome in outcomes.values() for name in outcome):
        if name not in columns:
            columns[name] = pd.Series([outcome.get(name) for outcome in outcomes.values()], dtype="float64")
    return pd.DataFrame(columns)


def _parameter(texts: list[str]) -> pd.Series:
    if all(map(_NUMBER.fullmatch, texts)) or set(texts) <= {"true", "false"}:
        return pd.Series([json.loads(text) for text in texts])
    return pd.Series(texts, dtype="string")
