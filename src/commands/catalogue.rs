//! `gridloop list` and `gridloop init`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::files::claim_folder;
use super::table::write_aligned;
use crate::error::Error;
use crate::import::{editable_files, importer};
use crate::scenario::{Scenario, bundled};

pub(super) fn list(out: &mut impl Write) -> Result<(), Error> {
    let rows: Vec<_> =
        bundled::all().map(|(name, folder)| vec![name.to_owned(), bundled::description(folder)]).collect();
    Ok(write_aligned(out, &rows, 2)?)
}

pub(super) fn init(name: &str, dir: Option<PathBuf>, out: &mut impl Write) -> Result<(), Error> {
    let (verb, files) =
        if importer(name).is_some() { ("Converted", converted(name)?) } else { ("Copied", copied(name)?) };
    let dir = dir.unwrap_or_else(|| Path::new(name).file_stem().unwrap_or_default().into());
    claim_folder(&dir)?;
    for (file, contents) in files {
        let path = dir.join(file);
        std::fs::write(&path, contents)
            .map_err(|error| Error::aborted(format_args!("cannot write {}: {error}", path.display())))?;
    }
    let dir = dir.display();
    Ok(writeln!(out, "{verb} {name} to {dir}. Edit {dir}/scenario.toml, then: gridloop run {dir}")?)
}

/// Each file's name and contents.
type Files = Vec<(PathBuf, Vec<u8>)>;

fn copied(name: &str) -> Result<Files, Error> {
    let missing =
        || Error::input(name, format_args!("no bundled scenario has this name; {}", bundled::hint(name)));
    let files = bundled::find(name).ok_or_else(missing)?.files();
    Ok(files
        .map(|file| (file.path().file_name().unwrap_or_default().into(), file.contents().into()))
        .collect())
}

fn converted(path: &str) -> Result<Files, Error> {
    let files = editable_files(Scenario::open(path)?.into_tree());
    Ok(files.into_iter().map(|(name, text)| (name.into(), text.into())).collect())
}
