//! Other programs' files, as the same tree of keys that a scenario's TOML gives.

mod editable;
mod keys;
mod matpower;
mod opendss;

pub(crate) use editable::editable_files;

use std::path::Path;

use crate::input::{File, Node, Origin, Problems};

/// Why something in a file cannot be imported.
struct Refusal {
    origin: Origin,
    message: String,
}

type Outcome<T> = Result<T, Refusal>;

impl Refusal {
    fn new(origin: &Origin, message: impl Into<String>) -> Self {
        Self { origin: origin.clone(), message: message.into() }
    }

    fn report(self, problems: &Problems) {
        problems.add(&self.origin, self.message);
    }
}

/// Reads a file into a tree of scenario keys, or reports why it cannot.
type Importer = fn(&File, &Problems) -> Option<Node>;

/// The importer for a file, by its extension.
pub(crate) fn importer(path: &str) -> Option<Importer> {
    match Path::new(path).extension()?.to_str()?.to_lowercase().as_str() {
        "dss" => Some(opendss::import),
        "m" => Some(matpower::import),
        _ => None,
    }
}
