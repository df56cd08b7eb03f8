"""Prints the licence and notice files of every crate in the program, for whoever distributes it."""

import json
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

NOTICE = re.compile(r"(licen[cs]e|copying|copyright|notice|unlicense|third_party_notices)", re.IGNORECASE)
SOURCE_SUFFIXES = (".rs", ".py", ".c", ".h", ".cpp", ".toml")
# A build dependency, whose script is embedded.
EMBEDDED = "plotly"


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked"], text=True)


def texts(crate: Path) -> Iterator[str]:
    """Those of the C libraries inside it too."""
    for file in sorted(crate.rglob("*")):
        if NOTICE.match(file.name) and file.is_file() and file.suffix not in SOURCE_SUFFIXES:
            yield file.read_text(errors="replace").strip()


def main() -> None:
    tree = cargo("tree", "--edges=normal", "--prefix=none", "--format={p}")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    host = cargo("--version", "--verbose").split("host: ")[1].split()[0]
    users: dict[str, list[str]] = {}
    print("The crates in gridloop, each with its licence and its source\n")
    for crate in json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={host}"))["packages"]:
        name, version = crate["name"], crate["version"]
        # A crate named -src builds a C library for another.
        is_inside = (name, f"v{version}") in linked or name.endswith("-src") or name == EMBEDDED
        if is_inside and crate["source"]:
            print(f"{name} {version}: {crate['license']}; {crate['repository'] or 'its crate'}")
            for text in dict.fromkeys(texts(Path(crate["manifest_path"]).parent)):
                users.setdefault(text, []).append(name)
    for text, names in users.items():
        print(f"\n{'=' * 79}\nFrom {', '.join(names)}\n\n{text}")


if __name__ == "__main__":
    main()
