//! Files on disk or in the binary, read as text in whatever encoding they were saved.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use include_dir::Dir;

use super::Origin;

const MOST_BYTES: u64 = 256 << 20;

/// Where a scenario's files are.
#[derive(Clone, Debug)]
pub(crate) enum Folder {
    Disk(Rc<Path>),
    Bundled(&'static Dir<'static>),
}

/// A file that has been read.
#[derive(Debug, Clone)]
pub(crate) struct File {
    pub(crate) origin: Origin,
    /// With `\n` for every line end.
    pub(crate) text: String,
}

impl Folder {
    /// The working directory.
    pub(crate) fn current() -> Self {
        Self::Disk(Path::new("").into())
    }

    /// How a file in it is named to the user.
    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        match self {
            Self::Disk(folder) => folder.join(name),
            Self::Bundled(folder) => folder.path().join(name),
        }
    }

    /// Reads a file's bytes, or says why it cannot.
    pub(crate) fn read_bytes(&self, name: impl AsRef<Path>) -> Result<Vec<u8>, String> {
        let path = self.path(name);
        let fail = |reason: &dyn std::fmt::Display| format!("cannot read {}: {reason}", path.display());
        let mut bytes = Vec::new();
        match self {
            Self::Bundled(folder) => {
                bytes.extend(folder.get_file(&path).ok_or_else(|| fail(&"it is not bundled"))?.contents());
            }
            Self::Disk(_) => {
                let file = std::fs::File::open(&path).map_err(|error| fail(&error))?;
                file.take(MOST_BYTES + 1).read_to_end(&mut bytes).map_err(|error| fail(&error))?;
                if bytes.len() as u64 > MOST_BYTES {
                    return Err(fail(&format!("it is larger than {} MB", MOST_BYTES >> 20)));
                }
            }
        }
        Ok(bytes)
    }

    /// Reads a text file, or says why it cannot.
    pub(crate) fn read(&self, name: impl AsRef<Path>) -> Result<File, String> {
        let path = self.path(&name);
        let text = decode(&self.read_bytes(name)?)
            .ok_or_else(|| format!("cannot read {}: it is not a text file", path.display()))?;
        let folder = match self {
            Self::Bundled(_) => self.clone(),
            Self::Disk(_) => Self::Disk(path.parent().unwrap_or(Path::new("")).into()),
        };
        Ok(File { origin: Origin { source: path.display().to_string().into(), folder, line: None }, text })
    }
}

/// Goes by the byte-order mark, then by where the zeros are, then by whether it is UTF-8.
fn decode(bytes: &[u8]) -> Option<String> {
    let unmarked: &Encoding = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let (text, _, malformed) = unmarked.decode(bytes);
    let text = text.trim_end_matches('\u{1a}');
    (!malformed && !text.contains('\0')).then(|| text.replace("\r\n", "\n").replace('\r', "\n"))
}
