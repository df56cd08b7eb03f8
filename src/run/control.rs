//! The EMS's cycle: measure, ask for a plan, and have setpoints out by the deadline whatever comes.

use std::collections::{BTreeMap, VecDeque};

use std::sync::mpsc::{Receiver, Sender};
use std::time::Duration;

use gridloop_ems::{Dispatcher, Failure, Notice, Rung, StageReport, State};
use gridloop_models::{SignalId, Signals, seconds};
use serde::Serialize;
use serde_json::{Value, json};

use super::Pace;
use super::journal::Journal;
use super::planning::{self, Answer, Request, Watch};
use super::spread::{Figures, Spread};
use super::stop::Stop;
use crate::input::show_duration;
use crate::recording::Topic;
use crate::scenario::{Ems, Latency, Scenario};

#[derive(Default, Serialize)]
pub(super) struct EmsSummary {
    pub(super) cycles: u64,
    /// Cycles on any rung but the first.
    pub(super) fallbacks: u64,
    pub(super) deadline_misses: u64,
    pub(super) solve_s: Figures,
    pub(super) rungs: BTreeMap<&'static str, u64>,
    /// The worst of each notice, with the number of cycles that gave it.
    pub(super) notices: Vec<Value>,
}

pub(super) struct Control<'a> {
    scenario: &'a Scenario,
    ems: &'a Ems,
    pace: Pace,
    stop: Stop,
    requests: Sender<Request>,
    answers: Receiver<Answer>,
    /// Answers, each with the simulated time at which it lands.
    arrivals: VecDeque<(Duration, Answer)>,
    /// When the cycle that still has no setpoints began.
    open_since: Option<Duration>,
    dispatcher: Dispatcher,
    cycle_signal: SignalId,
    rung_signal: SignalId,
    solve_time: Spread,
    summary: EmsSummary,
    /// The worst of each notice, how many cycles gave it, and the last that did.
    notices: BTreeMap<(&'static str, String), (Notice, u64, u64)>,
}

impl<'a> Control<'a> {
    pub(super) fn start(
        scenario: &'a Scenario,
        ems: &'a Ems,
        pace: Pace,
        signals: &mut Signals,
        stop: &Stop,
    ) -> std::io::Result<Self> {
        let (requests, answers) = planning::spawn(scenario, &ems.settings)?;
        Ok(Self {
            scenario,
            ems,
            pace,
            stop: stop.clone(),
            requests,
            answers,
            arrivals: VecDeque::new(),
            open_since: None,
            dispatcher: Dispatcher::new(&scenario.grid, signals, scenario.step),
            cycle_signal: signals.declare("ems").output("cycle"),
            rung_signal: signals.declare("ems").output("rung"),
            solve_time: Spread::default(),
            summary: EmsSummary {
                rungs: Rung::ALL.iter().map(|rung| (rung.name(), 0)).collect(),
                ..EmsSummary::default()
            },
            notices: BTreeMap::new(),
        })
    }

    /// Does what is due before the plant step that begins at `now`.
    pub(super) fn tick(
        &mut self,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        self.settle(now, signals, journal);
        if now.as_nanos().is_multiple_of(self.ems.settings.cycle.as_nanos()) {
            self.begin_cycle(now, signals)?;
            self.settle(now, signals, journal);
        }
        self.dispatcher.write(signals, now);
        Ok(())
    }

    fn begin_cycle(&mut self, now: Duration, signals: &mut Signals) -> Result<(), String> {
        self.summary.cycles += 1;
        self.open_since = Some(now);
        signals.set(self.cycle_signal, self.summary.cycles as f64);
        // With a fixed latency only work limits stop a solver, so that the run repeats exactly.
        let limit = match (self.pace, self.ems.latency) {
            (Pace::Times(speed), _) => Some(self.ems.deadline.div_f64(speed)),
            (Pace::Max, Latency::Measured) => Some(self.ems.deadline),
            (Pace::Max, Latency::Fixed(_)) => None,
        };
        let request =
            (State::measure(&self.scenario.grid, signals, now), Watch::new(limit, self.stop.flag.clone()));
        self.requests.send(request).map_err(|_| "the EMS's thread has ended".to_owned())?;
        if self.pace == Pace::Max {
            let answer = self.answers.recv_timeout(self.ems.wait_limit).map_err(|_| {
                let (cycle, limit) = (self.summary.cycles, show_duration(self.ems.wait_limit));
                format!(
                    "the EMS did not answer cycle {cycle}, at t = {} s, within ems.wait_limit = {limit}",
                    seconds(now)
                )
            })?;
            self.stop.check()?;
            let latency = if let Latency::Fixed(latency) = self.ems.latency { latency } else { answer.wall };
            self.receive(now + latency, answer);
        }
        Ok(())
    }

