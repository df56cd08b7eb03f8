"""The results, as a picture."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, BinaryIO

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

_MOST_LETTERS = 60
_MOST_TICKS = 24
# There are as many colours.
_MOST_SERIES = 10
# Series stand side by side within this share of the gap between two values, so that none hides another.
_SPREAD = 0.2
# Names are the user's, and neither formulas nor TeX.
_SETTINGS: Any = {"text.parse_math": False, "text.usetex": False, "axes.formatter.useoffset": False}


def draw(
    table: pd.DataFrame, title: str, keys: Sequence[str], figures: Sequence[str], file: BinaryIO
) -> None:
    """A panel for each figure, over the first key or else the seed, coloured by the other keys."""
    across, others = keys[0] if keys else "seed", list(keys[1:])
    series = [("", table)]
    if others and table.groupby(others).ngroups <= _MOST_SERIES:
        series = [
            (", ".join(f"{key}={value}" for key, value in zip(others, values, strict=True)), rows)
            for values, rows in table.groupby(others, sort=False)
        ]
    is_number = table[across].dtype.kind in "iuf"
    places = {
        value: float(value) if is_number else index
        for index, value in enumerate(table[across].dropna().unique())
    }
    gap = min((high - low for low, high in pairwise(sorted(places.values()))), default=0)
    counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())

    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        picture = Figure(figsize=(8, 1.4 + 2.2 * len(figures)), layout="constrained")
        picture.suptitle(f"{_short(title, _MOST_LETTERS)}: {counts}")
        panels = picture.subplots(len(figures), sharex=True, squeeze=False)[:, 0]
        for panel, figure in zip(panels, figures, strict=True):
            panel.set_ylabel(figure)
            panel.grid(alpha=0.3)
            if figure not in table:
                panel.text(0.5, 0.5, "no run has this figure", ha="center", transform=panel.transAxes)
                continue
            for index, (_, rows) in enumerate(series):
                # The totals of an aborted run are those of a shorter time.
                whole = rows[rows["status"].isin(["passed", "failed"])]
                aside = (index - (len(series) - 1) / 2) * _SPREAD * gap / len(series)
                x = whole[across].map(places).astype(float) + aside
                _series(panel, x, whole, figure, f"C{index}", is_line=is_number and bool(keys))
        panels[-1].set_xlabel(_short(across, _MOST_LETTERS))
        if not is_number:
            ticks = list(places)[:: 1 + (len(places) - 1) // _MOST_TICKS]
            labels = [_short(str(value), 24) or "(removed)" for value in ticks]
            panels[-1].set_xticks([places[value] for value in ticks], labels, rotation=30, ha="right")
            panels[-1].set_xlim(-0.5, len(places) - 0.5)
        elif len(places) <= _MOST_SERIES and len(series) > 1:
            panels[-1].set_xticks(list(places.values()))
        _legend(picture, [name for name, _ in series if name], has_median=bool(keys))
        picture.savefig(file, format="png", dpi=120)


def _series(panel: Axes, x: pd.Series, rows: pd.DataFrame, figure: str, colour: str, is_line: bool) -> None:
    for status, marker in (("passed", "."), ("failed", "x")):
        chosen = rows["status"] == status
        panel.plot(x[chosen], rows[figure][chosen], marker, color=colour, alpha=0.5)
    if style := ("_" if x.duplicated().any() else "") + ("-" if is_line else ""):
        median = rows[figure].groupby(x).median()
        panel.plot(median.index, median, style, color=colour, markersize=14, linewidth=1)


def _legend(picture: Figure, names: list[str], has_median: bool) -> None:
    marks = [(".", "passed"), ("x", "failed")] + [("_", "median")] * has_median
    entries = [("s", f"C{index}", _short(name, _MOST_LETTERS)) for index, name in enumerate(names)]
    entries += [(marker, "grey", name) for marker, name in marks]
    handles = [Line2D([], [], marker=marker, color=colour, linestyle="") for marker, colour, _ in entries]
    labels = [name for *_, name in entries]
    picture.legend(handles, labels, loc="outside lower center", ncols=2 if names else 3, fontsize="small")


def _short(text: str, most: int) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"
