//! Typed reading of one table. A wrong value is reported and replaced by a stand-in (NaN for a
//! number), so that reading goes on and finds the other problems too.

use std::cell::RefCell;
use std::time::Duration;

use super::problems::{excerpt, nearest};
use super::{
    Absence, Asked, Field, Kind, Node, Origin, Problems, Range, Value, did_you_mean, parse_duration,
    show_duration, show_number,
};

/// One table. When it is dropped, the keys that were never asked for are reported.
pub(crate) struct Fields<'a> {
    /// The dotted path to it, with a final dot.
    prefix: String,
    node: Option<&'a Node>,
    origin: Origin,
    pub(crate) problems: &'a Problems,
    asked: RefCell<Vec<String>>,
    missing: RefCell<Vec<(String, String)>>,
}

impl<'a> Fields<'a> {
    pub(crate) fn root(node: &'a Node, problems: &'a Problems) -> Self {
        Self::new(String::new(), Some(node), &node.origin, problems)
    }

    fn new(prefix: String, node: Option<&'a Node>, parent: &Origin, problems: &'a Problems) -> Self {
        let origin = node.map_or(parent, |node| &node.origin).clone();
        if node.is_some_and(|node| node.as_table().is_none()) {
            let path = prefix.trim_end_matches('.');
            problems.add(&origin, format!("{path} must be a table, written as [{path}] with its keys below"));
        }
        let node = node.filter(|node| node.as_table().is_some());
        Self { prefix, node, origin, problems, asked: RefCell::default(), missing: RefCell::default() }
    }

    pub(crate) fn is_present(&self) -> bool {
        self.node.is_some()
    }

    pub(crate) fn path(&self) -> &str {
        self.prefix.trim_end_matches('.')
    }

    pub(crate) fn origin(&self) -> &Origin {
        &self.origin
    }

