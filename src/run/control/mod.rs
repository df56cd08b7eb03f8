//! The EMS's cycle: measure, ask for a plan, and have setpoints out by the deadline whatever comes.

mod planning;
mod records;
mod tally;

pub use planning::Watch;
pub(crate) use records::{notice_json, stages_json};
pub(crate) use tally::EmsStanding;
pub(super) use tally::{EmsSummary, Tally};

use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use gridloop_ems::{Dispatcher, Failure, Plan, Rung, State, Supervisor};
use gridloop_models::{SignalId, Signals, seconds};
use serde_json::{Value, json};

use super::journal::Journal;
use super::stop::Stop;
use super::{Pace, is_multiple};
use crate::input::show_duration;
use crate::recording::Topic;
use crate::scenario::{Ems, Latency, Scenario};
use planning::{Answer, Request};

/// The cycle that has no setpoints yet.
struct OpenCycle {
    began: Duration,
    record: Value,
}

struct Arrival {
    cycle: u64,
    lands_at: Duration,
    plan: Result<Plan, Failure>,
}

pub(super) struct Control<'a> {
    scenario: &'a Scenario,
    ems: Ems,
    pub(super) pace: Pace,
    stop: Stop,
    requests: Sender<Request>,
    answers: Receiver<Answer>,
    unanswered: u64,
    /// In the order in which they land.
    arrivals: Vec<Arrival>,
    open: Option<OpenCycle>,
    /// Whether a cycle is to begin as soon as none is open.
    is_due: bool,
    /// How many commands were out of its hands at the last tick.
    held: usize,
    /// The record of the cycle whose setpoints the devices have yet to confirm, and when they went out.
    unconfirmed: Option<(Value, Duration)>,
    dispatcher: Dispatcher,
    supervisor: Option<(Supervisor, SignalId)>,
    cycle_signal: SignalId,
    rung_signal: SignalId,
    tally: Tally,
}

impl<'a> Control<'a> {
    pub(super) fn start(
        scenario: &'a Scenario,
        ems: Ems,
        pace: Pace,
        signals: &mut Signals,
        stop: &Stop,
    ) -> std::io::Result<Self> {
        let (requests, answers) = planning::spawn(scenario, &ems)?;
        let supervisor =
            ems.transitions.as_ref().and_then(|settings| Supervisor::new(&scenario.grid, settings, signals));
        Ok(Self {
            scenario,
            pace,
            stop: stop.clone(),
            requests,
            answers,
            unanswered: 0,
            held: 0,
            arrivals: Vec::new(),
            open: None,
            is_due: false,
            unconfirmed: None,
            dispatcher: Dispatcher::new(&scenario.grid, signals, scenario.step),
            cycle_signal: signals.declare("ems").output("cycle"),
            rung_signal: signals.declare("ems").output("rung"),
            supervisor: supervisor.map(|supervisor| (supervisor, signals.declare("ems").output("mode"))),
            tally: Tally::new(ems.deadline, &Rung::ALL),
            ems,
        })
    }

    /// The commands that it writes.
    pub(super) fn commands(&self) -> impl Iterator<Item = SignalId> {
        self.dispatcher.commands().chain(self.supervisor.iter().map(|(supervisor, _)| supervisor.breaker()))
    }

    pub(super) fn standing(&self) -> EmsStanding {
        self.tally.standing(self.open.as_ref().map(|open| open.began))
    }

    /// Does what is due before the plant step that begins at `now`.
    pub(super) fn tick(
        &mut self,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        self.await_answers(now, journal)?;
        self.settle(now, signals, journal);
        // A device that is taken or given back calls for a new plan.
        self.is_due |= std::mem::replace(&mut self.held, signals.held().len()) != self.held;
        if let Some((supervisor, mode_signal)) = &mut self.supervisor {
            if supervisor.tick(now, self.scenario.step, signals) {
                journal.event(now, "ems", supervisor.mode().name().to_owned());
                self.dispatcher.forget();
                self.is_due |= supervisor.mode().follows_plans();
            }
            signals.set(*mode_signal, f64::from(supervisor.mode() as u8));
        }
        self.is_due |= is_multiple(now, self.ems.settings.cycle);
        if self.is_due && self.open.is_none() && self.scenario.start + now >= self.ems.begins_at {
            self.begin_cycle(now, signals, journal)?;
            self.settle(now, signals, journal);
        }
        self.write(now, signals);
        Ok(())
    }

