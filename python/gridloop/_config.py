"""The TOML files of the package's own commands."""

import difflib
import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from gridloop._errors import InputError, did_you_mean

T = TypeVar("T")
_WORDS = {str: "text", bool: "true or false", int: "a whole number", float: "a number", list: "a list"}


def _decode(content: bytes) -> str:
    """As the program reads its own files."""
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


class Table:
    """One table of a file. Each error names the file and the key, and `finish` reports the unknown ones."""

    def __init__(self, file: Path, path: str, values: Mapping[str, Any]) -> None:
        self.file, self.path, self.values = file, path, values
        self._asked: list[str] = []
        self._children: list[Table] = []

    @classmethod
    def load(cls, file: Path) -> "Table":
        """A file of format 1."""
        try:
            root = cls(file, "", tomllib.loads(_decode(file.read_bytes())))
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"{file}: {error}") from None
        if root.get("format", int) != 1:
            raise root.error("format", "is not a format that this version reads; allowed: 1")
        return root

    def error(self, key: str, reason: str) -> InputError:
        shown = f" = {self.values[key]!r}" if isinstance(self.values.get(key), str | int | float) else ""
        return InputError(f"{self.file}: {self.path}{key}{shown} {reason}")

    def optional(self, key: str, kind: type[T]) -> T | None:
        self._asked.append(key)
        value: Any = self.values.get(key)
        if kind is float and type(value) is int and abs(value) < 1e300:
            value = float(value)
        is_finite = not isinstance(value, float) or math.isfinite(value)
        if value is not None and not (type(value) is kind and is_finite):
            raise self.error(key, f"must be {_WORDS.get(kind, 'a table')}")
        found: T | None = value
        return found

    def get(self, key: str, kind: type[T], default: T | None = None) -> T:
        """Without a default it is required."""
        value = self.optional(key, kind)
        value = default if value is None else value
        if value is None:
            unasked = [other for other in self.values if other not in self._asked]
            hint = "".join(
                f"; is {near} a slip?" for near in difflib.get_close_matches(key, unasked, 1, 0.75)
            )
            raise self.error(key, f"is missing; expected: {_WORDS.get(kind, 'a table')}{hint}")
        return value

    def within(self, key: str, low: float, high: float, default: float | None = None) -> float:
        value = self.get(key, float, default)
        if not low <= value <= high:
            raise self.error(key, f"is out of range; allowed: {low:g} to {high:g}")
        return value

    def count(self, key: str, low: int, high: int, default: int | None = None) -> int:
        value = self.get(key, int, default)
        if not low <= value <= high:
            raise self.error(key, f"is out of range; allowed: {low} to {high}")
        return value

    def choice(self, key: str, choices: Mapping[str, T], default: str | None = None) -> T:
        word = self.get(key, str, default).strip().lower()
        if word not in choices:
            raise self.error(key, f"is not known; allowed: {', '.join(choices)}")
        return choices[word]

    def table(self, key: str) -> "Table":
        """An empty one if there is none."""
        child = Table(self.file, f"{self.path}{key}.", self.get(key, dict, {}))
        self._children.append(child)
        return child

    def tables(self, key: str) -> "dict[str, Table]":
        """Each table under `key`, by its name."""
        group = self.table(key)
        return {name: group.table(name) for name in group.values}

    def finish(self) -> None:
        """Refuses the first key, here or below, that nothing has asked for."""
        for key in (key for key in self.values if key not in self._asked):
            known = dict.fromkeys(self._asked)
            hint = did_you_mean(key, known) or f"; expected one of {', '.join(known)}"
            raise InputError(f"{self.file}: unknown key {self.path}{key}{hint}")
        for child in self._children:
            child.finish()
