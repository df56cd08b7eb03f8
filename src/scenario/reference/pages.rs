//! Writes the manual's pages of keys, and checks that the loader and the meanings agree.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};

use super::survey::{self, Key};
use super::{FileKind, Group, Row, join};
use crate::input::{Absence, Kind, Problems};
use crate::scenario::{Purpose, Scenario, bundled};

const SCENARIO_HEAD: &str = "# Scenario keys

[Scenarios](scenarios.md) explains the files. A part of a key in capitals stands for any name. A required key is needed only where
it applies, and limits that follow from other keys are checked too. `gridloop schema` gives the same to [an editor](scenarios.md#in-an-editor).";
const BENCH_HEAD: &str = "# Bench keys

[Benches](benches.md) explains the file. A part of a key in capitals stands for any name. A bench can also have
[`[misbehaviour.NAME]`](keys.md#misbehaviour).";

/// Compares a page of the manual with `text`, or writes it for `just reference`.
pub(super) fn settle(name: &str, text: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(name);
    let text =
        format!("<!-- Written by `just reference`, from the code and src/scenario/reference. -->\n{text}");
    if std::env::var_os("GRIDLOOP_WRITE_REFERENCE").is_some() {
        std::fs::write(&path, &text).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == text,
        "docs/{name} is out of date; run `just reference`"
    );
}

/// Every bundled scenario, and every validation case.
pub(super) fn corpus() -> impl Iterator<Item = Scenario> {
    let folders = |parent: PathBuf| {
        let mut all: Vec<_> = parent
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.is_dir())
            .collect();
        all.sort();
        all
    };
    let cases =
        folders(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases")).into_iter().flat_map(folders);
    let names =
        bundled::all().map(|(name, _)| name.to_owned()).chain(cases.map(|case| case.display().to_string()));
    // A case may be whole only for one command, or with its overrides.
    names.filter_map(|name| Scenario::open(&name).ok())
}

pub(super) fn contents(titles: impl Iterator<Item = String>) -> String {
    let link =
        |title: String| format!("[{title}](#{})", title.to_lowercase().replace(':', "").replace(' ', "-"));
    titles.map(link).collect::<Vec<_>>().join(" \u{b7} ")
}

/// One text if all are alike, or else each in turn.
pub(super) fn each(texts: impl Iterator<Item = String>) -> String {
    let texts: Vec<String> = texts.collect();
    if texts.iter().all(|text| *text == texts[0]) { texts[0].clone() } else { texts.join("; ") }
}

fn values(kind: &Kind) -> String {
    match kind {
        Kind::Number(range) => range.to_string().replace("any ", ""),
        Kind::Count(low, u64::MAX) => format!("whole, from {low}"),
        Kind::Count(low, high) => format!("whole, {low} to {high}"),
        Kind::Flag => "flag".to_owned(),
        Kind::Duration => "duration".to_owned(),
        Kind::Choice(words) => words.iter().map(|word| format!("`{word}`")).collect::<Vec<_>>().join(", "),
        Kind::List => "list".to_owned(),
        Kind::Other(words) if words.starts_with("a line such as") => "a line of text".to_owned(),
        Kind::Other(words) => words
            .split(", or else")
            .next()
            .unwrap()
            .replace("the name of ", "")
            .replace("some of the letters a, b and c", "some of `abc`"),
    }
}

fn default(key: &Key) -> String {
    match key.absence() {
        Absence::Refused => "required".to_owned(),
        Absence::Allowed => "none".to_owned(),
        Absence::NoLimit => "no limit".to_owned(),
        Absence::Gives(text @ serde_json::Value::String(_)) => format!("`{text}`"),
        Absence::Gives(value) => value.to_string(),
        Absence::Derived => "DERIVED".to_owned(),
    }
}

fn row(group: &Group, row: &Row, keys: &IndexMap<String, Key>, faults: &mut Vec<String>) -> String {
    let mut users = IndexSet::new();
    let mut merged = Vec::new();
    for name in &row.keys {
        let mut all = Key::default();
        for (table, key) in
            group.tables.iter().filter_map(|table| Some((table, keys.get(&join(table, name))?)))
        {
            users.insert(table);
            key.kinds.iter().for_each(|kind| all.add(kind, key.absence()));
        }
        if all.kinds.is_empty() {
            faults.push(format!("the loader does not ask for {}", join(&group.tables[0], name)));
        }
        merged.push(all);
    }
    let own = each(merged.iter().map(default));
    let default = row.default.as_ref().map_or(own.clone(), |words| words.replace("{}", &own));
    if default.contains("DERIVED") {
        faults.push(format!("{} needs its default in words", join(&group.tables[0], &row.keys[0])));
    }
    let values = each(merged.iter().map(|key| {
        key.kinds.iter().map(values).collect::<IndexSet<_>>().into_iter().collect::<Vec<_>>().join(", or ")
    }));
    let short = |table: &&String| {
        format!("`{}`", table.trim_start_matches("device.NAME.").split('.').next().unwrap())
    };
    let only = if users.len() < group.tables.len() {
        format!(" ({} only)", users.iter().map(short).collect::<Vec<_>>().join(", "))
    } else {
        String::new()
    };
    format!("| `{}` | {values} | {default} | {}{only} |\n", row.keys.join("`, `"), row.meaning)
}

fn page(file: FileKind, head: &str) -> String {
    let groups = file.groups();
    let keys = survey::keys(file, &groups).unwrap();
    let known: IndexSet<String> = groups.iter().flat_map(Group::paths).map(|(path, _)| path).collect();
    let mut faults: Vec<_> = keys
        .keys()
        .filter(|path| !known.contains(*path))
        .map(|path| format!("{path} has no meaning"))
        .collect();

    let own =
        || groups.iter().filter(|group| file == FileKind::Scenario || group.heading.0 != "Misbehaviour");
    let mut text = format!("{head}\n\n{}\n", contents(own().map(|group| group.heading.0.clone())));
    for group in own() {
        let (title, about) = &group.heading;
        let tables = (group.tables != [""]).then(|| format!("`[{}]`", group.tables.join("]`, `[")));
        write!(text, "\n## {title}\n\n").unwrap();
        tables.iter().chain(about).for_each(|paragraph| write!(text, "{paragraph}\n\n").unwrap());
        text += "| Key | Values | Default | Meaning |\n|---|---|---|---|\n";
        text.extend(group.rows.iter().map(|own| row(group, own, &keys, &mut faults)));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    text
}

#[test]
fn the_reference_has_each_key_that_the_loader_asks_for_and_no_other() {
    settle("keys.md", &page(FileKind::Scenario, SCENARIO_HEAD));
    settle("bench-keys.md", &page(FileKind::Bench, BENCH_HEAD));
}

#[test]
fn the_reference_misses_no_variety_that_a_scenario_of_the_project_has() {
    let keys = survey::keys(FileKind::Scenario, &FileKind::Scenario.groups()).unwrap();
    let mut paths = IndexSet::new();
    for scenario in corpus() {
        let read = |problems: &Problems| {
            drop(Scenario::read(String::new(), &scenario.tree, Purpose::Check, problems))
        };
        let general = |path: String| match path.splitn(3, '.').collect::<Vec<_>>()[..] {
            [kind, _, rest] if !["ems", "plant"].contains(&kind) => format!("{kind}.one.{rest}"),
            _ => path,
        };
        paths.extend(Problems::survey(read).into_iter().map(|asked| general(asked.path)));
    }
    assert!(paths.len() > 500);
    paths.retain(|path| !keys.keys().any(|pattern| survey::fits(pattern, path)));
    assert!(paths.is_empty(), "these need a variety in WITH: {paths:?}");
}
