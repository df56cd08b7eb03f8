//! One value of a table, and what becomes of it if it is absent.

use super::{Absence, Fields, Kind};

#[must_use]
pub(crate) struct Field<'a, T> {
    fields: &'a Fields<'a>,
    key: &'a str,
    /// What is expected, in words.
    expected: String,
    value: Option<T>,
    stand_in: T,
    is_present: bool,
    /// In a survey: its kind, and how a default of that kind reads.
    surveyed: Option<(Kind, ReadsAs<'a, T>)>,
}

type ReadsAs<'a, T> = Box<dyn Fn(&T) -> Absence + 'a>;

impl<'a, T> Field<'a, T> {
    /// `found` is nothing if the key is absent, and holds nothing if its value is wrong.
    pub(super) fn new(
        fields: &'a Fields<'a>,
        key: &'a str,
        expected: String,
        found: Option<Option<T>>,
        stand_in: T,
    ) -> Self {
        Self {
            fields,
            key,
            expected,
            is_present: found.is_some(),
            value: found.flatten(),
            stand_in,
            surveyed: None,
        }
    }

    pub(super) fn of_kind(
        mut self,
        kind: impl FnOnce() -> Kind,
        reads_as: impl Fn(&T) -> Absence + 'a,
    ) -> Self {
        self.surveyed = self.fields.problems.asked.is_some().then(|| (kind(), Box::new(reads_as) as _));
        self
    }

    fn note(&self, absence: impl FnOnce(&ReadsAs<T>) -> Absence) {
        if let Some((kind, reads_as)) = &self.surveyed {
            self.fields.note(self.key, kind.clone(), absence(reads_as));
        }
    }

    pub(crate) fn required(self) -> T {
        self.note(|_| Absence::Refused);
        if !self.is_present {
            self.fields.miss(self.key, self.expected);
        }
        self.value.unwrap_or(self.stand_in)
    }

    pub(crate) fn optional(self) -> Option<T> {
        self.note(|_| Absence::Allowed);
        self.is_present.then(|| self.value.unwrap_or(self.stand_in))
    }

    pub(crate) fn or(self, default: T) -> T {
        self.note(|reads_as| reads_as(&default));
        // A survey passes the stand-in on, so that a default or a limit that follows from this one shows.
        let is_hidden = matches!(self.surveyed, Some((Kind::Number(_) | Kind::Duration, _)));
        self.value.unwrap_or(if self.is_present || is_hidden { self.stand_in } else { default })
    }
}
