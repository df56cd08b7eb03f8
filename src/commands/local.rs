//! `gridloop local`.

use std::io::Write;
use std::net::SocketAddr;

use clap::Args;

use super::run::bind_mailbox;
use super::{AccessArguments, ScenarioArguments, flag};
use crate::error::Error;
use crate::input::{did_you_mean, parse_address};
use crate::run::serve_local;
use crate::scenario::Purpose;
use crate::scenario::methods::owners;

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// An engine, a battery, an appliance, or the owner of some appliances
    name: String,
    /// Where the central controller finds it; a port alone means 127.0.0.1
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    listen: SocketAddr,
    #[command(flatten)]
    access: AccessArguments,
}

pub(super) fn local(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let scenario =
        arguments.scenario.load(Purpose::Plan, None, flag("local", "ems.method", Some("distributed")))?;
    let settings = scenario.ems_settings().ok_or_else(|| Error::input(&scenario.name, "has no EMS"))?;
    let (owners, name) = (owners(&scenario.grid), &arguments.name);
    let owner = owners.iter().find(|owner| owner.name == *name).ok_or_else(|| {
        let hint = did_you_mean(name, owners.iter().map(|owner| owner.name.as_str()));
        Error::input(name, format_args!("is no local controller of {}; {hint}", scenario.name))
    })?;
    let access = arguments.access.load()?;
    let mailbox = bind_mailbox(arguments.listen, &access)
        .map_err(|reason| Error::input(format_args!("--listen {}", arguments.listen), reason))?;
    serve_local(&scenario, settings, owner.clone(), (mailbox, access), out)
}
