//! Runs the loader on a file with every variety of table, to learn each key's values and default.

use indexmap::IndexMap;

use super::{FileKind, Group, is_name};
use crate::input::{Absence, Asked, Fields, Kind, Node, Problems, Table};
use crate::scenario::{Purpose, Scenario, bench, expectations};

/// Expectations and devices are read against the signals of a valid scenario.
const HOST: &str = "lab-bench";

/// All that the loader has asked of a key, over the varieties of its table.
#[derive(Default)]
pub(super) struct Key {
    pub(super) kinds: Vec<Kind>,
    pub(super) absences: Vec<Absence>,
}

impl Key {
    pub(super) fn add(&mut self, kind: &Kind, absence: &Absence) {
        // A key is a number in every variety or in none.
        match (&mut self.kinds[..], kind) {
            ([Kind::Number(range)], Kind::Number(other)) => *range = range.union(*other),
            (kinds, _) if kinds.contains(kind) => {}
            _ => self.kinds.push(kind.clone()),
        }
        if !self.absences.contains(absence) {
            self.absences.push(absence.clone());
        }
    }

    /// What comes of leaving it out, if that is always the same. Some readers only peek before they ask.
    pub(super) fn absence(&self) -> &Absence {
        match &self.absences[..] {
            [only] | [Absence::Allowed, only @ Absence::Gives(_)] => only,
            _ => &Absence::Derived,
        }
    }
}

/// Each key by its path in `groups`; or by its own path, if they lack it.
pub(super) fn keys(file: FileKind, groups: &[Group]) -> Result<IndexMap<String, Key>, Problems> {
    let paths: Vec<String> = groups.iter().flat_map(Group::paths).map(|(path, _)| path).collect();
    let mut keys = IndexMap::<String, Key>::new();
    for Asked { path, kind, absence } in ask(file, groups)? {
        let known = paths.iter().find(|pattern| fits(pattern, &path));
        keys.entry(known.cloned().unwrap_or(path)).or_default().add(&kind, &absence);
    }
    Ok(keys)
}

pub(super) fn fits(pattern: &str, path: &str) -> bool {
    let (pattern, path) = (pattern.split('.'), path.split('.'));
    pattern.clone().count() == path.clone().count()
        && pattern.zip(path).all(|(own, other)| is_name(own) || own == other)
}

fn ask(file: FileKind, groups: &[Group]) -> Result<Vec<Asked>, Problems> {
    let mut host = Scenario::bundled(HOST)?;
    let tree = specimen(groups, Node::table(Table::new(), &host.tree.origin));
    Ok(Problems::survey(|problems| {
        let root = Fields::root(&tree, problems);
        // These keys bring in other files, and are gone before any reader sees them.
        let includes: &[&str] = if file == FileKind::Scenario {
            Scenario::read(String::new(), &tree, Purpose::Check, problems);
            expectations::read(&root, &mut host);
            &["base", "tables.line"]
        } else {
            bench::read(&root, &host.grid, host.step);
            &["device.one.map"]
        };
        includes.iter().for_each(|key| root.note(key, Kind::Other("text".to_owned()), Absence::Allowed));
    }))
}

/// Each variety of each table. The elements of a kind are numbered: `bus1`, `bus2`.
fn specimen(groups: &[Group], mut tree: Node) -> Node {
    let mut counts = IndexMap::<&str, usize>::new();
    for (group, table) in groups.iter().flat_map(|group| group.tables.iter().map(move |table| (group, table)))
    {
        let kind = table.split('.').next().unwrap_or_default();
        for variety in &group.varieties {
            let count = counts.entry(kind).and_modify(|count| *count += 1).or_insert(1);
            let nest = |inner, part: &str| {
                let key = if is_name(part) { format!("{kind}{count}") } else { part.to_owned() };
                Node::table(Table::from([(key, inner)]), &variety.origin)
            };
            tree.merge(table.rsplit('.').filter(|part| !part.is_empty()).fold(variety.clone(), nest));
        }
    }
    tree
}
