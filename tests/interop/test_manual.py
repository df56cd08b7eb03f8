"""The manual's links, and the schema that editors get."""

import json
import re
import tomllib
from pathlib import Path

import jsonschema
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("scenarios/*/*.md")]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_leads_somewhere_and_every_page_is_linked():
    broken, reached = [], set()
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = (page.parent / path).resolve() if path else page
            reached |= {target} - {page}
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
    assert set(ROOT.glob("docs/**/*.md")) - reached == set()


def validator(lab, kind):
    schema = json.loads(lab.call(f"schema {kind}"))
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_the_schemas_accept_the_files_of_the_project(lab):
    files = [*ROOT.glob("scenarios/*/*.toml"), *ROOT.glob("tests/cases/*/*/scenario.toml")]
    scenario, bench = validator(lab, "scenario"), validator(lab, "bench")
    errors = [
        f"{file}: {error.json_path}: {error.message}"
        for file in files
        for error in (scenario if file.stem == "scenario" else bench).iter_errors(
            tomllib.loads(file.read_text())
        )
    ]
    assert len(files) > 100 and errors == []


@pytest.mark.parametrize(
    "line",
    [
        "battery.store.soc_pct = 101",
        "battery.store.capacity = 5",
        "battery.store.control = 'leading'",
        "battery.store.ieee1547.volt_watt = 'sometimes'",
        "plant.step = 5",
        "duration = '10'",
        "ems.max_rounds = 1.5",
        "batteries.store.kw = 1",
    ],
)
def test_the_schema_and_the_program_refuse_the_same(lab, line):
    assert not validator(lab, "scenario").is_valid(tomllib.loads(line))
    lab.write("wrong.toml", f"base = '.'\n{line}")
    lab.call("check wrong.toml", status=2)


def test_the_code_on_the_architecture_page_is_in_the_source():
    source = " ".join(word for file in ROOT.glob("*/src/**/*.rs") for word in file.read_text().split())
    excerpts = re.findall(r"```rust\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL)
    assert excerpts
    for excerpt in excerpts:
        assert " ".join(excerpt.split()) in source