    fn write(&mut self, now: Duration, signals: &mut Signals) {
        if self.supervisor.as_ref().is_none_or(|(supervisor, _)| supervisor.mode().follows_plans()) {
            self.dispatcher.write(signals, now);
        }
    }

    fn begin_cycle(
        &mut self,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        self.is_due = false;
        self.tally.counts.cycles += 1;
        let cycle = self.tally.counts.cycles;
        signals.set(self.cycle_signal, cycle as f64);
        // With a fixed latency only work limits stop a solver, so that the run repeats exactly.
        let limit = match (self.pace, self.ems.latency) {
            (Pace::Times(speed), _) => Some(self.ems.deadline.div_f64(speed * self.ems.slowdown.max(1.0))),
            (Pace::Max, Latency::Measured) => Some(self.ems.deadline.div_f64(self.ems.slowdown)),
            (Pace::Max, Latency::Fixed(_)) => None,
        };
        let (began, watch) = (Instant::now(), Watch::new(limit, self.stop.flag.clone()));
        let state = State::measure(&self.scenario.grid, signals, now);
        let mut record = json!({ "cycle": cycle, "t_s": seconds(now) });
        self.tally.phase("measure", began.elapsed(), &mut record);
        self.open = Some(OpenCycle { began: now, record });
        self.requests
            .send(Request { cycle, state, watch })
            .map_err(|_| "the EMS's thread has ended".to_owned())?;
        self.unanswered += 1;
        self.await_answers(now, journal)
    }

    /// In lockstep the plant waits for every answer, even to what was asked at another pace.
    fn await_answers(&mut self, now: Duration, journal: &mut Journal) -> Result<(), String> {
        while self.pace == Pace::Max && self.unanswered > 0 {
            let cycle = self.tally.counts.cycles;
            let answer = self.answers.recv_timeout(self.ems.wait_limit).map_err(|_| {
                let limit = show_duration(self.ems.wait_limit);
                format!(
                    "the EMS did not answer cycle {cycle}, at t = {} s, within ems.wait_limit = {limit}",
                    seconds(now)
                )
            })?;
            self.stop.check()?;
            self.receive(answer, now, journal);
        }
        Ok(())
    }

    fn receive(&mut self, answer: Answer, now: Duration, journal: &mut Journal) {
        self.unanswered -= 1;
        let Answer { cycle, asked_at, plan, forecasting, wall, .. } = answer;
        let latency = self.ems.delays.at(asked_at)
            + match (self.pace, self.ems.latency) {
                (Pace::Max, Latency::Fixed(latency)) => latency,
                (Pace::Max, Latency::Measured) => wall.mul_f64(self.ems.slowdown),
                (Pace::Times(speed), _) => {
                    wall.mul_f64(speed).min(now - asked_at).mul_f64(self.ems.slowdown.max(1.0))
                }
            };
        let slack_s = self.tally.answered(cycle, asked_at, wall, latency);
        let mut discarded = json!({});
        let record = self
            .open
            .as_mut()
            .filter(|open| open.record["cycle"] == cycle)
            .map_or(&mut discarded, |open| &mut open.record);
        (record["solve_s"], record["latency_s"], record["slack_s"]) =
            (wall.as_secs_f64().into(), seconds(latency).into(), slack_s.into());
        self.tally.phase("forecast", forecasting, record);
        answer.news.into_iter().for_each(|text| journal.event(now, "ems", text));
        answer.misses.into_iter().for_each(|(profile, misses)| self.tally.missed(profile, misses));
        if let Some(plan) = plan.as_ref().ok().filter(|plan| plan.made_at == asked_at) {
            self.tally.planned(plan.objective);
            plan.flow_error_pct.inspect(|&error_pct| self.tally.scored(error_pct));
            let building: Duration = plan.stages.iter().map(|stage| stage.building).sum();
            self.tally.phase("build", building, record);
            self.tally.phase(
                "solve",
                plan.stages.iter().map(|stage| stage.time).sum::<Duration>().saturating_sub(building),
                record,
            );
            (record["objective"], record["stages"]) = (plan.objective.into(), stages_json(&plan.stages));
        }
        answer.record.into_iter().for_each(|plan| journal.note(now, Topic::Plans, plan));
        let lands_at = asked_at + latency;
        self.arrivals.insert(
            self.arrivals.partition_point(|other| other.lands_at <= lands_at),
            Arrival { cycle, lands_at, plan },
        );
    }

