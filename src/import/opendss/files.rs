//! The files that a script names, as Windows would find them.

use std::path::{Path, PathBuf};

use super::syntax::words;
use crate::input::{File, Folder};

/// Takes `\` for `/`, and any letter case where nothing has the exact name.
pub(super) fn resolve(folder: &Folder, name: &str) -> PathBuf {
    let mut found = PathBuf::new();
    for part in Path::new(&name.replace('\\', "/")).components() {
        let part = part.as_os_str();
        let like = || {
            let mut entries = folder.path(found.join(".")).read_dir().ok()?.flatten();
            entries.find(|entry| entry.file_name().eq_ignore_ascii_case(part)).map(|entry| entry.file_name())
        };
        let other = if folder.path(found.join(part)).exists() { None } else { like() };
        found.push(other.as_deref().unwrap_or(part));
    }
    found
}

fn regular_file(folder: &Folder, name: &str) -> Result<PathBuf, String> {
    let path = resolve(folder, name);
    match folder.path(&path) {
        whole if matches!(folder, Folder::Disk(_)) && !whole.is_file() => {
            Err(format!("cannot read {}: there is no such file", whole.display()))
        }
        _ => Ok(path),
    }
}

pub(super) fn read(folder: &Folder, name: &str) -> Result<File, String> {
    folder.read(regular_file(folder, name)?)
}

/// `width` columns from `first` on, row by row, after `skipped` lines.
pub(super) fn columns(file: &File, first: usize, width: usize, skipped: usize) -> Result<Vec<f64>, String> {
    let mut numbers = Vec::new();
    for (index, line) in file.text.lines().enumerate().skip(skipped) {
        let cells = words(line);
        for column in (first..first + width).filter(|_| !cells.is_empty()) {
            let number = cells.get(column).and_then(|cell| cell.value.parse::<f64>().ok());
            numbers.push(number.filter(|number| number.is_finite()).ok_or_else(|| {
                format!("{} has no number in column {}", file.origin.at_line(index + 1), column + 1)
            })?);
        }
    }
    Ok(numbers)
}

/// Little-endian numbers of four bytes, or of eight.
pub(super) fn binary(folder: &Folder, name: &str, is_double: bool) -> Result<Vec<f64>, String> {
    let bytes = folder.read_bytes(regular_file(folder, name)?)?;
    let numbers: Vec<f64> = if is_double {
        bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect()
    } else {
        bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into()).collect()
    };
    Some(numbers)
        .filter(|numbers| numbers.iter().all(|x| x.is_finite()))
        .ok_or(format!("{name} holds something that is no number"))
}
