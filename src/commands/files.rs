//! The run folders that commands read, and the folders and files that they make.

use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::error::Error;
use crate::input::Override;
use crate::scenario::{MAIN_FILE, Purpose, Request, Scenario};

/// The scenario of a run folder, with its bench.
pub(super) fn load_run(run: &Path, overrides: Vec<Override>) -> Result<Scenario, Error> {
    if !run.join(crate::recording::FILE_NAME).is_file() {
        return Err(Error::input(run.display(), "is not a run folder, since it has no recording.mcap"));
    }
    let [scenario, bench] =
        [MAIN_FILE, "bench.toml"].map(|name| run.join(name).to_string_lossy().into_owned());
    let bench = if Path::new(&bench).is_file() { &bench } else { "none" };
    Ok(Scenario::load(&Request {
        scenario: &scenario,
        overrides,
        bench: Some(bench),
        purpose: Purpose::Run,
    })?)
}

/// Creates `folder`, or accepts it if it is empty, so that nothing is ever overwritten.
pub(super) fn claim_folder(folder: &Path) -> Result<(), Error> {
    let fail = |reason: &dyn std::fmt::Display| Error::input(folder.display(), reason);
    std::fs::create_dir_all(folder)
        .map_err(|error| fail(&format_args!("cannot create this folder: {error}")))?;
    match folder.read_dir().map_err(|error| fail(&error))?.next() {
        Some(_) => Err(fail(&"this folder is not empty, and gridloop overwrites nothing; name another")),
        None => Ok(()),
    }
}

pub(super) fn create_new(path: &Path) -> Result<std::fs::File, Error> {
    std::fs::File::create_new(path).map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => {
            Error::input(path.display(), "exists, and gridloop overwrites nothing; name another")
        }
        _ => Error::input(path.display(), format_args!("cannot create this file: {error}")),
    })
}

/// `runs/NAME-TIME`, with a number after it if that is taken.
pub(super) fn new_run_folder(name: &str) -> Result<PathBuf, Error> {
    let name: String =
        name.chars().take(60).map(|letter| if letter.is_alphanumeric() { letter } else { '-' }).collect();
    let time = humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace(['-', ':'], "");
    let runs = Path::new("runs");
    let fail = |error| {
        Error::input(
            runs.display(),
            format_args!("cannot create a run folder here ({error}); name one with --out"),
        )
    };
    std::fs::create_dir_all(runs).map_err(fail)?;
    let (mut folder, mut attempt) = (runs.join(format!("{name}-{time}")), 1);
    while let Err(error) = std::fs::create_dir(&folder) {
        if error.kind() != io::ErrorKind::AlreadyExists {
            return Err(fail(error));
        }
        attempt += 1;
        folder = runs.join(format!("{name}-{time}-{attempt}"));
    }
    Ok(folder)
}
