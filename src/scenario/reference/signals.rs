//! Writes the manual's page of signals, from those that the project's scenarios declare.

use std::fmt::Write;

use gridloop_models::Plant;
use gridloop_models::signals::Role;
use indexmap::{IndexMap, IndexSet};

use super::pages::{contents, corpus, each, settle};
use super::{Group, join, read_groups};
use crate::input::matches_pattern;
use crate::scenario::Scenario;

const HEAD: &str = "# Signals

Signals are named `<element>.<quantity>`, and end in their unit. The row at a time shows the state at the end of the step that ended then, and
the commands that this step obeyed. The first row is the initial state. Flags are 0 or 1, and a command from 0.5 counts as 1.

A controller, an event or an operator writes a *command*. A *metered* output can be replaced by a [device's](benches.md#devices) reading.
Each device on a link adds `sent_*`, `read_*` and `reading_age_s` under its own name.";

/// The role of each signal, by `<kind of element>.<quantity>`.
fn declared() -> IndexMap<String, Role> {
    let mut roles = IndexMap::new();
    let rest =
        Scenario::open(concat!(env!("CARGO_MANIFEST_DIR"), "/src/scenario/reference/rare.toml")).unwrap();
    for scenario in corpus().chain([rest]) {
        let tables = scenario
            .tree
            .as_table()
            .unwrap()
            .iter()
            .filter_map(|(kind, node)| Some((kind, node.as_table()?)));
        let with_signals = tables.filter(|(kind, _)| {
            !["profile", "fuel", "cooling_model", "event", "expect", "ems"].contains(&kind.as_str())
        });
        let kinds: IndexMap<&str, &str> = with_signals
            .flat_map(|(kind, table)| {
                table
                    .iter()
                    .filter(|(_, node)| node.as_table().is_some())
                    .map(move |(name, _)| (name.as_str(), kind.as_str()))
            })
            .collect();
        for row in Plant::signals_of(&scenario.grid).rows() {
            // The rest are the loads that demands bring along.
            let other = if ["total", "weather"].contains(&row.element()) { row.element() } else { "load" };
            roles.insert(join(kinds.get(row.element()).unwrap_or(&other), row.quantity()), row.role);
        }
        let all = crate::scenario::expectations::signal_names(&scenario);
        roles
            .extend(all.into_iter().filter(|name| name.starts_with("ems.")).map(|name| (name, Role::Output)));
    }
    roles
}

#[test]
fn the_reference_has_each_signal_that_is_declared_and_no_other() {
    let (groups, roles) = (read_groups(include_str!("signals.toml")), declared());
    let paths: Vec<String> = groups.iter().flat_map(Group::paths).map(|(path, _)| path).collect();
    let unknown = roles.iter().filter(|(name, _)| !paths.iter().any(|path| matches_pattern(path, name)));
    let mut faults: Vec<_> =
        unknown.map(|(name, role)| format!("{name} ({role:?}) has no meaning")).collect();

    let mut text = format!("{HEAD}\n\n{}\n", contents(groups.iter().map(|group| group.heading.0.clone())));
    for group in &groups {
        let (title, about) = &group.heading;
        write!(text, "\n## {title}\n\n`{}`\n\n", group.tables.join("`, `")).unwrap();
        about.iter().for_each(|paragraph| write!(text, "{paragraph}\n\n").unwrap());
        text += "| Quantity | Role | Meaning |\n|---|---|---|\n";
        for row in &group.rows {
            let role = |key: &String| {
                let has =
                    |name: &str| group.tables.iter().any(|table| matches_pattern(&join(table, key), name));
                let words: IndexSet<_> = roles
                    .iter()
                    .filter(|(name, _)| has(name))
                    .map(|(_, role)| format!("{role:?}").to_lowercase())
                    .collect();
                faults.extend(
                    words.is_empty().then(|| format!("nothing declares {}", join(&group.tables[0], key))),
                );
                words.into_iter().collect::<Vec<_>>().join(" or ")
            };
            let role = each(row.keys.iter().map(role));
            writeln!(text, "| `{}` | {role} | {} |", row.keys.join("`, `"), row.meaning).unwrap();
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    settle("signals.md", &text);
}
