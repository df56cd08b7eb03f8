//! How a command fails, and with which exit status.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::input::Problems;

pub(crate) enum Error {
    /// An expectation failed or a replay differed, as the output has said: exit status 1.
    Failed,
    /// Bad input: exit status 2.
    Input(Problems),
    /// The work could not be finished: exit status 3.
    Aborted(String),
    /// Whoever read the output has gone, which is their right.
    OutputClosed,
}

impl Error {
    pub(crate) fn input(source: impl Display, reason: impl Display) -> Self {
        Self::Input(Problems::one(source, reason.to_string()))
    }

    pub(crate) fn aborted(reason: impl Display) -> Self {
        Self::Aborted(reason.to_string())
    }

    pub(crate) fn report(self) -> ExitCode {
        let (text, status) = match self {
            Self::Input(problems) => (problems.to_string(), 2),
            Self::Aborted(reason) => (format!("error: {reason}\n"), 3),
            Self::Failed => (String::new(), 1),
            Self::OutputClosed => (String::new(), 0),
        };
        // There is nowhere left to report a failure to report.
        let _ = io::stderr().write_all(text.as_bytes());
        ExitCode::from(status)
    }
}

impl From<Problems> for Error {
    fn from(problems: Problems) -> Self {
        Self::Input(problems)
    }
}

/// For writes to a command's output. Errors on named files are worded where they arise.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Aborted(format!("cannot write the output: {error}")),
        }
    }
}
