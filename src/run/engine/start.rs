//! Puts a run's parts together. Each that has signals declares them before the table is recorded or served.

use std::path::Path;
use std::sync::Arc;

use gridloop_models::signals::Role;
use gridloop_models::{Plant, Signals};
use xxhash_rust::xxh3::Xxh3;

use super::Engine;
use super::operating::Operators;
use crate::error::Error;
use crate::recording::{self, Recorder};
use crate::run::console::Console;
use crate::run::control::Control;
use crate::run::desk::{Board, DISTURBANCES, Desk, Roster};
use crate::run::external::External;
use crate::run::journal::Journal;
use crate::run::judge::Judge;
use crate::run::links::Links;
use crate::run::pace::Pacer;
use crate::run::spread::Spread;
use crate::run::summary::stored_kwh;
use crate::run::taping::Taping;
use crate::run::{Pace, Setup, Stop, unwritable};
use crate::scenario::bench::Registry;
use crate::scenario::{Ems, Scenario};
use crate::server::{Bindings, Server, Site};

/// The EMS has the devices that it writes to, and an external controller all that take orders.
fn roster(control: Option<&Control>, is_external: bool, signals: &Signals) -> Roster {
    let rows = signals.rows();
    let driven: Vec<_> = match control {
        Some(control) => control.commands().map(|id| &rows[id.index()]).collect(),
        None => rows
            .iter()
            .filter(|row| is_external && row.role == Role::Command && !DISTURBANCES.contains(&row.quantity()))
            .collect(),
    };
    Roster::new(is_external, driven.iter().map(|row| row.element().to_owned()).collect())
}

impl<'a> Engine<'a> {
    pub(in crate::run) fn start(
        scenario: &'a Scenario,
        setup: Setup,
        folder: Option<&Path>,
    ) -> Result<Self, Error> {
        let Setup { pace, is_armed, listener, is_paused, mailbox, access, mut replay, is_baseline } = setup;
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
        if is_paused {
            links.check_free_of_wall_time().map_err(|reason| Error::input("--paused", reason))?;
        }
        replay.iter_mut().for_each(|replay| replay.attach(signals));
        let external = scenario.controller.as_ref().zip(mailbox);
        let external = external.map(|(spec, mailbox)| {
            External::start(scenario, spec, (mailbox, access.clone()), pace, signals, &stop)
        });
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
        let open_room = |(listener, folder): (_, &Path)| {
            let roster = roster(control.as_ref(), external.is_some(), signals);
            let board = Arc::new(Board::new(signals.values(), roster));
            let (desk, orders) = Desk::new(board.clone(), stop.clone());
            let site = Site::new(scenario, signals, folder, recorder.flusher());
            let registry = Registry::new(scenario.bench.as_ref(), folder);
            let bindings = Bindings { registry, wires: links.wires(), is_armed };
            let server = Server::start(listener, site, desk, access, bindings)?;
            Ok::<_, std::io::Error>((server, Operators::new(board, orders, pace, is_paused)))
        };
        let (server, operators) =
            listener.zip(folder).map(open_room).transpose().map_err(Error::aborted)?.unzip();

        let console = Console::start(scenario.start, scenario.duration).map_err(Error::aborted)?;
        let warning =
            bench.and_then(|_| scenario.interface_warning()).map(|warning| format!("warning: {warning}"));
        // The Python package reads its addresses from these lines.
        let listening = external
            .as_ref()
            .map(|external| format!("listening for a controller on tcp://{}", external.address));
        let serving = server.iter().flat_map(|server| {
            [
                format!("control room on http://{}/", server.address),
                format!("telemetry on ws://{}/ws", server.address),
            ]
        });
        links
            .describe()
            .into_iter()
            .chain(warning)
            .chain(listening)
            .chain(serving)
            .for_each(|line| console.say(line));
        let mut journal = Journal::new(recorder, console, scenario.start, folder.is_none());
        journal.board = operators.as_ref().map(|operators| operators.board.clone());
        let mut engine = Self {
            scenario,
            control,
            external,
            links,
            replay,
            operators,
            server,
            taping: Taping::new(signals),
            judge,
            cycle,
            first_pace: pace,
            step_time: Spread::default(),
            first_stored_kwh: stored_kwh(&scenario.grid, signals),
            digest: Xxh3::new(),
            last: Vec::new(),
            stop,
            plant,
            // Deadlines begin here, after everything else has started.
            pacer: Pacer::start(pace, scenario.pacing, scenario.step, |line| journal.console.say(line)),
            journal,
        };
        if is_paused {
            engine.set_pace(Pace::Max);
        }
        Ok(engine)
    }
}
