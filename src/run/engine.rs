//! The lockstep engine: one loop of controller, links and plant, on a thread that does no I/O.

use std::path::Path;
use std::time::{Duration, Instant};

use gridloop_models::Plant;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::console::Console;
use super::control::Control;
use super::external::External;
use super::journal::Journal;
use super::judge::Judge;
use super::links::Links;
use super::pace::Pacer;
use super::spread::Spread;
use super::stop::Stop;
use super::summary::{Measured, Summary, stored_kwh};
use super::taping::Taping;
use super::{Pace, Replay, Setup, unwritable};
use crate::error::Error;
use crate::recording::{self, Kind, Recorder};
use crate::scenario::{Ems, Scenario};
use crate::telemetry::Telemetry;

pub(super) struct Engine<'a> {
    scenario: &'a Scenario,
    plant: Plant,
    control: Option<Control<'a>>,
    external: Option<External<'a>>,
    links: Links<'a>,
    replay: Option<Replay>,
    telemetry: Option<Telemetry>,
    journal: Journal,
    taping: Taping,
    judge: Judge<'a>,
    pacer: Pacer,
    /// The period at which the plant may have to wait for a controller.
    waits_every: Option<Duration>,
    step_time: Spread,
    first_stored_kwh: f64,
    digest: Xxh3,
    bytes: Vec<u8>,
    stop: Stop,
}

impl<'a> Engine<'a> {
    pub(super) fn start(scenario: &'a Scenario, setup: Setup, folder: Option<&Path>) -> Result<Self, Error> {
        let Setup { pace, is_armed, listener, mailbox, mut replay, is_baseline } = setup;
        let is_controlled = replay.as_ref().is_none_or(|replay| !replay.gives_commands);
        let stop = Stop::on_signals().map_err(Error::aborted)?;
        let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).map_err(Error::aborted)?;
        let signals = plant.signals_mut();

        let ems = scenario
            .ems
            .clone()
            .filter(|_| is_controlled)
            .map(|ems| if is_baseline { Ems::punctual(ems) } else { ems });
        let cycle = ems
            .as_ref()
            .map(|ems| ems.settings.cycle)
            .or(scenario.controller.as_ref().map(|controller| controller.cycle));
        let control = ems
            .map(|ems| Control::start(scenario, ems, pace, signals, &stop))
            .transpose()
            .map_err(Error::aborted)?;
        let bench = scenario.bench.as_ref().filter(|_| replay.is_none() && !is_baseline);
        let links = Links::open(scenario, bench, pace, is_armed, signals, &stop).map_err(Error::Aborted)?;
        replay.iter_mut().for_each(|replay| replay.attach(signals));
        let external = scenario.controller.as_ref().zip(mailbox);
        let external =
            external.map(|(spec, mailbox)| External::start(scenario, spec, mailbox, pace, signals, &stop));
        let external = external.transpose().map_err(Error::aborted)?;
        let expectations = if is_baseline { &[] } else { scenario.expectations.as_slice() };
        let mut judge = Judge::new(scenario, expectations, signals).map_err(Error::Aborted)?;
        judge.recorded = replay.as_ref().map(|replay| (replay.recorded.clone(), is_controlled));

        let record = |folder: &Path| {
            scenario.save(folder).map_err(|error| unwritable(folder, error))?;
            Recorder::create(
                &folder.join(recording::FILE_NAME),
                signals,
                scenario.grid.frequency_hz,
                pace == Pace::Max,
            )
            .map_err(|error| unwritable(folder, error))
        };
        let recorder = folder.map(record).transpose()?.unwrap_or_default();
        let address = listener.as_ref().and_then(|listener| listener.local_addr().ok());
        let telemetry = listener.map(|listener| Telemetry::serve(listener, &scenario.name, signals));
        let telemetry = telemetry.transpose().map_err(Error::aborted)?;

