//! What the readers ask of a file, noted as they ask it. The key reference and the schema are made from this.

use serde_json::Value;

use super::Range;

/// The values that a key takes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    Number(Range),
    Count(u64, u64),
    Flag,
    Duration,
    Choice(Vec<String>),
    List,
    /// Any other single value, in words.
    Other(String),
}

/// What comes of leaving a key out.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Absence {
    Refused,
    Allowed,
    NoLimit,
    Gives(Value),
    /// Its default follows from other keys.
    Derived,
}

#[derive(Debug)]
pub(crate) struct Asked {
    pub(crate) path: String,
    pub(crate) kind: Kind,
    pub(crate) absence: Absence,
}
