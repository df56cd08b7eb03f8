//! The figures of all the EMS's cycles.

use std::collections::BTreeMap;
use std::time::Duration;

use gridloop_ems::{Notice, Rung};
use gridloop_models::seconds;
use serde::Serialize;
use serde_json::{Value, json};

use super::records::notice_json;
use crate::run::spread::{Figures, Spread};

const SECOND: Duration = Duration::from_secs(1);

#[derive(Default, Serialize)]
pub(in crate::run) struct EmsSummary {
    pub(in crate::run) cycles: u64,
    /// Cycles on any rung but the first.
    pub(in crate::run) fallbacks: u64,
    pub(in crate::run) deadline_misses: u64,
    pub(in crate::run) deadline_s: f64,
    /// Wall time from the request to the plan.
    pub(in crate::run) solve_s: Figures,
    /// Simulated time until a plan lands.
    pub(in crate::run) latency_s: Figures,
    pub(in crate::run) worst_cycle: Option<WorstCycle>,
    phases_s: BTreeMap<&'static str, Figures>,
    /// The worst of the plans' errors against an exact power flow, in real and in reactive power.
    pub(super) flow_error_pct: BTreeMap<&'static str, f64>,
    /// Over the plans that were made.
    mean_objective: Option<f64>,
    /// By profile, over the horizons of those plans.
    forecast_errors: BTreeMap<String, Value>,
    pub(in crate::run) rungs: BTreeMap<&'static str, u64>,
    /// The worst of each notice, with the number of cycles that gave it.
    pub(in crate::run) notices: Vec<Value>,
}

/// How the controller stands during the run.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct EmsStanding {
    pub(crate) cycles: u64,
    pub(crate) fallbacks: u64,
    pub(crate) deadline_misses: u64,
    pub(crate) deadline_s: f64,
    /// Of the last answer, in simulated time.
    pub(crate) last_latency_s: Option<f64>,
    /// When the cycle began that has no setpoints yet.
    open_since_s: Option<f64>,
}

#[derive(Serialize)]
pub(in crate::run) struct WorstCycle {
    pub(in crate::run) cycle: u64,
    t_s: f64,
    latency_s: f64,
    pub(in crate::run) slack_s: f64,
}

/// The hours that were forecast, and the integrals over them of the error, its size and its square.
#[derive(Default)]
pub(super) struct Misses([f64; 4]);

impl Misses {
    /// Takes each step's hours and error.
    pub(super) fn of(steps: &[(f64, f64)]) -> Self {
        let terms: [fn(f64) -> f64; 4] = [|_| 1.0, |error| error, f64::abs, |error| error * error];
        Self(terms.map(|term| steps.iter().map(|&(hours, error)| hours * term(error)).sum()))
    }

    fn figures(&self) -> Value {
        let [hours, error, size, square] = self.0;
        json!({ "mae": size / hours, "rmse": (square / hours).sqrt(), "bias": error / hours })
    }
}

#[derive(Default)]
pub(in crate::run) struct Tally {
    /// How many plans there have been, and the sum of their objectives.
    plans: (f64, f64),
    misses: BTreeMap<String, Misses>,
    pub(in crate::run) counts: EmsSummary,
    solve_time: Spread,
    latency: Spread,
    last_latency: Option<Duration>,
    phases: BTreeMap<&'static str, Spread>,
    /// The worst of each notice, how many cycles gave it, and the last that did.
    notices: BTreeMap<(&'static str, String), (Notice, u64, u64)>,
}

impl Tally {
    pub(in crate::run) fn new(deadline: Duration, rungs: &[Rung]) -> Self {
        let rungs = rungs.iter().map(|rung| (rung.name(), 0)).collect();
        Self {
            counts: EmsSummary { deadline_s: seconds(deadline), rungs, ..EmsSummary::default() },
            ..Self::default()
        }
    }

    /// Counts the answer to the cycle that `began` then, and returns its slack.
    pub(in crate::run) fn answered(
        &mut self,
        cycle: u64,
        began: Duration,
        wall: Duration,
        latency: Duration,
    ) -> f64 {
        self.solve_time.add(wall);
        self.latency.add(latency);
        self.last_latency = Some(latency);
        let (latency_s, slack_s) = (seconds(latency), self.counts.deadline_s - seconds(latency));
        if self.counts.worst_cycle.as_ref().is_none_or(|worst| slack_s < worst.slack_s) {
            self.counts.worst_cycle = Some(WorstCycle { cycle, t_s: seconds(began), latency_s, slack_s });
        }
        slack_s
    }

    /// Counts the time of one phase, and puts it into the cycle's record.
    pub(super) fn phase(&mut self, name: &'static str, time: Duration, record: &mut Value) {
        self.phases.entry(name).or_default().add(time);
        record["phases_s"][name] = time.as_secs_f64().into();
    }

    pub(super) fn scored(&mut self, error_pct: [f64; 2]) {
        for (name, error_pct) in ["p", "q"].into_iter().zip(error_pct) {
            let worst = self.counts.flow_error_pct.entry(name).or_default();
            *worst = worst.max(error_pct);
        }
    }

    pub(super) fn planned(&mut self, objective: f64) {
        self.plans = (self.plans.0 + 1.0, self.plans.1 + objective);
    }

    pub(super) fn missed(&mut self, profile: String, misses: Misses) {
        self.misses
            .entry(profile)
            .or_default()
            .0
            .iter_mut()
            .zip(misses.0)
            .for_each(|(sum, more)| *sum += more);
    }

    pub(super) fn closed(&mut self, rung: Rung) {
        self.counts.fallbacks += u64::from(rung != Rung::Optimal);
        *self.counts.rungs.entry(rung.name()).or_default() += 1;
    }

    /// Returns whether the notice is news: it is not while it lasts.
    pub(super) fn notice(&mut self, notice: &Notice) -> bool {
        let (cycle, key) = (self.counts.cycles, (notice.kind.name(), notice.element.clone()));
        let (worst, count, last) = self.notices.entry(key).or_insert((notice.clone(), 0, 0));
        let is_news = *count == 0 || *last + 1 != cycle;
        worst.amount = worst.amount.max(notice.amount);
        (*count, *last) = (*count + 1, cycle);
        is_news
    }

    pub(in crate::run) fn standing(&self, open_since: Option<Duration>) -> EmsStanding {
        let EmsSummary { cycles, fallbacks, deadline_misses, deadline_s, .. } = self.counts;
        let (last_latency_s, open_since_s) = (self.last_latency.map(seconds), open_since.map(seconds));
        EmsStanding { cycles, fallbacks, deadline_misses, deadline_s, last_latency_s, open_since_s }
    }

    pub(in crate::run) fn summary(self) -> EmsSummary {
        let notices = self.notices.into_values().map(|(notice, cycles, _)| {
            let mut value = notice_json(&notice);
            value["cycles"] = cycles.into();
            value
        });
        EmsSummary {
            solve_s: self.solve_time.figures(SECOND),
            latency_s: self.latency.figures(SECOND),
            phases_s: self.phases.iter().map(|(&name, spread)| (name, spread.figures(SECOND))).collect(),
            notices: notices.collect(),
            mean_objective: (self.plans.0 > 0.0).then(|| self.plans.1 / self.plans.0),
            forecast_errors: self
                .misses
                .into_iter()
                .map(|(profile, misses)| (profile, misses.figures()))
                .collect(),
            ..self.counts
        }
    }
}