    fn receive(&mut self, lands_at: Duration, answer: Answer) {
        self.solve_time.add(answer.wall);
        self.arrivals.push_back((lands_at, answer));
    }

    /// Acts on the answers that have landed by `now`, and on a deadline that has passed.
    pub(super) fn settle(&mut self, now: Duration, signals: &mut Signals, journal: &mut Journal) {
        while let Pace::Times(speed) = self.pace
            && let Ok(answer) = self.answers.try_recv()
        {
            self.receive(now.min(answer.asked_at + answer.wall.mul_f64(speed)), answer);
        }
        while let Some((landed_at, answer)) = self.arrivals.pop_front_if(|(lands_at, _)| *lands_at <= now) {
            if self.open_since == Some(answer.asked_at) && landed_at <= answer.asked_at + self.ems.deadline {
                self.close_cycle(now, Some(answer), signals, journal);
            } else if let Ok(plan) = answer.plan {
                self.dispatcher.keep(plan);
            }
        }
        if self.open_since.is_some_and(|since| now >= since + self.ems.deadline) {
            self.close_cycle(now, None, signals, journal);
        }
    }

    /// Orders setpoints from the highest rung of the ladder that there is.
    fn close_cycle(
        &mut self,
        now: Duration,
        answer: Option<Answer>,
        signals: &mut Signals,
        journal: &mut Journal,
    ) {
        let began = self.open_since.take().unwrap_or(now);
        let mut record =
            json!({ "cycle": self.summary.cycles, "t_s": seconds(began), "applied_s": seconds(now) });
        record["solve_s"] = answer.as_ref().map(|answer| answer.wall.as_secs_f64()).into();
        let rung = match answer.map_or(Err(Failure::OutOfTime), |answer| answer.plan) {
            Ok(plan) => {
                record["objective"] = plan.objective.into();
                record["stages"] = stages_json(&plan.stages);
                record["notices"] = plan.notices.iter().map(notice_json).collect();
                plan.notices.iter().for_each(|notice| self.count_notice(now, notice, journal));
                let rung = plan.rung;
                self.dispatcher.keep(plan);
                // A plan whose whole horizon has passed by now is no better than none.
                Some(self.dispatcher.order(signals, now))
                    .filter(|&rung| rung == Rung::SafeRule)
                    .unwrap_or(rung)
            }
            Err(failure) => {
                self.summary.deadline_misses += u64::from(failure == Failure::OutOfTime);
                record["failure"] = failure.to_string().into();
                let rung = self.dispatcher.order(signals, now);
                let remedy = if rung == Rung::Shifted { "the last plan, shifted" } else { "the safe rule" };
                journal.event(
                    now,
                    "ems",
                    format!("cycle {}: {failure}; using {remedy}", self.summary.cycles),
                );
                rung
            }
        };
        self.summary.fallbacks += u64::from(rung != Rung::Optimal);
        *self.summary.rungs.entry(rung.name()).or_default() += 1;
        signals.set(self.rung_signal, f64::from(rung as u8));
        record["rung"] = rung.name().into();
        journal.recorder.note(now, Topic::Cycles, record);
    }

    /// A notice is an event when it first appears, and not again while it lasts.
    fn count_notice(&mut self, now: Duration, notice: &Notice, journal: &mut Journal) {
        let cycle = self.summary.cycles;
        let key = (notice.kind.name(), notice.element.clone());
        let (worst, count, last) = self.notices.entry(key).or_insert((notice.clone(), 0, 0));
        if *count == 0 || *last + 1 != cycle {
            journal.event(now, "ems", format!("cycle {cycle}: {notice}"));
        }
        worst.amount = worst.amount.max(notice.amount);
        (*count, *last) = (*count + 1, cycle);
    }

    pub(super) fn summary(self) -> EmsSummary {
        let notices = self.notices.into_values().map(|(notice, cycles, _)| {
            let mut value = notice_json(&notice);
            value["cycles"] = cycles.into();
            value
        });
        EmsSummary {
            solve_s: self.solve_time.figures(Duration::from_secs(1)),
            notices: notices.collect(),
            ..self.summary
        }
    }
}

pub(crate) fn notice_json(notice: &Notice) -> Value {
    json!({
        "kind": notice.kind.name(),
        "element": Some(&notice.element).filter(|name| !name.is_empty()),
        "amount": notice.amount,
        "unit": notice.unit,
        "text": notice.to_string(),
    })
}

pub(crate) fn stages_json(stages: &[StageReport]) -> Value {
    let stage_json = |stage: &StageReport| {
        let mut value = json!({ "name": stage.name, "round": stage.round, "objective": stage.objective, "solve_s": stage.time.as_secs_f64() });
        for (key, figure) in [("bound", stage.bound), ("q_aux_kvar", stage.q_aux_kvar)] {
            if let Some(figure) = figure {
                value[key] = figure.into();
            }
        }
        value
    };
    stages.iter().map(stage_json).collect()
}
