//! The lockstep engine: one loop of controller, links and plant, on a thread that does no I/O.

mod operating;
mod start;

use std::time::{Duration, Instant};

use gridloop_models::Plant;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use crate::recording::{Kind, Turn};
use crate::run::control::Control;
use crate::run::desk::{Phase, Status};
use crate::run::external::External;
use crate::run::journal::Journal;
use crate::run::judge::Judge;
use crate::run::links::Links;
use crate::run::pace::Pacer;
use crate::run::spread::Spread;
use crate::run::summary::{Measured, Summary, stored_kwh};
use crate::run::taping::Taping;
use crate::run::{Pace, Replay, Stop, is_multiple};
use crate::scenario::Scenario;
use crate::server::Server;
use operating::Operators;

/// How often a paused plant looks whether the run has been stopped.
const LOOK_EVERY: Duration = Duration::from_millis(50);

pub(super) struct Engine<'a> {
    scenario: &'a Scenario,
    plant: Plant,
    control: Option<Control<'a>>,
    external: Option<External<'a>>,
    links: Links,
    replay: Option<Replay>,
    operators: Option<Operators>,
    server: Option<Server>,
    journal: Journal,
    taping: Taping,
    judge: Judge<'a>,
    first_pace: Pace,
    pacer: Pacer,
    /// The period at which a plant in lockstep may have to wait for a controller.
    cycle: Option<Duration>,
    step_time: Spread,
    first_stored_kwh: f64,
    digest: Xxh3,
    /// The values after the last step, before anything has been written for the next.
    last: Vec<f64>,
    stop: Stop,
}

impl<'a> Engine<'a> {
    /// The server goes on showing the end of the run, until it is closed.
    pub(super) fn run(mut self) -> (Summary, Judge<'a>, Option<Server>) {
        let reason = self.step_to_the_end().err();
        self.finish(reason)
    }

    /// Returns why it was aborted, if it was.
    fn step_to_the_end(&mut self) -> Result<(), String> {
        self.publish();
        // If the recording has failed, finishing it gives the reason.
        while self.await_step()? && !self.journal.recorder.has_failed() && self.take_inputs()? {
            let began = Instant::now();
            self.plant.step(self.scenario.step).map_err(|error| error.to_string())?;
            self.step_time.add(began.elapsed());
            self.publish();
        }
        Ok(())
    }

    /// Serves the operators until the next step is due. Returns whether there is one.
    fn await_step(&mut self) -> Result<bool, String> {
        let (now, duration) = (self.plant.now(), self.scenario.duration);
        loop {
            self.stop.check()?;
            match self.attend() {
                Phase::Ended => return Ok(false),
                Phase::Paused if now < duration => std::thread::park_timeout(LOOK_EVERY),
                _ if self.pacer.wait_towards(now)? => return self.stop.check().map(|()| now < duration),
                _ => {}
            }
        }
    }

    /// Lets the controller, the events and the links write, in that order. Returns whether the run goes on.
    fn take_inputs(&mut self) -> Result<bool, String> {
        let (now, step) = (self.plant.now(), self.step_time.count() + 1);
        let (signals, journal) = (self.plant.signals_mut(), &mut self.journal);
        if let Some(replay) = &mut self.replay {
            if !replay.has_step(step)? {
                replay.explain_end(step)?;
                self.judge.has_quit = true;
                return Ok(false);
            }
            replay.give(step, Turn::Operators, signals, &mut self.taping);
        }
        if self.control.is_some() || self.external.is_some() || self.replay.is_some() {
            self.taping.mark(signals);
            self.replay
                .iter_mut()
                .for_each(|replay| replay.give(step, Turn::Controller, signals, &mut self.taping));
            if let Some(control) = &mut self.control {
                control.tick(now, signals, journal)?;
            }
            if let Some(external) = &mut self.external {
                external.tick(now, signals, journal)?;
                if external.has_ended {
                    self.attend();
                    return Ok(false);
                }
            }
            self.taping.restore_held(signals);
            self.taping.note(Kind::Controller, signals);
        }

        self.plant.apply_events(self.scenario.step);
        let signals = self.plant.signals_mut();
        if self.links.is_used() || self.replay.is_some() {
            self.taping.mark(signals);
            self.replay
                .iter_mut()
                .for_each(|replay| replay.give(step, Turn::Links, signals, &mut self.taping));
            self.links.exchange(now, signals, journal)?;
            self.taping.note(Kind::Link, signals);
        }
        if let Some(control) = &mut self.control {
            control.confirm(now, self.links.confirmed(), journal);
        }
        Ok(true)
    }

    fn publish(&mut self) {
        let (now, values) = (self.plant.now(), self.plant.signals().values());
        let is_due = |period: Duration| is_multiple(now, period);
        values.clone_into(&mut self.last);
        let hash = xxh3_128(bytemuck::cast_slice(values));
        self.digest.update(&hash.to_le_bytes());
        let hash = hash as u32;
        let may_wait = self.pacer.pace == Pace::Max && self.cycle.is_some_and(is_due);
        self.taping.end_step(hash, now, may_wait, &mut self.journal.recorder);
        if is_due(self.scenario.record_every) {
            self.journal.recorder.frame(now, values);
        }
        if let Some(replay) = &mut self.replay {
            replay.compare(self.step_time.count(), now, hash, self.plant.signals());
        }
        if let Some(operators) = &mut self.operators {
            operators.is_shown = operators.board.offer(now, values);
        }
        self.judge.observe(now, values);
        self.journal.console.show(now);
        for event in self.plant.events() {
            let time = if event.ends_step() { now } else { now.saturating_sub(self.scenario.step) };
            self.journal.event(time, "plant", event.describe(&self.scenario.grid));
        }
    }

    fn finish(mut self, reason: Option<String>) -> (Summary, Judge<'a>, Option<Server>) {
        let status = self.operators.is_some().then(|| self.status());
        let (wall, now, signals) = (self.pacer.elapsed(), self.plant.now(), self.plant.signals());
        // This also stops a solve that is still going on.
        self.stop.request("the run is over");
        let (links, left_unsafe) = self.links.close(now, &mut self.journal);
        let reason =
            [reason, left_unsafe].into_iter().flatten().reduce(|first, second| format!("{first}; {second}"));
        self.judge.has_quit |= self.external.as_ref().is_some_and(|external| external.has_ended);
        let external = self.external.map(|external| external.finish(now, signals, reason.clone()));
        let ems = self.control.map(|control| control.finish(now, signals, &mut self.journal)).or(external);
        if let Some((operators, status)) = self.operators.zip(status) {
            operators.board.show(now, signals.values());
            operators.end(now, Status { reason: reason.clone(), ..status });
        }
        self.taping.send(now, &mut self.journal.recorder);
        if !is_multiple(now, self.scenario.record_every) {
            self.journal.recorder.frame(now, &self.last);
        }
        let (events, recorded) = self.journal.finish();
        let unrecorded = recorded.as_ref().err().map(|error| format!("cannot write the recording: {error}"));
        let measured = Measured {
            reason: reason.or(unrecorded),
            wall,
            digest: self.digest.digest128(),
            step_time: self.step_time,
            stored_kwh: stored_kwh(&self.scenario.grid, signals) - self.first_stored_kwh,
            ems: ems.unwrap_or_default(),
            pace: self.first_pace,
            pacing: self.pacer.summary(),
            links,
            replay: self.replay.map(|replay| replay.comparison),
            dropped_records: recorded.unwrap_or(0),
            events,
        };
        (Summary::new(self.scenario, &self.plant, measured), self.judge, self.server)
    }
}
