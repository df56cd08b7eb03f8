//! Holds a run to its scenario's expectations, at every plant step.

use std::time::Duration;

use gridloop_models::{Signals, seconds};
use serde::Serialize;
use serde_json::Value;

use crate::input::{show_duration, show_number};
use crate::scenario::Scenario;
use crate::scenario::expectations::{Band, Check, Expectation, Rule};

/// Figures that never fall in a run, and so can fail before its end.
const RISING: [&str; 13] = [
    "cycles",
    "fallbacks",
    "deadline_misses",
    "unserved_kwh",
    "overruns",
    "timeouts",
    "errors",
    "missed",
    "down_s",
    "max",
    "v_max_pu",
    "f_max_hz",
    "latency_s",
];
const FALLING: [&str; 3] = ["v_min_pu", "f_min_hz", "slack_s"];

#[derive(Clone, Serialize)]
pub(crate) struct Verdict {
    pub(crate) name: String,
    /// `None` if it was skipped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) passed: Option<bool>,
    pub(crate) message: String,
    #[serde(flatten)]
    breach: Option<Breach>,
}

#[derive(Clone, Serialize)]
struct Breach {
    signal: String,
    t_s: f64,
    value: f64,
    limit: f64,
}

/// A value at a time, with the band that it is outside of.
type Miss = (Duration, f64, Band);

/// One signal under one expectation.
#[derive(Default)]
struct Watch {
    index: usize,
    /// Since when it has been outside the band, or inside it for `Eventually`.
    since: Option<Duration>,
    next_row: usize,
    is_met: bool,
    /// The first miss that fails it, or the nearest one for `Eventually`.
    miss: Option<Miss>,
    last_outside: Option<Duration>,
    last_value: f64,
}

pub(super) struct Judge<'a> {
    scenario: &'a Scenario,
    cases: Vec<(&'a Expectation, Vec<Watch>)>,
    now: Duration,
    /// If the controller or an operator ended the run, what is undecided fails, or quitting would pass any test.
    pub(super) has_quit: bool,
    /// In a replay: the recorded run's summary, and whether the controller runs again.
    pub(super) recorded: Option<(Value, bool)>,
}

impl Watch {
    /// Where it stands, if it is outside a band and still within its grace.
    fn excursion(&self, rule: &Rule) -> Option<(f64, Band)> {
        let Rule::Always(band, _) = rule else { return None };
        (self.since.is_some() && self.miss.is_none()).then_some((self.last_value, *band))
    }

    fn observe(&mut self, now: Duration, from: Duration, rule: &Rule, value: f64) {
        self.last_value = value;
        match rule {
            Rule::Always(band, grace) => {
                self.since = band.broken_by(value).map(|_| self.since.unwrap_or(now));
                if self.since.is_some_and(|since| now >= since + *grace) {
                    self.miss.get_or_insert((now, value, *band));
                }
            }
            Rule::Eventually(band, lasts) => {
                let distance = |value: f64| band.broken_by(value).map(|limit| (value - limit).abs());
                self.since = distance(value).is_none().then(|| self.since.unwrap_or(now));
                self.is_met |= self.since.is_some_and(|since| now >= since + *lasts);
                if self.miss.is_none_or(|(_, nearest, _)| distance(value) <= distance(nearest)) {
                    self.miss = Some((now, value, *band));
                }
            }
            Rule::Settles(band, within) if band.broken_by(value).is_some() => {
                self.last_outside = Some(now);
                if now >= from + *within {
                    self.miss.get_or_insert((now, value, *band));
                }
            }
            Rule::Settles(..) => {}
            Rule::Matches(rows, tolerance) => {
                if let Some(&(_, stored)) = rows.get(self.next_row).filter(|(time, _)| *time <= now) {
                    self.next_row += 1;
                    let band = Band::around(stored, *tolerance);
                    self.miss = self.miss.or(band.broken_by(value).map(|_| (now, value, band)));
                }
            }
        }
    }
}

fn verdict(name: &str, passed: Option<bool>, message: String) -> Verdict {
    Verdict { name: name.to_owned(), passed, message, breach: None }
}

