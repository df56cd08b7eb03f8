//! `LoadShape`, `TShape` and `XYCurve`, and the time series that the shapes make.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use super::files;
use super::object::{Assignment, Object};
use super::options::Series;
use super::script::Script;
use crate::import::Outcome;
use crate::import::keys::{Elements, Keys};
use crate::input::show_duration;

/// A profile that would have more values than this at the run's step has its shape's own.
const MOST_SAMPLES: f64 = 1e6;

pub(super) fn show_seconds(seconds: f64) -> String {
    show_duration(Duration::from_micros((seconds * 1e6).round() as u64))
}

/// The numbers in `csvfile`, `sngfile` or `dblfile`, in rows of `width`.
fn file_numbers(set: &Assignment, width: usize) -> Outcome<Vec<Vec<f64>>> {
    let folder = &set.origin.folder;
    let numbers = if set.property.ends_with("csvfile") {
        files::read(folder, &set.value).and_then(|file| files::columns(&file, 0, width, 0))
    } else {
        files::binary(folder, &set.value, set.property == "dblfile")
    };
    let numbers = numbers.map_err(|reason| set.refuse(format_args!("is not usable: {reason}")))?;
    Ok((0..width).map(|column| numbers.iter().skip(column).step_by(width).copied().collect()).collect())
}

/// Linear between points, and along the first or last stretch beyond them.
fn interpolate(xs: &[f64], ys: &[f64], x: f64) -> f64 {
    if xs.len() < 2 {
        return ys[0];
    }
    let high = xs.partition_point(|&point| point < x).clamp(1, xs.len() - 1);
    let width = xs[high] - xs[high - 1];
    if width == 0.0 {
        ys[high]
    } else {
        ys[high - 1] + (ys[high] - ys[high - 1]) * (x - xs[high - 1]) / width
    }
}

pub(super) struct Curve {
    xs: Vec<f64>,
    ys: Vec<f64>,
}

impl Curve {
    /// The curve that `property` names.
    pub(super) fn of(script: &Script, user: &Object, property: &str) -> Outcome<Option<Self>> {
        let Some(set) = user.last(property).filter(|set| !set.is_off()) else { return Ok(None) };
        let object = script.named("xycurve", set)?;
        object.lacks(&["x", "y", "xshift", "yshift"])?;
        for set in ["xscale", "yscale"].into_iter().filter_map(|property| object.last(property)) {
            if set.number()? != 1.0 {
                return Err(set.unsupported());
            }
        }
        let (mut xs, mut ys) = (Vec::new(), Vec::new());
        for set in &object.assignments {
            match set.property {
                "xarray" => xs = set.numbers()?,
                "yarray" => ys = set.numbers()?,
                "points" => (xs, ys) = set.numbers()?.as_chunks().0.iter().map(|&[x, y]| (x, y)).unzip(),
                "csvfile" | "sngfile" | "dblfile" => {
                    [xs, ys] = file_numbers(set, 2)?.try_into().unwrap_or_default()
                }
                _ => {}
            }
        }
        xs.truncate(ys.len().min(object.number("npts", f64::MAX)? as usize));
        if xs.is_empty() || !xs.is_sorted() {
            return Err(object.refuse("needs points whose x rises"));
        }
        Ok(Some(Self { xs, ys }))
    }

    pub(super) fn at(&self, x: f64) -> f64 {
        interpolate(&self.xs, &self.ys, x)
    }
}

pub(super) struct Shape {
    pub(super) label: String,
    /// Zero if the points have times of their own.
    interval_s: f64,
    times_s: Vec<f64>,
    pub(super) real: Vec<f64>,
    pub(super) reactive: Vec<f64>,
    /// Whether the values are kW and kvar rather than multipliers.
    pub(super) is_actual: bool,
}

