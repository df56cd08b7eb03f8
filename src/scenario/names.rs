//! The names of a scenario's elements, which are unique whatever their letter case.

use indexmap::IndexMap;

use crate::input::{Field, Fields, Origin, did_you_mean, matches_name};

/// The plant's and the EMS's own signals go by these.
pub(crate) const RESERVED_NAMES: [&str; 2] = ["total", "ems"];

/// What a name can stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Bus,
    Branch,
    Load,
    Unit,
    Tank,
    Control,
    Demand,
    DcBus,
    DcLine,
    DcUnit,
    DcLoad,
    DcBalancer,
    DcMeter,
    Fuel,
    Profile,
    Model,
}

impl Kind {
    /// Fuels, profiles and cooling models have no signals, so each has names of its own.
    fn space(self) -> Option<Self> {
        matches!(self, Self::Fuel | Self::Profile | Self::Model).then_some(self)
    }

    fn word(self) -> String {
        format!("{self:?}").to_lowercase().replace("dc", "DC ").replace("model", "cooling model")
    }
}

struct Entry {
    name: String,
    kind: Kind,
    index: usize,
    origin: Origin,
}

#[derive(Default)]
pub(super) struct Names {
    entries: IndexMap<(Option<Kind>, String), Entry>,
}

impl Names {
    /// Gives `name` to the element at `index` in its list.
    pub(super) fn claim(&mut self, name: &str, kind: Kind, index: usize, element: &Fields) -> String {
        let key = (kind.space(), name.trim().to_lowercase());
        if name.trim().is_empty() || name.contains(['.', '*']) || name.contains(char::is_control) {
            element.refuse_all("needs a name that is not empty and has no dot, star or control character");
        } else if key.0.is_none() && RESERVED_NAMES.contains(&key.1.as_str()) {
            element.refuse_all("has a name that is reserved for gridloop's own signals");
        } else if let Some(earlier) = self.entries.get(&key) {
            element.refuse_all(format_args!(
                "has the same name as the {} at {}",
                earlier.kind.word(),
                earlier.origin
            ));
        }
        self.entries.entry(key).or_insert(Entry {
            name: name.to_owned(),
            kind,
            index,
            origin: element.origin().clone(),
        });
        name.to_owned()
    }

    fn entry(&self, name: &str, space: Option<Kind>) -> Option<&Entry> {
        self.entries.get(&(space, name.trim().to_lowercase()))
    }

    pub(super) fn index(&self, name: &str, kind: Kind) -> Option<usize> {
        self.entry(name, kind.space()).filter(|entry| entry.kind == kind).map(|entry| entry.index)
    }

    pub(super) fn find(&self, name: &str, kind: Kind) -> Result<usize, String> {
        self.index(name, kind).ok_or_else(|| {
            if let Some(other) = self.entry(name, kind.space()) {
                let word = |kind: Kind| {
                    if kind == Kind::Bus { "an AC bus".to_owned() } else { format!("a {}", kind.word()) }
                };
                return format!("is {}, not {}", word(other.kind), word(kind));
            }
            let candidates =
                self.entries.values().filter(|entry| entry.kind == kind).map(|entry| entry.name.as_str());
            format!("is not the name of a {}; {}", kind.word(), did_you_mean(name, candidates))
        })
    }

    /// The one or more elements that `pattern` stands for, as they spell their names.
    pub(super) fn matching(&self, pattern: &str) -> Result<Vec<&str>, String> {
        let all = || {
            self.entries
                .values()
                .filter(|entry| entry.kind.space().is_none())
                .map(|entry| entry.name.as_str())
        };
        let found: Vec<&str> = match self.entry(pattern, None) {
            Some(entry) => vec![&entry.name],
            None => all().filter(|name| matches_name(pattern, name)).collect(),
        };
        if found.is_empty() {
            Err(format!("names no element `{pattern}`; {}", did_you_mean(pattern, all())))
        } else {
            Ok(found)
        }
    }

    /// Reads a key that names an element. Its stand-in is an index that no list has.
    pub(super) fn reference<'a>(&self, fields: &'a Fields, key: &'a str, kind: Kind) -> Field<'a, usize> {
        fields.parsed(key, format_args!("the name of a {}", kind.word()), usize::MAX, |name| {
            self.find(name, kind)
        })
    }
}
