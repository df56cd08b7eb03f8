//! The time series that a script's shapes make, as profiles.

use std::collections::HashMap;
use std::rc::Rc;

use super::object::{Assignment, Object};
use super::options::Series;
use super::script::Script;
use super::shapes::Shape;
use crate::import::Outcome;
use crate::import::keys::{Elements, Keys, duration};
use crate::input::show_duration;

/// A profile that would have more values than this at the run's step has its shape's own.
const MOST_SAMPLES: f64 = 1e6;

pub(super) struct Timeline<'a> {
    script: &'a Script,
    series: Option<Series>,
    step_s: f64,
    duration_s: f64,
    shapes: HashMap<String, Rc<Shape>>,
    /// The profiles made so far, by the name that was asked for.
    profiles: HashMap<String, String>,
}

impl<'a> Timeline<'a> {
    /// Without a mode in the script, it has the first kind of shape in use, for the longest shape at
    /// the finest step.
    pub(super) fn new(script: &'a Script) -> Self {
        let options = &script.options;

        let kinds = [("daily", Series::Daily), ("yearly", Series::Yearly), ("duty", Series::Duty)];
        let in_use = kinds
            .into_iter()
            .find(|kind| script.enabled().any(|user| user.last(kind.0).is_some_and(|set| !set.is_off())));
        let mut timeline = Self {
            script,
            series: options.series.or(in_use.map(|kind| kind.1)),
            step_s: options.step_s,
            duration_s: options.solved_s.max(options.step_s * options.steps),
            shapes: HashMap::new(),
            profiles: HashMap::new(),
        };
        // A shape that is wrong is reported with the element that uses it.
        let shapes: Vec<_> = script.enabled().filter_map(|user| timeline.followed(user, "").ok()?).collect();
        if options.series.is_none() {
            timeline.step_s =
                shapes.iter().map(|shape| shape.finest_s()).reduce(f64::min).unwrap_or(options.step_s);
        }
        // A script that solves a single step is meant to be stepped through its shapes from outside.
        if options.series.is_none() || timeline.duration_s <= timeline.step_s {
            timeline.duration_s = shapes.iter().map(|shape| shape.period_s()).fold(timeline.step_s, f64::max);
        }
        timeline
    }

    pub(super) fn step_s(&self) -> f64 {
        self.step_s
    }

    pub(super) fn is_yearly(&self) -> bool {
        self.script.options.series == Some(Series::Yearly)
    }

    pub(super) fn shape(&mut self, set: &Assignment) -> Outcome<Rc<Shape>> {
        let object =
            self.script.named(if set.property.starts_with('t') { "tshape" } else { "loadshape" }, set)?;
        if let Some(shape) = self.shapes.get(&object.label()) {
            return Ok(shape.clone());
        }
        let shape = Rc::new(Shape::read(object)?);
        self.shapes.insert(object.label(), shape.clone());
        Ok(shape)
    }

    /// The shape that an object follows. `prefix` is `t` for its temperature.
    pub(super) fn followed(&mut self, object: &Object, prefix: &str) -> Outcome<Option<Rc<Shape>>> {
        let kinds: &[&str] = match self.series {
            None => &[],
            Some(Series::Daily) => &["daily"],
            Some(Series::Yearly) if object.class.name == "generator" => &["yearly"],
            Some(Series::Yearly) => &["yearly", "daily"],
            Some(Series::Duty) => &["duty", "daily"],
        };
        let set =
            kinds.iter().find_map(|kind| object.last(&format!("{prefix}{kind}")).filter(|set| !set.is_off()));
        set.map(|set| self.shape(set)).transpose()
    }

    /// The values of `level` at the end of each step, where OpenDSS solves, until `shapes` repeat.
    pub(super) fn sample<T>(&self, shapes: &[&Shape], level: impl Fn(f64) -> T) -> (f64, Vec<T>) {
        let longest_s = shapes.iter().map(|shape| shape.period_s()).fold(0.0, f64::max);
        let finest_s = shapes.iter().map(|shape| shape.finest_s()).fold(longest_s, f64::min);
        let step_s = if longest_s / self.step_s > MOST_SAMPLES {
            finest_s.max(longest_s / MOST_SAMPLES / 10.0)
        } else {
            self.step_s
        };
        let divides = |part: f64, whole: f64| (whole / part - (whole / part).round()).abs() < 1e-6;
        // A step that ends between two points may take the other one in the next period.
        let is_exact =
            |shape: &&Shape| self.script.options.series.is_none() || divides(shape.interval_s, step_s);
        let repeats = shapes.iter().all(is_exact)
            && divides(step_s, longest_s)
            && shapes.iter().all(|shape| divides(shape.period_s(), longest_s));
        let span_s = if repeats {
            longest_s
        } else {
            longest_s * (self.duration_s.min(step_s * MOST_SAMPLES) / longest_s).ceil().max(1.0)
        };
        let count = (span_s / step_s - 1e-6).ceil().max(1.0) as usize;
        (
            step_s,
            (1..=count)
                .map(|index| level(self.script.options.start_s.max(0.0) + step_s * index as f64))
                .collect(),
        )
    }

    /// The time that the script's last solution is for, if it is in a time series.
    fn solved_at_s(&self) -> Option<f64> {
        let options = &self.script.options;
        options.series.map(|_| options.start_s.max(0.0) + options.solved_s.max(options.step_s))
    }

    /// Adds a profile, unless one has this name. A snapshot has `snapshot` for its `level`.
    pub(super) fn profile(
        &mut self,
        elements: &mut Elements,
        (name, user): (&str, &Object),
        shapes: &[&Shape],
        snapshot: f64,
        level: impl Fn(f64) -> f64,
    ) -> String {
        if let Some(name) = self.profiles.get(name) {
            return name.clone();
        }
        let (step_s, values) = self.sample(shapes, &level);
        let step = duration(step_s);
        let keys = Keys::new(&user.origin)
            .number("snapshot", self.solved_at_s().map_or(snapshot, level))
            .text("repeat", show_duration(step.saturating_mul(values.len() as u32)))
            .text("step", show_duration(step))
            .list("values", values);
        let given = elements.add("profile", name, keys);
        self.profiles.insert(name.to_owned(), given.clone());
        given
    }

    /// Adds the step and duration of its run to the scenario's `defaults`.
    pub(super) fn keys(&self, defaults: Keys) -> Keys {
        match self.series {
            None => defaults,
            Some(_) => defaults
                .seconds("quasi_static_step", self.step_s)
                .seconds("quasi_static_duration", self.duration_s),
        }
    }
}
