//! The lockstep engine: one loop of controller, links and plant, on a thread that does no I/O.

mod commands;
mod console;
mod control;
mod emulate;
mod external;
mod journal;
mod links;
mod mischief;
mod nameplates;
mod pace;
mod planning;
mod spread;
mod stop;
mod summary;

pub(crate) use control::{notice_json, stages_json};
pub(crate) use emulate::emulate;

pub(crate) use pace::Pace;
pub use planning::Watch;

use std::net::TcpListener;
use std::path::Path;

use std::time::Instant;

use gridloop_hil::Mailbox;
use gridloop_models::Plant;

use xxhash_rust::xxh3::Xxh3;

use crate::error::Error;
use crate::recording::{self, Recorder};
use crate::scenario::Scenario;
use crate::telemetry::Telemetry;
use console::Console;
use control::Control;
use external::External;
use journal::Journal;
use links::Links;
use nameplates::{bus_of, nameplate};
use pace::Pacer;
use spread::Spread;
use stop::Stop;
use summary::{Measured, Summary};

/// What a run is given beside its scenario.
pub(crate) struct Setup {
    pub(crate) pace: Pace,
    /// Whether setpoints may reach outside devices.
    pub(crate) is_armed: bool,
    /// For telemetry.
    pub(crate) listener: Option<TcpListener>,
    /// For an external controller.
    pub(crate) mailbox: Option<Mailbox>,
}

/// Runs `scenario` and fills `folder`. A run that is aborted still has a summary, which says why.
pub(crate) fn run(
    scenario: &Scenario,
    Setup { pace, is_armed, listener, mailbox }: Setup,
    folder: &Path,
) -> Result<Summary, Error> {
    let unwritable = |error: &dyn std::fmt::Display| {
        Error::aborted(format_args!("cannot write into {}: {error}", folder.display()))
    };
    let stop = Stop::on_signals().map_err(Error::aborted)?;

    let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).map_err(Error::aborted)?;
    let control =
        scenario.ems.as_ref().map(|ems| Control::start(scenario, ems, pace, plant.signals_mut(), &stop));
    let control = control.transpose().map_err(Error::aborted)?;
    let links = Links::open(scenario, pace, is_armed, plant.signals_mut(), &stop).map_err(Error::Aborted)?;
    let external = scenario.controller.as_ref().zip(mailbox);
    let external = external
        .map(|(spec, mailbox)| External::start(scenario, spec, mailbox, pace, plant.signals(), &stop));
    let external = external.transpose().map_err(Error::aborted)?;
    scenario.save(folder).map_err(|error| unwritable(&error))?;
    let recorder = Recorder::create(&folder.join(recording::FILE_NAME), plant.signals(), pace == Pace::Max);
    let recorder = recorder.map_err(|error| unwritable(&error))?;
    let address = listener.as_ref().and_then(|listener| listener.local_addr().ok());
    let telemetry = listener.map(|listener| Telemetry::serve(listener, &scenario.name, plant.signals()));
    let telemetry = telemetry.transpose().map_err(Error::aborted)?;

    let console = Console::start(scenario.start, scenario.duration).map_err(Error::aborted)?;
    links
        .describe()
        .into_iter()
        .chain(scenario.interface_warning().map(|warning| format!("warning: {warning}")))
        .chain(
            external
                .as_ref()
                .map(|external| format!("listening for a controller on tcp://{}", external.address)),
        )
        .chain(address.map(|address| format!("telemetry on ws://{address}/ws")))
        .for_each(|line| console.say(line));
    let mut engine = Engine {
        scenario,
        plant,
        control,
        external,
        links,
        telemetry,
        journal: Journal::new(recorder, console, scenario.start),
        pacer: Pacer::start(pace),
        step_time: Spread::default(),
        digest: Xxh3::new(),
        bytes: Vec::new(),
        stop,
    };
    let outcome = engine.run();
    let summary = engine.finish(outcome.err());
    summary.save(folder).map_err(|error| unwritable(&error))?;
    Ok(summary)
}

struct Engine<'a> {
    scenario: &'a Scenario,
    plant: Plant,
    control: Option<Control<'a>>,
    external: Option<External<'a>>,
    links: Links<'a>,
    telemetry: Option<Telemetry>,
    journal: Journal,
    pacer: Pacer,
    step_time: Spread,
    digest: Xxh3,
    bytes: Vec<u8>,
    stop: Stop,
}

impl Engine<'_> {
    /// Returns why it ended early, if it did.
    fn run(&mut self) -> Result<(), String> {
        self.publish();
        while self.plant.now() < self.scenario.duration {
            let now = self.plant.now();
            if let Some(control) = &mut self.control {
                control.tick(now, self.plant.signals_mut(), &mut self.journal)?;
            }
            if let Some(external) = &mut self.external {
                external.tick(now, self.plant.signals_mut(), &mut self.journal)?;
                if external.has_ended {
                    return Ok(());
                }
            }
            self.plant.apply_events(self.scenario.step);
            self.links.exchange(now, self.plant.signals_mut(), &mut self.journal)?;

            let began = Instant::now();
            self.plant.step(self.scenario.step).map_err(|error| error.to_string())?;
            self.step_time.add(began.elapsed());
            self.publish();

            self.pacer.wait_for(self.plant.now(), &self.stop.flag);
            self.stop.check()?;
            if self.journal.recorder.has_failed() {
                // Finishing the recording gives the reason.
                return Ok(());
            }
        }
        if let Some(control) = &mut self.control {
            control.settle(self.plant.now(), self.plant.signals_mut(), &mut self.journal);
        }
        Ok(())
    }

    fn publish(&mut self) {
        let (now, values) = (self.plant.now(), self.plant.signals().values());
        self.bytes.clear();
        self.bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        self.digest.update(&self.bytes);
        if now.as_nanos().is_multiple_of(self.scenario.record_every.as_nanos())
            || now == self.scenario.duration
        {
            self.journal.recorder.frame(now, values);
        }
        if let Some(telemetry) = &self.telemetry {
            telemetry.publish(now, values);
        }
        self.journal.console.show(now);
        for event in self.plant.events() {
            let time = if event.ends_step() { now } else { now.saturating_sub(self.scenario.step) };
            self.journal.event(time, "plant", event.describe(&self.scenario.grid));
        }
    }

    fn finish(mut self, reason: Option<String>) -> Summary {
        let wall = self.pacer.elapsed();
        // This also stops a solve that is still going on.
        self.stop.request("the run is over");
        let (links, left_unsafe) = self.links.close(self.plant.now(), &mut self.journal);
        let reason =
            [reason, left_unsafe].into_iter().flatten().reduce(|first, second| format!("{first}; {second}"));
        let external = self
            .external
            .map(|external| external.finish(self.plant.now(), self.plant.signals(), reason.clone()));
        if let Some(telemetry) = self.telemetry {
            telemetry.finish(self.plant.now(), self.plant.signals().values());
        }
        let (events, recorded) = self.journal.finish();
        let unrecorded = recorded.as_ref().err().map(|error| format!("cannot write the recording: {error}"));
        Summary::new(
            self.scenario,
            &self.plant,
            Measured {
                reason: reason.or(unrecorded),
                wall,
                digest: self.digest.digest128(),
                step_time: self.step_time,
                ems: self.control.map(Control::summary).or(external).unwrap_or_default(),
                pace: self.pacer,
                links,
                dropped_records: recorded.unwrap_or(0),
                events,
            },
        )
    }
}