    /// Acts on the answers that have landed by `now`, and on a deadline that has passed.
    fn settle(&mut self, now: Duration, signals: &mut Signals, journal: &mut Journal) {
        while let Ok(answer) = self.answers.try_recv() {
            self.receive(answer, now, journal);
        }
        while self.arrivals.first().is_some_and(|first| first.lands_at <= now) {
            let Arrival { cycle, lands_at, plan } = self.arrivals.remove(0);
            let is_in_time = |open: &mut OpenCycle| {
                cycle == self.tally.counts.cycles && lands_at <= open.began + self.ems.deadline
            };
            match (self.open.take_if(is_in_time), plan) {
                (Some(open), plan) => self.close_cycle(open, plan, now, signals, journal),
                (None, Ok(plan)) => self.dispatcher.keep(plan),
                (None, Err(Failure::OutOfTime)) => {}
                (None, Err(failure)) => {
                    journal.event(now, "ems", format!("cycle {cycle}, after its deadline: {failure}"))
                }
            }
        }
        if let Some(open) = self.open.take_if(|open| now >= open.began + self.ems.deadline) {
            self.close_cycle(open, Err(Failure::OutOfTime), now, signals, journal);
        }
    }

    /// Orders setpoints from the highest rung of the ladder that there is.
    fn close_cycle(
        &mut self,
        open: OpenCycle,
        plan: Result<Plan, Failure>,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) {
        let (mut record, cycle) = (open.record, self.tally.counts.cycles);
        let planned = plan.map(|plan| {
            record["notices"] = plan.notices.iter().map(notice_json).collect();
            for notice in plan.notices.iter().filter(|notice| self.tally.notice(notice)) {
                journal.event(now, "ems", format!("cycle {cycle}: {notice}"));
            }
            let rung = plan.rung;
            self.dispatcher.keep(plan);
            rung
        });
        let began = Instant::now();
        let ordered = self.dispatcher.order(signals, now);
        self.write(now, signals);
        self.tally.phase("write", began.elapsed(), &mut record);
        // A plan whose whole horizon has passed by now is no better than none.
        let rung = planned.as_ref().ok().copied().filter(|_| ordered != Rung::SafeRule).unwrap_or(ordered);
        if let Err(failure) = planned {
            self.tally.counts.deadline_misses += u64::from(failure == Failure::OutOfTime);
            record["failure"] = failure.to_string().into();
            let remedy = if rung == Rung::Shifted { "the last plan, shifted" } else { "the safe rule" };
            journal.event(now, "ems", format!("cycle {cycle}: {failure}; using {remedy}"));
        }
        self.tally.closed(rung);
        signals.set(self.rung_signal, f64::from(rung as u8));
        (record["applied_s"], record["rung"]) = (seconds(now).into(), rung.name().into());
        if let Some((earlier, _)) = self.unconfirmed.replace((record, now)) {
            journal.note(now, Topic::Cycles, earlier);
        }
    }

    /// Records the last cycle once the devices have read its setpoints back. `confirmed` gives
    /// the time of each device's last good exchange.
    pub(super) fn confirm(
        &mut self,
        now: Duration,
        confirmed: impl Iterator<Item = Option<Duration>>,
        journal: &mut Journal,
    ) {
        let oldest = self.unconfirmed.as_ref().and_then(|_| confirmed.min());
        if let Some((mut record, applied_at)) =
            self.unconfirmed.take_if(|(_, at)| oldest.is_none_or(|time| time >= Some(*at)))
        {
            if oldest.is_some() {
                self.tally.phase("read_back", now - applied_at, &mut record);
            }
            journal.note(now, Topic::Cycles, record);
        }
    }

    pub(super) fn finish(mut self, now: Duration, signals: &Signals, journal: &mut Journal) -> EmsSummary {
        // A cycle whose deadline is the end of the run still counts, but moves nothing.
        self.settle(now, &mut signals.clone(), journal);
        self.confirm(now, std::iter::empty(), journal);
        self.tally.summary()
    }
}
