//! A run: the engine, and the folder that it fills.

mod commands;
mod console;
mod control;
mod desk;
mod emulate;
mod engine;
mod external;
mod journal;
mod judge;
mod links;
mod locals;
mod mischief;
mod nameplates;
mod openadr;
mod pace;
mod replay;
mod selection;
mod spread;
mod stop;
mod summary;
mod taping;

pub(crate) use commands::{Commands, right_to_set};
pub use control::Watch;
pub(crate) use control::{EmsStanding, notice_json, stages_json};
pub(crate) use desk::{Board, Desk, Done, Fault, FaultKind, Frame, MANUAL, OF_SCENARIO, Order, Phase};
pub(crate) use emulate::emulate;
pub(crate) use judge::Verdict;
pub(crate) use links::{Health, Outset, Wired};
pub(crate) use locals::{planner, serve_local};
pub(crate) use nameplates::{bus_of, kinds, nameplate};
pub(crate) use pace::Pace;
pub(crate) use replay::Replay;
pub(crate) use selection::{choose_signals, no_such};
pub(crate) use stop::Stop;
pub(crate) use summary::{FILE_NAME as SUMMARY_FILE, Summary};

use std::io::Write;
use std::net::TcpListener;
use std::path::Path;
use std::time::Duration;

use gridloop_hil::Mailbox;

use crate::access::Access;
use crate::error::Error;
use crate::report;
use crate::scenario::Scenario;
use engine::Engine;

/// What a run is given beside its scenario.
#[derive(Default)]
pub(crate) struct Setup {
    pub(crate) pace: Pace,
    /// Whether setpoints may reach outside devices.
    pub(crate) is_armed: bool,
    /// For the control room, and whether the run waits for a word from there.
    pub(crate) listener: Option<TcpListener>,
    pub(crate) is_paused: bool,
    /// For an external controller.
    pub(crate) mailbox: Option<Mailbox>,
    /// Who may use those two.
    pub(crate) access: Access,
    /// In the place of the links.
    pub(crate) replay: Option<Replay>,
    /// Whether it is the run to compare with, in which every plan lands at once and no device is on a link.
    pub(crate) is_baseline: bool,
}

pub(crate) fn is_multiple(time: Duration, period: Duration) -> bool {
    time.as_nanos().is_multiple_of(period.as_nanos())
}

fn unwritable(folder: &Path, error: impl std::fmt::Display) -> Error {
    Error::aborted(format_args!("cannot write into {}: {error}", folder.display()))
}

/// Runs `scenario` and fills `folder`. A run that is aborted still has a summary, which says why.
pub(crate) fn run(scenario: &Scenario, setup: Setup, folder: Option<&Path>) -> Result<Summary, Error> {
    let is_replay = setup.replay.is_some();
    let (mut summary, judge, server) = Engine::start(scenario, setup, folder)?.run();
    if scenario.ems.as_ref().is_some_and(|ems| ems.has_baseline) && summary.reason.is_none() && !is_replay {
        let _ = writeln!(std::io::stderr(), "running again without lateness, to see what that cost");
        let (baseline, ..) =
            Engine::start(scenario, Setup { is_baseline: true, ..Setup::default() }, None)?.run();
        summary.compare_with(&baseline);
    }
    summary.judge(&judge);
    server.into_iter().for_each(|server| server.close(&summary));
    if let Some(folder) = folder {
        let saved = summary
            .save(folder)
            .map_err(|error| error.to_string())
            .and_then(|()| report::write(scenario, folder));
        // An earlier failure is likely to be the cause of this one.
        saved.or_else(
            |error| if summary.reason.is_some() { Ok(()) } else { Err(unwritable(folder, error)) },
        )?;
    }
    Ok(summary)
}
