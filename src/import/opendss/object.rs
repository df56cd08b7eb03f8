//! An object as the assignments that were made to it, and the reading of their values.

use std::fmt::Display;
use std::rc::Rc;

use gridloop_models::phasor::Complex;

use super::classes::Class;
use super::{files, syntax};
use crate::import::{Outcome, Refusal};
use crate::input::{Origin, excerpt};

/// The property of the assignment that ends each command, where OpenDSS derives dependent values.
pub(super) const END: &str = "";

const METRES: [(&str, f64); 13] = [
    ("none", 0.0),
    ("m", 1.0),
    ("meters", 1.0),
    ("mi", 1609.344),
    ("miles", 1609.344),
    ("kft", 304.8),
    ("km", 1000.0),
    ("ft", 0.3048),
    ("feet", 0.3048),
    ("in", 0.0254),
    ("inches", 0.0254),
    ("cm", 0.01),
    ("mm", 0.001),
];

#[derive(Clone)]
pub(super) struct Assignment {
    /// `class.name`, or `set`.
    pub(super) owner: Rc<str>,
    pub(super) property: &'static str,
    pub(super) value: String,
    pub(super) origin: Origin,
    /// Its command's place in the script.
    pub(super) order: usize,
}

pub(super) struct Object {
    pub(super) class: Class,
    /// In lower case.
    pub(super) name: String,
    pub(super) origin: Origin,
    pub(super) assignments: Vec<Assignment>,
    pub(super) is_enabled: bool,
    /// Whether each of its first two terminals is open.
    pub(super) open: [bool; 2],
}

impl Object {
    pub(super) fn refuse(&self, reason: impl Display) -> Refusal {
        Refusal::new(&self.origin, format!("{}.{} {reason}", self.class.name, self.name))
    }

    /// Its name in the scenario.
    pub(super) fn label(&self) -> String {
        format!("{}_{}", self.class.name, self.name)
    }

    pub(super) fn last(&self, property: &str) -> Option<&Assignment> {
        self.assignments.iter().rfind(|set| set.property == property)
    }

    pub(super) fn needed(&self, property: &str) -> Outcome<&Assignment> {
        self.last(property).ok_or_else(|| self.refuse(format_args!("needs {property}")))
    }

    /// The last value of a property whose place among the others does not matter.
    pub(super) fn number(&self, property: &str, default: f64) -> Outcome<f64> {
        self.last(property).map_or(Ok(default), Assignment::number)
    }

    pub(super) fn positive(&self, property: &str, default: f64) -> Outcome<f64> {
        self.last(property).map_or(Ok(default), Assignment::positive)
    }

    /// From 1 to `most`.
    pub(super) fn count(&self, property: &str, default: usize, most: usize) -> Outcome<usize> {
        self.last(property).map_or(Ok(default), |set| set.count(1, most))
    }

    /// The first of `choices` is the default.
    pub(super) fn choice<T: Copy>(&self, property: &str, choices: &[(&str, T)]) -> Outcome<T> {
        self.last(property).map_or(Ok(choices[0].1), |set| set.choice(choices))
    }

    pub(super) fn is_delta(&self) -> Outcome<bool> {
        self.last("conn").map_or(Ok(false), Assignment::is_delta)
    }

    pub(super) fn is_open(&self) -> bool {
        self.open.contains(&true)
    }

    pub(super) fn flag(&self, property: &str) -> Outcome<bool> {
        self.last(property).map_or(Ok(false), Assignment::flag)
    }

    /// Refuses any of `properties` whose last value is not zero, no or none.
    pub(super) fn lacks(&self, properties: &[&str]) -> Outcome<()> {
        let mut sets = properties.iter().filter_map(|property| self.last(property));
        sets.find(|set| !set.is_off()).map_or(Ok(()), |set| Err(set.unsupported()))
    }

    /// Its assignments as they stood when another object's `user` copied them.
    pub(super) fn before(&self, user: &Assignment) -> impl Iterator<Item = &Assignment> {
        let order = user.order;
        self.assignments.iter().filter(move |set| set.order <= order)
    }
}

impl Assignment {
    pub(super) fn refuse(&self, reason: impl Display) -> Refusal {
        let value = excerpt(&self.value);
        Refusal::new(&self.origin, format!("{} {}={value} {reason}", self.owner, self.property))
    }

