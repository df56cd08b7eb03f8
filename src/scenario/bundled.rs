//! The scenarios inside the binary.

use include_dir::{Dir, include_dir};

use super::assemble::MAIN_FILE;
use crate::input::{Folder, did_you_mean};

static SCENARIOS: Dir = include_dir!("$CARGO_MANIFEST_DIR/scenarios");

/// Each with its name, in alphabetical order.
pub(crate) fn all() -> impl Iterator<Item = (&'static str, &'static Dir<'static>)> {
    SCENARIOS.dirs().filter_map(|folder| Some((folder.path().to_str()?, folder)))
}

pub(crate) fn find(name: &str) -> Option<&'static Dir<'static>> {
    all().find(|bundled| bundled.0 == name).map(|bundled| bundled.1)
}

/// The end of a message about a `name` that is not bundled.
pub(crate) fn hint(name: &str) -> String {
    did_you_mean(name, all().map(|bundled| bundled.0))
}

/// The `description` in a bundled scenario's main file.
pub(crate) fn description(folder: &'static Dir<'static>) -> String {
    let read = || {
        let document: toml_edit::DocumentMut =
            Folder::Bundled(folder).read(MAIN_FILE).ok()?.text.parse().ok()?;
        Some(document.get("description")?.as_str()?.to_owned())
    };
    read().unwrap_or_default()
}
