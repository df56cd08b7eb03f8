//! Building the tree of an imported scenario.

use std::collections::HashSet;
use std::time::Duration;

use indexmap::IndexMap;

use crate::input::{Node, Origin, Table, show_duration};
use crate::scenario::{FORMAT, RESERVED_NAMES};

/// The keys of one element.
#[derive(Clone)]
pub(super) struct Keys {
    table: Table,
    origin: Origin,
}

/// To 14 digits, which hides the rounding of a change of units.
pub(super) fn show(number: f64) -> String {
    let rounded = format!("{number:.13e}").parse().unwrap_or(number) + 0.0;
    if rounded.fract() == 0.0 && rounded.abs() < 1e15 { format!("{rounded}") } else { format!("{rounded:?}") }
}

/// To the microsecond.
pub(super) fn duration(seconds: f64) -> Duration {
    Duration::from_micros((seconds * 1e6).round() as u64)
}

impl Keys {
    pub(super) fn new(origin: &Origin) -> Self {
        Self { table: Table::new(), origin: origin.clone() }
    }

    pub(super) fn text(mut self, key: &str, text: impl ToString) -> Self {
        self.table.insert(key.to_owned(), Node::scalar(text.to_string(), &self.origin));
        self
    }

    pub(super) fn text_if(self, key: &str, text: Option<impl ToString>) -> Self {
        text.into_iter().fold(self, |keys, text| keys.text(key, text))
    }

    pub(super) fn number(self, key: &str, number: f64) -> Self {
        self.text(key, show(number))
    }

    pub(super) fn seconds(self, key: &str, seconds: f64) -> Self {
        self.text(key, show_duration(duration(seconds)))
    }

    /// Leaves the key out if the number is the key's default.
    pub(super) fn unless(self, key: &str, number: f64, default: f64) -> Self {
        if number == default { self } else { self.number(key, number) }
    }

    pub(super) fn list(self, key: &str, numbers: impl IntoIterator<Item = f64>) -> Self {
        self.text(key, numbers.into_iter().map(show).collect::<Vec<_>>().join(", "))
    }

    pub(super) fn table(mut self, key: &str, keys: Self) -> Self {
        self.table.insert(key.to_owned(), keys.into_node());
        self
    }

    fn into_node(self) -> Node {
        Node::table(self.table, &self.origin)
    }
}

/// A scenario's elements, by kind.
#[derive(Default)]
pub(super) struct Elements {
    kinds: IndexMap<String, Keys>,
    /// Profiles have names of their own, marked `true`.
    taken: HashSet<(bool, String)>,
}

/// `name`, changed only if a scenario would refuse it.
pub(super) fn allowed(name: &str) -> String {
    let name = name.replace(|letter: char| ".*".contains(letter) || letter.is_control(), "_");
    if RESERVED_NAMES.contains(&name.as_str()) { name + "_" } else { name }
}

impl Elements {
    /// Returns the element's name: `wanted`, with a number after it if that is taken.
    pub(super) fn add(&mut self, kind: &str, wanted: &str, keys: Keys) -> String {
        let stem = allowed(wanted);
        let (mut name, mut count) = (stem.clone(), 1);
        while !self.taken.insert((kind == "profile", name.clone())) {
            count += 1;
            name = format!("{stem}_{count}");
        }
        self.group(kind, &keys.origin).insert(name.clone(), keys.into_node());
        name
    }

    /// A bus keeps its name, and an element that has the same gives way.
    pub(super) fn add_bus(&mut self, name: &str, keys: Keys) {
        self.reserve(name);
        self.group("bus", &keys.origin).insert(name.to_owned(), keys.into_node());
    }

    /// Keeps a name for a bus that is added later.
    pub(super) fn reserve(&mut self, name: &str) {
        self.taken.insert((false, name.to_owned()));
    }

    fn group(&mut self, kind: &str, origin: &Origin) -> &mut Table {
        &mut self.kinds.entry(kind.to_owned()).or_insert_with(|| Keys::new(origin)).table
    }

    /// `defaults` has the keys of that table which the file decides.
    pub(super) fn into_scenario(mut self, settings: Keys, defaults: Keys) -> Node {
        let mut root = Keys::new(&settings.origin).text("format", FORMAT);
        root.table.extend(settings.table("defaults", defaults.text("dynamic_duration", "10s")).table);
        self.kinds.sort_by_cached_key(|kind, _| kind != "bus");
        root.table.extend(self.kinds.into_iter().map(|(kind, group)| (kind, group.into_node())));
        root.into_node()
    }
}
