//! `gridloop emulate`.

use std::io::Write;
use std::net::SocketAddr;

use clap::Args;
use gridloop_hil::{Url, Wire};

use super::{AccessArguments, ScenarioArguments, flag};
use crate::access::is_loopback;
use crate::error::Error;
use crate::input::parse_address;
use crate::run::{self, Pace};
use crate::scenario::Purpose;

const USUAL_ADDRESS: &str = "127.0.0.1:5020";

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// Serve SunSpec and gridloop's own registers over Modbus TCP [default: 127.0.0.1:5020, if nothing else is served]
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    sunspec_tcp: Option<SocketAddr>,
    /// Serve the same on a serial port, as in /dev/ttyUSB0?baud=19200, or on a new pseudo-terminal with `pty`
    #[arg(long, value_name = "PORT", value_parser = parse_port)]
    sunspec_rtu: Option<Url>,
    /// Serve the ZeroMQ device protocol; a port alone means 127.0.0.1
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    zmq: Option<SocketAddr>,
    #[command(flatten)]
    access: AccessArguments,
    /// Serve Modbus, which has no authentication, on an address that other computers can reach
    #[arg(long)]
    allow_unauthenticated: bool,
    /// realtime, or a multiple of it such as 60x
    #[arg(long, default_value = "realtime", value_parser = Pace::parse)]
    pace: Pace,
    /// Simulated time to serve for [default: until stopped]
    #[arg(long)]
    duration: Option<String>,
}

fn parse_port(text: &str) -> Result<Url, String> {
    let url = match text.split_once('?').unwrap_or((text, "")) {
        ("pty", options) => Url::local("sunspec+rtu")?.with_options(options),
        _ => format!("sunspec+rtu://{text}").parse(),
    };
    url.map_err(|reason| format!("it {reason}"))
}

pub(super) fn emulate(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    if arguments.pace == Pace::Max {
        return Err(Error::input(
            "--pace max",
            "devices cannot wait for their master; for lockstep use `run --controller`",
        ));
    }
    let access = arguments.access.load()?;
    if let Some(address) = arguments.zmq {
        access
            .check_listener(address)
            .map_err(|reason| Error::input(format_args!("--zmq {address}"), reason))?;
    }
    if let Some(address) =
        arguments.sunspec_tcp.filter(|&address| !is_loopback(address) && !arguments.allow_unauthenticated)
    {
        return Err(Error::input(
            format_args!("--sunspec-tcp {address}"),
            "Modbus has no authentication, so whoever reaches this address commands the plant; to accept that, add --allow-unauthenticated",
        ));
    }
    let scenario = arguments.scenario.load(
        Purpose::Emulate,
        None,
        flag("--duration", "duration", arguments.duration.as_deref()),
    )?;
    let at = |option: &str, scheme: &str, address: String| {
        let url = Url::local(scheme).map_err(Error::Aborted)?;
        Ok::<_, Error>((format!("{option} {address}"), Url { wire: Wire::Tcp(address), ..url }))
    };
    let is_bare = arguments.sunspec_rtu.is_none() && arguments.zmq.is_none();
    let tcp = arguments
        .sunspec_tcp
        .map(|address| address.to_string())
        .or(is_bare.then(|| USUAL_ADDRESS.to_owned()));
    let urls = [
        tcp.map(|address| at("--sunspec-tcp", "sunspec+tcp", address)).transpose()?,
        arguments.sunspec_rtu.clone().map(|url| ("--sunspec-rtu".to_owned(), url)),
        arguments.zmq.map(|address| at("--zmq", "zmq+tcp", address.to_string())).transpose()?,
    ];
    let until = arguments.duration.is_some().then_some(scenario.duration);
    run::emulate(
        &scenario,
        &urls.into_iter().flatten().collect::<Vec<_>>(),
        &access,
        arguments.pace,
        until,
        out,
    )
}
