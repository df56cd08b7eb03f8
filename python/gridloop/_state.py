"""The plant at one time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from gridloop._errors import did_you_mean


@dataclass(frozen=True, eq=False)
class State(Mapping[str, float]):
    """Signals by name, at `t_s` simulated seconds. `dropped` counts the frames lost before this one."""

    t_s: float
    _values: Mapping[str, float]
    dropped: int = 0

    def __getitem__(self, name: str) -> float:
        try:
            return self._values[name]
        except KeyError:
            hint = did_you_mean(name, self._values)
            raise KeyError(f"{name} is not among the signals that were asked for{hint}") from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def listed(patterns: str | Sequence[str]) -> list[str]:
    """One name is not a list of its letters."""
    return [patterns] if isinstance(patterns, str) else list(patterns)


def joined(signals: Sequence[str | Sequence[str]]) -> str:
    """As the program takes a list of patterns. A comma would split a name, and a star stands for it too."""
    return ",".join(name.replace(",", "*") for given in signals for name in listed(given))
