//! `gridloop list` and `gridloop init`.

use std::io::Write;
use std::path::PathBuf;

use super::claim_folder;
use super::table::write_aligned;
use crate::error::Error;
use crate::scenario::bundled;

pub(super) fn list(out: &mut impl Write) -> Result<(), Error> {
    let rows: Vec<_> =
        bundled::all().map(|(name, folder)| vec![name.to_owned(), bundled::description(folder)]).collect();
    Ok(write_aligned(out, &rows, 2)?)
}

pub(super) fn init(name: &str, dir: Option<PathBuf>, out: &mut impl Write) -> Result<(), Error> {
    let missing =
        || Error::input(name, format_args!("no bundled scenario has this name; {}", bundled::hint(name)));
    let folder = bundled::find(name).ok_or_else(missing)?;
    let dir = dir.unwrap_or_else(|| name.into());
    claim_folder(&dir)?;
    for file in folder.files() {
        let path = dir.join(file.path().file_name().unwrap_or_default());
        std::fs::write(&path, file.contents())
            .map_err(|error| Error::aborted(format_args!("cannot write {}: {error}", path.display())))?;
    }
    let dir = dir.display();
    Ok(writeln!(out, "Copied {name} to {dir}. Edit {dir}/scenario.toml, then: gridloop run {dir}")?)
}
