//! What is wrong with an input, and where.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};

use super::{Asked, Folder};

/// A file with the same mistake in every row would bury the other problems.
const MOST_SHOWN: usize = 100;

/// Where a value was written.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    /// A file's path, or a command-line argument.
    pub(crate) source: Rc<str>,
    /// What the paths in it are relative to.
    pub(crate) folder: Folder,
    pub(crate) line: Option<usize>,
}

impl Origin {
    pub(crate) fn at_line(&self, line: usize) -> Self {
        Self { line: Some(line), ..self.clone() }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}", self.source),
            None => f.write_str(&self.source),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Problem {
    source: String,
    line: Option<usize>,
    message: String,
    /// Problems of one source with the same cause are shown once.
    cause: Option<String>,
}

/// Every problem found in a set of inputs.
#[derive(Debug, Default)]
pub struct Problems {
    found: RefCell<Vec<Problem>>,
    /// What is allowed, but may not be what was meant.
    warnings: RefCell<IndexSet<String>>,
    /// In a survey, every key that a reader has asked for.
    pub(super) asked: Option<Box<RefCell<Vec<Asked>>>>,
}

impl Problems {
    pub(crate) fn one(source: impl fmt::Display, message: impl Into<String>) -> Self {
        let problem =
            Problem { source: source.to_string(), line: None, message: message.into(), cause: None };
        Self { found: RefCell::new(vec![problem]), ..Self::default() }
    }

    /// What `read` asks for. It starts with a problem, so that readers do not build on their stand-ins.
    pub(crate) fn survey(read: impl FnOnce(&Self)) -> Vec<Asked> {
        let problems = Self { asked: Some(Box::default()), ..Self::one("", "is only surveyed") };
        read(&problems);
        problems.asked.unwrap_or_default().into_inner()
    }

    pub(crate) fn add(&self, origin: &Origin, message: impl Into<String>) {
        self.add_with_cause(origin, message.into(), None);
    }

    pub(crate) fn add_with_cause(&self, origin: &Origin, message: String, cause: Option<String>) {
        self.found.borrow_mut().push(Problem {
            source: origin.source.to_string(),
            line: origin.line,
            message,
            cause,
        });
    }

    pub(crate) fn warn(&self, warning: String) {
        self.warnings.borrow_mut().insert(warning);
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.warnings.borrow().iter().cloned().collect()
    }

    pub(crate) fn count(&self) -> usize {
        self.found.borrow().len()
    }

    /// What is wrong, without where.
    pub(crate) fn messages(&self) -> Vec<String> {
        self.found.borrow().iter().take(MOST_SHOWN).map(|problem| problem.message.clone()).collect()
    }

    /// `value`, if nothing is wrong.
    pub(crate) fn or<T>(self, value: T) -> Result<T, Self> {
        if self.count() == 0 { Ok(value) } else { Err(self) }
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut found = self.found.borrow().clone();
        found.sort();
        found.dedup();
        let mut groups = IndexMap::new();
        for (index, problem) in found.iter().enumerate() {
            groups.entry((&problem.source, problem.cause.as_ref().ok_or(index))).or_insert((problem, 0)).1 +=
                1;
        }
        for (Problem { source, line, message, .. }, count) in groups.values().take(MOST_SHOWN) {
            let line = line.map_or(String::new(), |line| format!(":{line}"));
            let more = if *count > 1 { format!(" (and {} more like it)", count - 1) } else { String::new() };
            // What a file holds must not be able to steer the terminal.
            writeln!(
                f,
                "{}",
                format!("error: {source}{line}: {message}{more}").replace(char::is_control, "\u{fffd}")
            )?;
        }
        match groups.len() {
            0 | 1 => Ok(()),
            count @ ..=MOST_SHOWN => writeln!(f, "{count} problems"),
            count => writeln!(f, "{count} problems, of which the first {MOST_SHOWN} are shown"),
        }
    }
}

/// The candidate that `word` is most likely a slip for.
pub(crate) fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = candidates
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word, &candidate.to_lowercase()), candidate));
    scored
        .filter(|(score, _)| *score >= 0.8)
        .min_by(|a, b| b.0.total_cmp(&a.0))
        .map(|(_, candidate)| candidate)
}

/// The end of a message about an unknown `word`: the likely candidate, or else some of them.
pub(crate) fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 40;
    let candidates: Vec<&str> = candidates.into_iter().collect();
    match nearest(word, candidates.iter().copied()) {
        Some(candidate) => format!("did you mean `{candidate}`?"),
        None if candidates.is_empty() => "there are none".to_owned(),
        None if candidates.len() > MOST_LISTED => {
            format!("expected one of {}, ...", candidates[..MOST_LISTED].join(", "))
        }
        None => format!("expected one of {}", candidates.join(", ")),
    }
}

/// As much of someone's text as a message repeats.
pub(crate) fn excerpt(text: &str) -> String {
    text.chars().take(80).collect()
}