impl Shape {
    fn read(object: &Object) -> Outcome<Self> {
        let (mut interval_s, mut count, mut bases) = (3600.0, usize::MAX, [0.0; 2]);
        let (mut hours, mut values) = (Vec::new(), [Vec::new(), Vec::new()]);
        for set in &object.assignments {
            match set.property {
                "npts" => count = set.count(1, 1 << 30)?,
                "interval" => interval_s = set.number()? * 3600.0,
                "minterval" => interval_s = set.number()? * 60.0,
                "sinterval" => interval_s = set.number()?,
                "mult" | "pmult" | "temp" => values[0] = set.numbers()?,
                "qmult" => values[1] = set.numbers()?,
                "hour" => hours = set.numbers()?,
                "pbase" => bases[0] = set.number()?,
                "qbase" => bases[1] = set.number()?,
                "csvfile" | "sngfile" | "dblfile" | "pqcsvfile" => {
                    let has_hours = interval_s == 0.0;
                    let mut columns = file_numbers(
                        set,
                        1 + usize::from(has_hours) + usize::from(set.property == "pqcsvfile"),
                    )?;
                    if has_hours {
                        hours = columns.remove(0);
                    }
                    values.iter_mut().zip(columns).for_each(|(values, column)| *values = column);
                }
                "action" if set.value.starts_with(['n', 'N']) => {
                    for (values, base) in values.iter_mut().zip(bases) {
                        let peak = if base > 0.0 {
                            base
                        } else {
                            values.iter().fold(0.0, |peak: f64, value| peak.max(value.abs()))
                        };
                        values.iter_mut().filter(|_| peak > 0.0).for_each(|value| *value /= peak);
                    }
                }
                "interpolation" => set.choice(&[("avg", ())])?,
                _ => {}
            }
            values.iter_mut().for_each(|values| values.truncate(count));
        }
        let [real, reactive] = values;
        hours.truncate(real.len());
        let has_times = hours.len() == real.len()
            && hours.is_sorted()
            && hours.last().is_some_and(|last| (1e-9..1e5).contains(last));
        if real.is_empty() || !(reactive.is_empty() || reactive.len() == real.len()) {
            return Err(object.refuse("needs values in mult, and as many in qmult if it has any"));
        } else if !((1e-6..1e8).contains(&interval_s) || (interval_s == 0.0 && has_times)) {
            return Err(object.refuse("needs an interval above 0, or else an hour for each value, rising"));
        }
        let is_normalised = |set: &Assignment| {
            set.value.starts_with(['n', 'N'])
                && object.last("useactual").is_some_and(|actual| actual.order <= set.order)
        };
        Ok(Self {
            label: object.label(),
            interval_s,
            times_s: hours.iter().map(|hour| hour * 3600.0).collect(),
            real,
            reactive,
            is_actual: object.flag("useactual")? && !object.last("action").is_some_and(is_normalised),
        })
    }

    fn period_s(&self) -> f64 {
        if self.interval_s > 0.0 {
            self.interval_s * self.real.len() as f64
        } else {
            self.times_s[self.times_s.len() - 1]
        }
    }

    /// A step that shows all of it.
    fn finest_s(&self) -> f64 {
        let gaps = self.times_s.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0);
        if self.interval_s > 0.0 {
            self.interval_s
        } else {
            gaps.fold(self.period_s(), f64::min).round().max(1.0)
        }
    }

    /// Its real and reactive value. The first point is one interval in; the nearest point holds.
    pub(super) fn at(&self, seconds: f64) -> [f64; 2] {
        let of = |values: &[f64]| {
            if self.interval_s > 0.0 {
                let index = ((seconds / self.interval_s * 1e9).round() / 1e9).round_ties_even() as usize;
                return values[(index % values.len() + values.len() - 1) % values.len()];
            }
            let seconds = if seconds > self.period_s() { seconds % self.period_s() } else { seconds };
            interpolate(&self.times_s, values, seconds.max(self.times_s[0]))
        };
        [of(&self.real), of(if self.reactive.is_empty() { &self.real } else { &self.reactive })]
    }
}

/// The run that the shapes make.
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
        let users = || script.objects.values().filter(|object| object.is_enabled);
        let kinds = [("daily", Series::Daily), ("yearly", Series::Yearly), ("duty", Series::Duty)];
        let in_use = kinds
            .into_iter()
            .find(|kind| users().any(|user| user.last(kind.0).is_some_and(|set| !set.is_off())));
        let mut timeline = Self {
            script,
            series: options.series.or(in_use.map(|kind| kind.1)),
            step_s: options.step_s,
            duration_s: options.solved_s.max(options.step_s * options.steps),
            shapes: HashMap::new(),
            profiles: HashMap::new(),
        };
        // A shape that is wrong is reported with the element that uses it.
        let shapes: Vec<_> = users().filter_map(|user| timeline.followed(user, "").ok()?).collect();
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
    pub(super) fn solved_at_s(&self) -> Option<f64> {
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
        let step = Duration::from_micros((step_s * 1e6).round() as u64);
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
                .text("quasi_static_step", show_seconds(self.step_s))
                .text("quasi_static_duration", show_seconds(self.duration_s)),
        }
    }
}