    pub(super) fn unsupported(&self) -> Refusal {
        self.refuse("is not supported")
    }

    pub(super) fn is_off(&self) -> bool {
        ["", "n", "no", "f", "false", "none"].contains(&self.value.to_lowercase().as_str())
            || syntax::number(&self.value) == Some(0.0)
    }

    pub(super) fn number(&self) -> Outcome<f64> {
        syntax::number(&self.value).ok_or_else(|| self.refuse("is not a number"))
    }

    pub(super) fn positive(&self) -> Outcome<f64> {
        Some(self.number()?)
            .filter(|&number| number > 0.0)
            .ok_or_else(|| self.refuse("is out of range; allowed: above 0"))
    }

    pub(super) fn count(&self, low: usize, high: usize) -> Outcome<usize> {
        let count = Some(self.number()?.round()).filter(|count| (low as f64..=high as f64).contains(count));
        count
            .map(|count| count as usize)
            .ok_or_else(|| self.refuse(format_args!("is not supported; allowed: {low} to {high}")))
    }

    pub(super) fn flag(&self) -> Outcome<bool> {
        match self.value.to_lowercase().chars().next() {
            Some('y' | 't') => Ok(true),
            Some('n' | 'f') => Ok(false),
            _ => Err(self.refuse("must be yes or no")),
        }
    }

    /// One of some words, which may be abbreviated or run on.
    pub(super) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Outcome<T> {
        let (word, names) = (self.value.to_lowercase(), choices.iter().map(|choice| choice.0));
        let found = syntax::lookup(&word, names.clone());
        let found = found.or_else(|| names.clone().position(|name| name.len() > 1 && word.starts_with(name)));
        found.map(|index| choices[index].1).ok_or_else(|| {
            self.refuse(format_args!("is not supported; allowed: {}", names.collect::<Vec<_>>().join(", ")))
        })
    }

    pub(super) fn is_delta(&self) -> Outcome<bool> {
        self.choice(&[("wye", false), ("y", false), ("ln", false), ("delta", true), ("ll", true)])
    }

    /// The metres in a unit of length, if it names one.
    pub(super) fn metres(&self) -> Outcome<Option<f64>> {
        Ok(Some(self.choice(&METRES)?).filter(|&metres| metres > 0.0))
    }

    /// An assignment for each item of an array.
    pub(super) fn items(&self) -> Vec<Self> {
        let item = |value| Self { value, owner: self.owner.clone(), origin: self.origin.clone(), ..*self };
        syntax::items(&self.value).into_iter().map(item).collect()
    }

    /// An array, written out or as `(file=NAME col=2 header=yes)`, `(sngfile=NAME)` or `(dblfile=NAME)`.
    pub(super) fn numbers(&self) -> Outcome<Vec<f64>> {
        let (words, folder) = (syntax::words(&self.value), &self.origin.folder);
        let option = |name: &str| {
            let named =
                |word: &&syntax::Word| word.name.as_ref().is_some_and(|short| name.starts_with(short));
            words.iter().find(named).map(|word| word.value.as_str())
        };
        let read = if let Some(name) = option("file") {
            let column = option("column")
                .map_or(Ok(1), str::parse::<u16>)
                .map_err(|_| self.refuse("names no column"))?;
            let has_header = option("header").is_some_and(|flag| flag.starts_with(['y', 'Y', 't', 'T']));
            files::read(folder, name)
                .and_then(|file| files::columns(&file, usize::from(column.max(1)) - 1, 1, has_header.into()))
        } else if let Some(name) = option("sngfile").or(option("dblfile")) {
            files::binary(folder, name, option("dblfile").is_some())
        } else {
            return self.items().iter().map(Self::number).collect();
        };
        read.map_err(|reason| self.refuse(format_args!("is not usable: {reason}")))
    }

    /// `[r, x]`.
    pub(super) fn complex(&self) -> Outcome<Complex> {
        self.exactly().map(|[r, x]| Complex::new(r, x))
    }

    pub(super) fn exactly<const COUNT: usize>(&self) -> Outcome<[f64; COUNT]> {
        self.numbers()?.try_into().map_err(|_| self.refuse(format_args!("must have {COUNT} numbers")))
    }
}
