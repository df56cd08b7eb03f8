//! `gridloop replay`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use super::load_run;
use super::run::{conclude, listen_for_controller, run_into};
use crate::error::Error;
use crate::input::Override;
use crate::recording::FILE_NAME;
use crate::run::{self, Replay, Setup};

#[derive(Args)]
pub(super) struct Arguments {
    /// A run folder
    run: PathBuf,
    /// Change a key of its scenario; with any key of `ems`, the controller runs again on the recorded readings
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = Override::parse)]
    overrides: Vec<Override>,
    /// Listen here for a controller over ZeroMQ, in the place of the recorded one
    #[arg(long, value_name = "ADDR")]
    controller: Option<String>,
    /// A new or empty folder for the results [default: none, or runs/NAME-TIME with another controller]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(super) fn replay(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let mut overrides = arguments.overrides.clone();
    if let Some(address) = &arguments.controller {
        let keys = [("ems.method", "external"), ("ems.address", address.as_str())];
        overrides
            .extend(keys.map(|(key, value)| Override::new(format!("--controller {address}"), key, value)));
    }
    let is_controlled = overrides.iter().any(|set| ["ems", "seed"].contains(&set.first_key()));
    let scenario = load_run(&arguments.run, overrides)?;
    let recording = arguments.run.join(FILE_NAME);
    let replay = Replay::open(&recording, !is_controlled)
        .map_err(|reason| Error::input(recording.display(), reason))?;
    let mailbox = if is_controlled { listen_for_controller(&scenario)? } else { None };
    let setup = Setup { replay: Some(replay), mailbox, ..Setup::default() };
    if is_controlled || arguments.out.is_some() {
        return run_into(&scenario, setup, arguments.out.as_deref(), out);
    }
    let summary = run::run(&scenario, setup, None)?;
    let printed = write!(out, "{summary}");
    conclude(summary)?;
    Ok(printed?)
}