fn failure(name: &str, signal: &str, (time, value, band): Miss, demand: &str) -> Verdict {
    let (t_s, limit) = (seconds(time), band.broken_by(value).unwrap_or(value));
    let message = format!("{signal} = {} at t = {t_s} s; expected {band}{demand}", show_number(value));
    Verdict {
        breach: Some(Breach { signal: signal.to_owned(), t_s, value, limit }),
        ..verdict(name, Some(false), message)
    }
}

/// The value at a dotted path, whose keys may hold dots themselves.
fn figure(value: &Value, path: &str) -> Option<f64> {
    let below = |(key, inner): (&String, &Value)| match path.strip_prefix(key.as_str())? {
        "" => inner.as_f64(),
        rest => figure(inner, rest.strip_prefix('.')?),
    };
    value.as_object()?.iter().find_map(below)
}

impl<'a> Judge<'a> {
    pub(super) fn new(
        scenario: &'a Scenario,
        expectations: &'a [Expectation],
        signals: &Signals,
    ) -> Result<Self, String> {
        let watch = |name: &String| {
            let index = signals.rows().iter().position(|row| row.name == *name);
            index
                .map(|index| Watch { index, ..Watch::default() })
                .ok_or_else(|| format!("this run has no signal {name}"))
        };
        let case = |expectation: &'a Expectation| match &expectation.check {
            Check::Figure(..) => Ok((expectation, Vec::new())),
            Check::Signals { signals, .. } => {
                Ok((expectation, signals.iter().map(watch).collect::<Result<_, String>>()?))
            }
        };
        Ok(Self {
            scenario,
            cases: expectations.iter().map(case).collect::<Result<_, String>>()?,
            now: Duration::ZERO,
            has_quit: false,
            recorded: None,
        })
    }

    pub(super) fn observe(&mut self, now: Duration, values: &[f64]) {
        self.now = now;
        for (expectation, watches) in &mut self.cases {
            if let Check::Signals { from, to, rule, .. } = &expectation.check
                && now >= *from
            {
                // An excursion that began in the window is followed to its end.
                let is_open =
                    |watch: &&mut Watch| to.is_none_or(|to| now <= to) || watch.excursion(rule).is_some();
                watches
                    .iter_mut()
                    .filter(is_open)
                    .for_each(|watch| watch.observe(now, *from, rule, values[watch.index]));
            }
        }
    }

    pub(super) fn verdicts(&self, summary: &Value) -> Vec<Verdict> {
        let ended = format!("the run ended at t = {} s, before this could be decided", seconds(self.now));
        self.decide(summary, self.has_quit.then_some(false), &ended)
    }

    /// How they stand during the run, with those of the summary's `figures` that there are so far.
    pub(super) fn standing(&self, figures: &Value) -> Vec<Verdict> {
        let mut verdicts = self.decide(figures, None, "not decided yet");
        if self.now >= self.scenario.duration {
            // Figures that only the summary has would count as missing.
            verdicts.retain(|verdict| verdict.passed != Some(false) || verdict.breach.is_some());
        }
        verdicts
    }

    fn decide(&self, summary: &Value, otherwise: Option<bool>, because: &str) -> Vec<Verdict> {
        let decide = |(Expectation { name, check }, watches): &(&Expectation, Vec<Watch>)| {
            let decided = match check {
                Check::Figure(path, band) => self.judge_figure(name, path, *band, summary),
                Check::Signals { signals, from, to, rule } => {
                    self.judge_signals(name, signals, (*from, *to), rule, watches)
                }
            };
            decided.unwrap_or_else(|| verdict(name, otherwise, because.to_owned()))
        };
        self.cases.iter().map(decide).collect()
    }

    fn judge_figure(&self, name: &str, path: &str, band: Band, summary: &Value) -> Option<Verdict> {
        let is_whole = self.now >= self.scenario.full_duration;
        // A replay has figures of its own only for what it runs again.
        let is_own = |is_controlled: bool| {
            let is_plant =
                path.starts_with("totals.") || (path.starts_with("plant.") && !path.contains("step_us"));
            is_plant || (is_controlled && path.starts_with("ems."))
        };
        let summary = self
            .recorded
            .as_ref()
            .filter(|(_, is_controlled)| !is_own(*is_controlled))
            .map_or(summary, |(recorded, _)| recorded);
        let Some(value) = figure(summary, path) else {
            let is_unpaced = path.starts_with("pacing.");
            let message = format!(
                "{path} has no value in this run{}",
                if is_unpaced { ", which is not paced" } else { "" }
            );
            return is_whole.then(|| verdict(name, (!is_unpaced).then_some(false), message));
        };
        let key = path.rsplit('.').next().unwrap_or(path);
        let is_lost =
            (value > band.max && RISING.contains(&key)) || (value < band.min && FALLING.contains(&key));
        match band.broken_by(value) {
            Some(_) if is_whole || is_lost => Some(failure(name, path, (self.now, value, band), "")),
            _ => is_whole.then(|| {
                verdict(name, Some(true), format!("{path} = {}; expected {band}", show_number(value)))
            }),
        }
    }

    fn judge_signals(
        &self,
        name: &str,
        signals: &[String],
        (from, to): (Duration, Option<Duration>),
        rule: &Rule,
        watches: &[Watch],
    ) -> Option<Verdict> {
        let Scenario { step, duration, full_duration, .. } = *self.scenario;
        let has_reached = |end: Duration| self.now + step > end;
        let is_whole = has_reached(to.unwrap_or(full_duration));
        let unless_zero = |words: &str, span: &Duration| {
            if span.is_zero() { String::new() } else { format!("{words} {}", show_duration(*span)) }
        };
        let (demand, is_decided) = match rule {
            // One that is to hold to the end is judged to the end of a shortened run.
            Rule::Always(_, grace) => (
                unless_zero(", with a grace of", grace),
                is_whole || (to.is_none() && self.now >= from + *grace && has_reached(duration)),
            ),
            Rule::Eventually(_, lasts) => {
                let until = to.map_or(String::new(), |to| format!(" by t = {} s", seconds(to)));
                (
                    format!(" at some time{}{until}", unless_zero(" for", lasts)),
                    watches.iter().all(|watch| watch.is_met),
                )
            }
            Rule::Settles(_, within) => {
                (format!(" within {} of t = {} s", show_duration(*within), seconds(from)), is_whole)
            }
            Rule::Matches(rows, _) => {
                (", as stored".to_owned(), watches.iter().all(|watch| watch.next_row == rows.len()))
            }
        };
        let can_fail = is_whole || !matches!(rule, Rule::Eventually(..));
        let misses = signals.iter().zip(watches).filter(|(_, watch)| can_fail && !watch.is_met);
        if let Some((signal, miss)) =
            misses.filter_map(|(signal, watch)| Some((signal, watch.miss?))).min_by_key(|(_, miss)| miss.0)
        {
            return Some(failure(name, signal, miss, &demand));
        }
        if let Some((signal, (value, band))) =
            signals.iter().zip(watches).find_map(|(signal, watch)| Some((signal, watch.excursion(rule)?)))
        {
            return has_reached(full_duration).then(|| {
                failure(name, signal, (self.now, value, band), ", and the run ended before it was back")
            });
        }
        let subject =
            if let [only] = signals { only.clone() } else { format!("each of {} signals", signals.len()) };
        let since = if from.is_zero() { String::new() } else { format!(" from t = {} s", seconds(from)) };
        let until = to.map_or(String::new(), |to| format!(" until t = {} s", seconds(to)));
        let message = match rule {
            Rule::Always(band, _) => format!("{subject} was {band}{since}{until}{demand}"),
            Rule::Eventually(band, _) => format!("{subject} was {band}{demand}"),
            Rule::Settles(band, _) => {
                let took = watches
                    .iter()
                    .filter_map(|watch| watch.last_outside)
                    .max()
                    .map_or(Duration::ZERO, |last| last + step - from);
                format!("{subject} was {band}{demand}{until}; it took {} s", seconds(took))
            }
            Rule::Matches(rows, tolerance) => {
                format!("{subject} was within {tolerance} of {} stored values", rows.len())
            }
        };
        is_decided.then(|| verdict(name, Some(true), message))
    }
}