        let console = Console::start(scenario.start, scenario.duration).map_err(Error::aborted)?;
        let warning =
            bench.and_then(|_| scenario.interface_warning()).map(|warning| format!("warning: {warning}"));
        let listening = external
            .as_ref()
            .map(|external| format!("listening for a controller on tcp://{}", external.address));
        let streaming = address.map(|address| format!("telemetry on ws://{address}/ws"));
        links
            .describe()
            .into_iter()
            .chain(warning)
            .chain(listening)
            .chain(streaming)
            .for_each(|line| console.say(line));
        Ok(Self {
            scenario,
            control,
            external,
            links,
            replay,
            telemetry,
            taping: Taping::new(signals),
            judge,
            waits_every: cycle.filter(|_| pace == Pace::Max),
            step_time: Spread::default(),
            first_stored_kwh: stored_kwh(&scenario.grid, signals),
            digest: Xxh3::new(),
            bytes: Vec::new(),
            stop,
            plant,
            // Deadlines begin here, after everything else has started.
            pacer: Pacer::start(pace, scenario.pacing, scenario.step, |line| console.say(line)),
            journal: Journal::new(recorder, console, scenario.start, folder.is_none()),
        })
    }

    pub(super) fn run(mut self) -> (Summary, Judge<'a>) {
        let reason = self.step_to_the_end().err();
        self.finish(reason)
    }

    /// Returns why it was aborted, if it was.
    fn step_to_the_end(&mut self) -> Result<(), String> {
        self.publish();
        // If the recording has failed, finishing it gives the reason.
        while self.plant.now() < self.scenario.duration
            && !self.journal.recorder.has_failed()
            && self.take_inputs()?
        {
            let began = Instant::now();
            self.plant.step(self.scenario.step).map_err(|error| error.to_string())?;
            self.step_time.add(began.elapsed());
            self.publish();
            self.pacer.wait_for(self.plant.now(), &self.stop.flag)?;
            self.stop.check()?;
        }
        Ok(())
    }

    /// Lets the controller, the events and the links write, in that order. Returns whether the run goes on.
    fn take_inputs(&mut self) -> Result<bool, String> {
        let (now, step) = (self.plant.now(), self.step_time.count() + 1);
        let (signals, journal) = (self.plant.signals_mut(), &mut self.journal);
        self.taping.mark(signals);
        if let Some(replay) = &mut self.replay {
            if !replay.has_step(step)? {
                replay.explain_end(step)?;
                self.judge.has_quit = true;
                return Ok(false);
            }
            replay.give(step, true, signals);
        }
        if let Some(control) = &mut self.control {
            control.tick(now, signals, journal)?;
        }
        if let Some(external) = &mut self.external {
            external.tick(now, signals, journal)?;
            if external.has_ended {
                return Ok(false);
            }
        }
        self.taping.note(Kind::Controller, signals);

        self.plant.apply_events(self.scenario.step);
        let signals = self.plant.signals_mut();
        if self.scenario.bench.is_some() {
            self.taping.mark(signals);
            self.replay.iter_mut().for_each(|replay| replay.give(step, false, signals));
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
        let is_due = |period: Duration| now.as_nanos().is_multiple_of(period.as_nanos());
        self.bytes.clear();
        self.bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        self.digest.update(&self.bytes);
        let hash = xxh3_64(&self.bytes) as u32;
        self.taping.end_step(hash, now, self.waits_every.is_some_and(is_due), &mut self.journal.recorder);
        if is_due(self.scenario.record_every) {
            self.journal.recorder.frame(now, values);
        }
        if let Some(replay) = &mut self.replay {
            replay.compare(self.step_time.count(), now, hash, self.plant.signals());
        }
        if let Some(telemetry) = &self.telemetry {
            telemetry.publish(now, values);
        }
        self.judge.observe(now, values);
        self.journal.console.show(now);
        for event in self.plant.events() {
            let time = if event.ends_step() { now } else { now.saturating_sub(self.scenario.step) };
            self.journal.event(time, "plant", event.describe(&self.scenario.grid));
        }
    }

    fn finish(mut self, reason: Option<String>) -> (Summary, Judge<'a>) {
        let (wall, now, signals) = (self.pacer.elapsed(), self.plant.now(), self.plant.signals());
        // This also stops a solve that is still going on.
        self.stop.request("the run is over");
        let (links, left_unsafe) = self.links.close(now, &mut self.journal);
        let reason =
            [reason, left_unsafe].into_iter().flatten().reduce(|first, second| format!("{first}; {second}"));
        self.judge.has_quit |= self.external.as_ref().is_some_and(|external| external.has_ended);
        let external = self.external.map(|external| external.finish(now, signals, reason.clone()));
        let ems = self.control.map(|control| control.finish(now, signals, &mut self.journal)).or(external);
        if let Some(telemetry) = self.telemetry {
            telemetry.finish(now, signals.values());
        }
        self.taping.send(now, &mut self.journal.recorder);
        if !now.as_nanos().is_multiple_of(self.scenario.record_every.as_nanos()) {
            let last: Vec<f64> =
                self.bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
            self.journal.recorder.frame(now, &last);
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
            pace: self.pacer,
            links,
            replay: self.replay.map(|replay| replay.comparison),
            dropped_records: recorded.unwrap_or(0),
            events,
        };
        (Summary::new(self.scenario, &self.plant, measured), self.judge)
    }
}
