//! `LoadShape`, `TShape` and `XYCurve`.

use super::files;
use super::object::{Assignment, Object};
use super::script::Script;
use crate::import::Outcome;

const MOST_ADDED_ZEROS: usize = 100_000;

/// A list that is written out is filled up with zeros to `npts`. One in a file is not.
fn listed(set: &Assignment, npts: Option<usize>) -> Outcome<Vec<f64>> {
    let mut numbers = set.numbers()?;
    match npts.filter(|_| !set.value.contains('=')) {
        Some(npts) if npts > numbers.len() + MOST_ADDED_ZEROS => {
            return Err(set.refuse("has far fewer values than npts"));
        }
        Some(npts) => numbers.resize(npts, 0.0),
        None => {}
    }
    Ok(numbers)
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
    pub(super) interval_s: f64,
    times_s: Vec<f64>,
    pub(super) real: Vec<f64>,
    pub(super) reactive: Vec<f64>,
    /// Whether the values are kW and kvar rather than multipliers.
    pub(super) is_actual: bool,
}

impl Shape {
    pub(super) fn read(object: &Object) -> Outcome<Self> {
        let (mut interval_s, mut npts, mut bases) = (3600.0, None, [0.0; 2]);
        let (mut hours, mut values) = (Vec::new(), [Vec::new(), Vec::new()]);
        for set in &object.assignments {
            match set.property {
                "npts" => npts = Some(set.count(1, 1 << 30)?),
                "interval" => interval_s = set.number()? * 3600.0,
                "minterval" => interval_s = set.number()? * 60.0,
                "sinterval" => interval_s = set.number()?,
                "mult" | "pmult" | "temp" => values[0] = listed(set, npts)?,
                "qmult" => values[1] = listed(set, npts)?,
                "hour" if object.class.name == "loadshape" => (hours, interval_s) = (set.numbers()?, 0.0),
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
            values.iter_mut().for_each(|values| values.truncate(npts.unwrap_or(usize::MAX)));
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

    pub(super) fn period_s(&self) -> f64 {
        if self.interval_s > 0.0 {
            self.interval_s * self.real.len() as f64
        } else {
            self.times_s[self.times_s.len() - 1]
        }
    }

    /// A step that shows all of it.
    pub(super) fn finest_s(&self) -> f64 {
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
