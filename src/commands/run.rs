//! `gridloop run`.

use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use clap::Args;
use gridloop_hil::Mailbox;

use super::files::{claim_folder, new_run_folder};
use super::{AccessArguments, ScenarioArguments, flag};
use crate::access::Access;
use crate::error::Error;
use crate::input::{Override, parse_address};
use crate::run::{self, Pace, Setup, Summary};
use crate::scenario::{Purpose, Scenario};
use crate::server::local_url;

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// max (lockstep, repeatable), realtime, or a multiple of it such as 60x
    #[arg(long, default_value = "max", value_parser = Pace::parse)]
    pace: Pace,
    /// Simulated time to run for, as in 2h [default: the scenario's]
    #[arg(long)]
    duration: Option<String>,
    /// Put devices on links; `loopback` is the loopback.toml beside the scenario, and `none` is no bench
    #[arg(long, value_name = "FILE")]
    bench: Option<String>,
    /// Let setpoints reach the bench's outside devices; without it they are only read
    #[arg(long)]
    arm: bool,
    /// Listen here for a controller over ZeroMQ, in the place of the EMS
    #[arg(long, value_name = "ADDR")]
    controller: Option<String>,
    /// Serve the control room, the HTTP API and telemetry here; a port alone means 127.0.0.1
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    listen: Option<SocketAddr>,
    /// Open the control room in a browser
    #[arg(long, requires = "listen")]
    open: bool,
    /// Wait at t = 0 until the control room or the API says to go on
    #[arg(long, requires = "listen")]
    paused: bool,
    #[command(flatten)]
    access: AccessArguments,
    /// A new or empty folder for the results [default: runs/NAME-TIME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The seed of forecast errors, occupancy and misbehaviour [default: the scenario's]
    #[arg(long, value_name = "N")]
    seed: Option<String>,
}

pub(super) fn run(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let flags = flag("--duration", "duration", arguments.duration.as_deref())
        .into_iter()
        .chain(flag("--seed", "seed", arguments.seed.as_deref()))
        .chain(controller_keys(arguments.controller.as_deref()));
    let scenario = arguments.scenario.load(Purpose::Run, arguments.bench.as_deref(), flags)?;
    let access = arguments.access.load()?;
    let listener = arguments.listen.map(|address| listen(address, &access)).transpose()?;
    let mailbox = listen_for_controller(&scenario, &access)?;
    if let Some(address) = listener.as_ref().filter(|_| arguments.open).and_then(|own| own.local_addr().ok())
    {
        // Without a browser, the address that the run prints has to do.
        let _ = open::that_detached(local_url(address));
    }
    let setup = Setup {
        pace: arguments.pace,
        is_armed: arguments.arm,
        listener,
        is_paused: arguments.paused,
        mailbox,
        access,
        ..Setup::default()
    };
    let summary = run_into(&scenario, setup, arguments.out.as_deref(), out)?;
    match summary.reason {
        Some(reason) => Err(Error::Aborted(reason)),
        None if summary.status == "failed" => Err(Error::Failed),
        None => Ok(()),
    }
}

fn listen(address: SocketAddr, access: &Access) -> Result<TcpListener, Error> {
    let fail = |reason: &dyn std::fmt::Display| Error::input(format_args!("--listen {address}"), reason);
    access.check_listener(address).map_err(|reason| fail(&reason))?;
    TcpListener::bind(address).map_err(|error| fail(&format_args!("cannot listen here: {error}")))
}

/// What `--controller` stands for.
pub(super) fn controller_keys(address: Option<&str>) -> impl Iterator<Item = Override> {
    address.into_iter().flat_map(|address| {
        [("ems.method", "external"), ("ems.address", address)]
            .map(|(key, value)| Override::new(format!("--controller {address}"), key, value))
    })
}

pub(super) fn bind_mailbox(address: SocketAddr, access: &Access) -> Result<Mailbox, String> {
    access.check_listener(address)?;
    Mailbox::bind(&address.to_string()).map_err(|error| error.to_string())
}

pub(super) fn listen_for_controller(scenario: &Scenario, access: &Access) -> Result<Option<Mailbox>, Error> {
    let listen = |address: &str| {
        let bound = parse_address(address).and_then(|address| bind_mailbox(address, access));
        bound.map_err(|reason| Error::input(format_args!("the controller's address {address}"), reason))
    };
    scenario.controller.as_ref().map(|controller| listen(&controller.address)).transpose()
}

/// Runs into the `named` folder, or a new one, and prints the summary.
pub(super) fn run_into(
    scenario: &Scenario,
    setup: Setup,
    named: Option<&Path>,
    out: &mut impl Write,
) -> Result<Summary, Error> {
    let folder = match named {
        Some(folder) => claim_folder(folder).map(|()| folder.to_owned())?,
        None => new_run_folder(&scenario.name)?,
    };
    // A run that could not begin leaves no empty folder of its own making.
    let tidy = |_: &Error| drop(named.is_none().then(|| std::fs::remove_dir(&folder)));
    let summary = run::run(scenario, setup, Some(&folder)).inspect_err(tidy)?;
    // The verdict matters more than whether anyone reads this.
    let _ = writeln!(out, "{summary}results    {}", folder.display());
    Ok(summary)
}
