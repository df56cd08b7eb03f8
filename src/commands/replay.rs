//! `gridloop replay`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use super::AccessArguments;
use super::files::load_run;
use super::run::{controller_keys, listen_for_controller, run_into};
use crate::error::Error;
use crate::input::Override;
use crate::recording::FILE_NAME;
use crate::report::read_summary;
use crate::run::{self, Replay, Setup};

#[derive(Args)]
pub(super) struct Arguments {
    /// A run folder
    run: PathBuf,
    /// Change a key of its scenario; with `seed` or any key of `ems`, the controller runs again on the recorded readings
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = Override::parse)]
    overrides: Vec<Override>,
    /// Listen here for a controller over ZeroMQ, in the place of the recorded one
    #[arg(long, value_name = "ADDR")]
    controller: Option<String>,
    #[command(flatten)]
    access: AccessArguments,
    /// A new or empty folder for the results [default: none, or runs/NAME-TIME with another controller]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(super) fn replay(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let mut overrides = arguments.overrides.clone();
    overrides.extend(controller_keys(arguments.controller.as_deref()));
    if let Some(set) = overrides.iter().find(|set| {
        ["duration", "bench"].contains(&set.first_key())
            || set.under("plant").is_some_and(|set| set.first_key() == "step")
    }) {
        return Err(Error::input(
            format_args!("--set {}", set.first_key()),
            "cannot change the duration, the step or the bench of a recorded run",
        ));
    }
    let is_controlled = overrides.iter().any(|set| ["ems", "seed"].contains(&set.first_key()));
    let scenario = load_run(&arguments.run, overrides)?;
    let has_summary = arguments.run.join(run::SUMMARY_FILE).exists();
    let recorded = has_summary.then(|| read_summary(&arguments.run)).transpose();
    let recorded =
        recorded.map_err(|reason| Error::input(arguments.run.display(), reason))?.unwrap_or_default();
    let recording = arguments.run.join(FILE_NAME);
    let replay = Replay::open(&recording, recorded, !is_controlled)
        .map_err(|reason| Error::input(recording.display(), reason))?;
    let access = arguments.access.load()?;
    let mailbox = if is_controlled { listen_for_controller(&scenario, &access)? } else { None };
    let setup = Setup { replay: Some(replay), mailbox, access, ..Setup::default() };
    let summary = if is_controlled || arguments.out.is_some() {
        run_into(&scenario, setup, arguments.out.as_deref(), out)?
    } else {
        run::run(&scenario, setup, None).inspect(|summary| drop(write!(out, "{summary}")))?
    };
    // A true replay of a run that failed, or was aborted, is a success.
    let comparison = summary.replay.as_ref();
    let is_judged = is_controlled || arguments.overrides.iter().any(|set| set.first_key() == "expect");
    match summary.reason.clone().filter(|_| !comparison.is_some_and(|comparison| comparison.is_cut_short)) {
        Some(reason) => Err(Error::Aborted(reason)),
        None if comparison.is_some_and(|comparison| comparison.step.is_some())
            || (is_judged && summary.has_failures()) =>
        {
            Err(Error::Failed)
        }
        None => Ok(()),
    }
}
