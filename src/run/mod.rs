//! The lockstep engine: one loop of controller, links and plant, on a thread that does no I/O.

mod console;
mod control;
mod emulated_battery;
mod journal;
mod links;
mod pace;
mod planning;
mod spread;
mod summary;

pub(crate) use control::{notice_json, stages_json};

pub(crate) use pace::Pace;
pub use planning::Watch;

use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use gridloop_models::Plant;
use signal_hook::consts::{SIGINT, SIGTERM};
use xxhash_rust::xxh3::Xxh3;

use crate::error::Error;
use crate::recording::{self, Recorder};
use crate::scenario::Scenario;
use crate::telemetry::Telemetry;
use console::Console;
use control::Control;
use journal::Journal;
use links::Links;
use pace::Pacer;
use spread::Spread;
use summary::{Measured, Summary};

const INTERRUPTED: &str = "the run was interrupted";

/// Runs `scenario` and fills `folder`. A run that is aborted still has a summary, which says why.
pub(crate) fn run(
    scenario: &Scenario,
    pace: Pace,
    listener: Option<TcpListener>,
    folder: &Path,
) -> Result<Summary, Error> {
    let unwritable = |error: &dyn std::fmt::Display| {
        Error::aborted(format_args!("cannot write into {}: {error}", folder.display()))
    };
    scenario.save(folder).map_err(|error| unwritable(&error))?;
    let stop = stop_on_signals().map_err(Error::aborted)?;

    let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).map_err(Error::aborted)?;
    let control =
        scenario.ems.as_ref().map(|ems| Control::start(scenario, ems, pace, plant.signals_mut(), &stop));
    let control = control.transpose().map_err(Error::aborted)?;
    let links = Links::open(scenario, pace, plant.signals_mut()).map_err(Error::Aborted)?;
    let recorder = Recorder::create(&folder.join(recording::FILE_NAME), plant.signals(), pace == Pace::Max);
    let recorder = recorder.map_err(|error| unwritable(&error))?;
    let address = listener.as_ref().and_then(|listener| listener.local_addr().ok());
    let telemetry = listener.map(|listener| Telemetry::serve(listener, &scenario.name, plant.signals()));
    let telemetry = telemetry.transpose().map_err(Error::aborted)?;

    let console = Console::start(scenario.start, scenario.duration).map_err(Error::aborted)?;
    links
        .addresses()
        .chain(address.map(|address| format!("telemetry on ws://{address}/ws")))
        .for_each(|line| console.say(line));
    let mut engine = Engine {
        scenario,
        plant,
        control,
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

/// The first SIGINT or SIGTERM asks the run to end in order; a second ends the process.
fn stop_on_signals() -> std::io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 3, stop.clone())?;
        signal_hook::flag::register(signal, stop.clone())?;
    }
    Ok(stop)
}

struct Engine<'a> {
    scenario: &'a Scenario,
    plant: Plant,
    control: Option<Control<'a>>,
    links: Links,
    telemetry: Option<Telemetry>,
    journal: Journal,
    pacer: Pacer,
    step_time: Spread,
    digest: Xxh3,
    bytes: Vec<u8>,
    stop: Arc<AtomicBool>,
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
            self.links.exchange(now, self.plant.signals_mut(), &mut self.journal)?;

            let began = Instant::now();
            self.plant.step(self.scenario.step).map_err(|error| error.to_string())?;
            self.step_time.add(began.elapsed());
            self.publish();

            self.pacer.wait_for(self.plant.now(), &self.stop);
            if self.stop.load(Ordering::Relaxed) {
                return Err(INTERRUPTED.to_owned());
            }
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

    fn finish(self, reason: Option<String>) -> Summary {
        let wall = self.pacer.elapsed();
        // This also stops a solve that is still going on.
        self.stop.store(true, Ordering::Relaxed);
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
                ems: self.control.map(Control::summary).unwrap_or_default(),
                pace: self.pacer,
                links: self.links.summary(),
                dropped_records: recorded.unwrap_or(0),
                events,
            },
        )
    }
}