    /// The keys that it has, in their order.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.node.and_then(Node::as_table).into_iter().flat_map(|table| table.keys().map(String::as_str))
    }

    /// Takes all its keys as known, where an earlier problem leaves no way to check them.
    pub(crate) fn skip_rest(&self) {
        self.asked.borrow_mut().extend(self.keys().map(str::to_owned));
    }

    /// The node under `key`, which counts as known from now on.
    pub(crate) fn get(&self, key: &str) -> Option<&'a Node> {
        self.asked.borrow_mut().push(key.to_owned());
        self.node?.as_table()?.get(key)
    }

    pub(super) fn miss(&self, key: &str, expected: String) {
        self.missing.borrow_mut().push((key.to_owned(), expected));
    }

    /// Tells a survey of a key.
    pub(crate) fn note(&self, key: &str, kind: Kind, absence: Absence) {
        if let Some(asked) = &self.problems.asked {
            asked.borrow_mut().push(Asked { path: format!("{}{key}", self.prefix), kind, absence });
        }
    }

    /// The table under `key`; an empty one if there is none.
    pub(crate) fn table(&self, key: &str) -> Self {
        Self::new(format!("{}{key}.", self.prefix), self.get(key), &self.origin, self.problems)
    }

    /// Each table under `key`, with its name.
    pub(crate) fn elements(&self, key: &str) -> Vec<(&'a str, Self)> {
        let group = self.table(key);
        group.keys().map(|name| (name, group.table(name))).filter(|(_, fields)| fields.is_present()).collect()
    }

    /// Reports a problem with the value of `key`, or with its default if it has none.
    pub(crate) fn refuse(&self, key: &str, reason: impl std::fmt::Display) {
        let node = self.get(key);
        let shown = match node.map(|node| &node.value) {
            Some(Value::Scalar(text)) if text.parse::<f64>().is_ok() => format!(" = {text}"),
            Some(Value::Scalar(text)) => format!(" = {:?}", excerpt(text)),
            _ => String::new(),
        };
        self.problems.add(
            node.map_or(&self.origin, |node| &node.origin),
            format!("{}{key}{shown} {reason}", self.prefix),
        );
    }

    /// Reports a problem with the table as a whole.
    pub(crate) fn refuse_all(&self, reason: impl std::fmt::Display) {
        self.problems.add(&self.origin, format!("{} {reason}", self.path()));
    }

    /// Reads a single value with `parse`, whose error continues the sentence `key = value ...`.
    pub(crate) fn parsed<'s, T>(
        &'s self,
        key: &'s str,
        expected: impl std::fmt::Display,
        stand_in: T,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Field<'s, T> {
        let node = self.get(key);
        let value = node.map(|node| match &node.value {
            Value::Scalar(text) => parse(text),
            _ => Err(format!("must be a single value: {expected}")),
        });
        let found = value.map(|value| value.map_err(|reason| self.refuse(key, reason)).ok());
        Field::new(self, key, expected.to_string(), found, stand_in)
            .of_kind(|| Kind::Other(expected.to_string()), |_| Absence::Derived)
    }

    /// Reads a list with `parse`. A single value counts as a list, split at its commas.
    pub(crate) fn list<T>(&self, key: &str, parse: impl Fn(&str) -> Result<T, String>) -> Option<Vec<T>> {
        self.note(key, Kind::List, Absence::Allowed);
        let node = self.get(key)?;
        let items = match &node.value {
            Value::List(items) => items.clone(),
            Value::Scalar(text) => {
                text.split(',').map(|part| Node::scalar(part.trim(), &node.origin)).collect()
            }
            Value::Table(_) => vec![node.clone()],
        };
        if items.is_empty() {
            self.refuse(key, "is an empty list");
        }
        let read = |item: &Node| {
            let outcome = match &item.value {
                Value::Scalar(text) => parse(text).map_err(|reason| format!("has {text:?}, which {reason}")),
                _ => Err("must be a list of single values".to_owned()),
            };
            outcome
                .map_err(|reason| self.problems.add(&item.origin, format!("{}{key} {reason}", self.prefix)))
                .ok()
        };
        Some(items.iter().filter_map(read).collect())
    }

    pub(crate) fn number<'s>(&'s self, key: &'s str, range: Range) -> Field<'s, f64> {
        self.parsed(key, range, f64::NAN, |text| range.parse(text))
            .of_kind(|| Kind::Number(range), |&number| reads_as_number(number))
    }

    /// A key in per cent, as a fraction.
    pub(crate) fn percent<'s>(&'s self, key: &'s str, range: Range) -> Field<'s, f64> {
        self.parsed(key, range, f64::NAN, |text| Ok(range.parse(text)? / 100.0))
            .of_kind(|| Kind::Number(range), |share| reads_as_number(100.0 * share))
    }

    pub(crate) fn count<'s>(&'s self, key: &'s str, low: u64, high: u64) -> Field<'s, u64> {
        let expected = format!("a whole number from {low} to {high}");
        self.parsed(key, &expected, low, |text| {
            // A spreadsheet may write 3 as 3.0.
            let whole =
                text.trim().split_once('.').filter(|(_, zeros)| zeros.bytes().all(|digit| digit == b'0'));
            whole
                .map_or(text.trim(), |(whole, _)| whole)
                .parse()
                .ok()
                .filter(|count| (low..=high).contains(count))
                .ok_or_else(|| format!("is out of range; allowed: {expected}"))
        })
        .of_kind(|| Kind::Count(low, high), |&count| Absence::Gives(count.into()))
    }

    pub(crate) fn flag<'s>(&'s self, key: &'s str) -> Field<'s, bool> {
        self.parsed(key, "true or false", false, |text| match text.trim().to_lowercase().as_str() {
            "true" | "yes" | "1" => Ok(true),
            "false" | "no" | "0" => Ok(false),
            _ => Err("must be true or false".to_owned()),
        })
        .of_kind(|| Kind::Flag, |&flag| Absence::Gives(flag.into()))
    }

    pub(crate) fn text<'s>(&'s self, key: &'s str) -> Field<'s, String> {
        self.parsed(key, "text", String::new(), |text| Ok(text.to_owned()))
            .of_kind(|| Kind::Other("text".to_owned()), |text| Absence::Gives(text.as_str().into()))
    }

    /// A duration that may be zero.
    pub(crate) fn delay<'s>(&'s self, key: &'s str) -> Field<'s, Duration> {
        self.parsed(key, "a duration such as 5min", Duration::ZERO, parse_duration)
            .of_kind(|| Kind::Duration, |&delay| Absence::Gives(show_duration(delay).into()))
    }

    /// A duration above zero. Its stand-in is zero.
    pub(crate) fn period<'s>(&'s self, key: &'s str) -> Field<'s, Duration> {
        self.parsed(key, "a duration such as 5min", Duration::ZERO, |text| {
            Some(parse_duration(text)?)
                .filter(|period| !period.is_zero())
                .ok_or_else(|| "is out of range; allowed: above 0s".to_owned())
        })
        .of_kind(
            || Kind::Duration,
            |&period| {
                if period.is_zero() { Absence::Derived } else { Absence::Gives(show_duration(period).into()) }
            },
        )
    }

    /// One of some words. The first is the stand-in.
    pub(crate) fn choice<'s, T: Copy + PartialEq>(
        &'s self,
        key: &'s str,
        choices: &'s [(&str, T)],
    ) -> Field<'s, T> {
        let words = choices.iter().map(|choice| choice.0).collect::<Vec<_>>().join(", ");
        self.parsed(key, format_args!("one of {words}"), choices[0].1, |text| {
            let found = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(text.trim()));
            found.map(|choice| choice.1).ok_or_else(|| format!("is not known; allowed: {words}"))
        })
        .of_kind(
            || Kind::Choice(choices.iter().map(|choice| choice.0.to_owned()).collect()),
            |value| {
                choices
                    .iter()
                    .find(|choice| choice.1 == *value)
                    .map_or(Absence::Derived, |choice| Absence::Gives(choice.0.into()))
            },
        )
    }
}

fn reads_as_number(number: f64) -> Absence {
    match show_number(number).parse() {
        Ok(number) => Absence::Gives(serde_json::Value::Number(number)),
        Err(_) if number.is_nan() => Absence::Derived,
        Err(_) => Absence::NoLimit,
    }
}

impl Drop for Fields<'_> {
    fn drop(&mut self) {
        let Some(table) = self.node.and_then(Node::as_table) else { return };
        let known: indexmap::IndexSet<&str> = self.asked.get_mut().iter().map(String::as_str).collect();
        let missing = self.missing.get_mut();
        for (key, node) in table.iter().filter(|(key, _)| !known.contains(key.as_str())) {
            let hint = did_you_mean(key, known.iter().copied());
            let message = format!("unknown key {}{key}; {hint}", self.prefix);
            self.problems.add_with_cause(&node.origin, message, Some(format!("{key}; {hint}")));
            // A misspelt key is one problem, not two.
            missing.retain(|(wanted, _)| Some(wanted.as_str()) != nearest(key, known.iter().copied()));
        }
        for (key, expected) in missing {
            self.problems.add(&self.origin, format!("{}{key} is missing; expected: {expected}", self.prefix));
        }
    }
}
