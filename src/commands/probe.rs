//! `gridloop probe`.

use std::io::Write;
use std::time::Duration;

use clap::Args;
use gridloop_hil::{
    Commands, Dialect, Encoding, Link, LinkError, Protocol, Register, RegisterMap, Role, Status, Table, Url,
};
use serde_json::Value;

use crate::error::Error;
use crate::input::parse_duration;

#[derive(Args)]
pub(super) struct Arguments {
    /// As in sunspec+tcp://HOST:502?unit=1, modbus+rtu:///dev/ttyUSB0?baud=9600, scpi+tcp://HOST or zmq+tcp://HOST:PORT
    url: String,
    /// Print everything, as JSON
    #[arg(long)]
    json: bool,
    /// How long to wait for one answer
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = parse_timeout)]
    timeout: Duration,
    /// The first register to show, with a modbus URL
    #[arg(long, value_name = "N", default_value_t = 0)]
    address: u16,
    /// How many registers to show
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1000))]
    count: u16,
    /// Show input registers, not holding registers
    #[arg(long)]
    input: bool,
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    let timeout = parse_duration(text).ok().filter(|timeout| !timeout.is_zero() && timeout.as_secs() <= 600);
    timeout.ok_or_else(|| "expected a duration above 0s and up to 10min".to_owned())
}

pub(super) fn probe(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let url: Url = arguments
        .url
        .parse()
        .map_err(|reason| Error::input(&arguments.url, format_args!("this {reason}")))?;
    let mut driver = Link::new(&url, arguments.timeout).driver(&dialect(&url, arguments));
    let status = match driver.connect().and_then(|()| driver.status()) {
        // Only a device that is there can refuse.
        Err(error @ LinkError::Refused(_))
            if url.protocol == Protocol::Modbus && error.to_string().contains("illegal") =>
        {
            Status::from_iter([(
                "note".to_owned(),
                format!("{error}; try another --address, or --input").into(),
            )])
        }
        status => status.map_err(|error| Error::Aborted(format!("{url}: {}", error.explain(&url))))?,
    };
    if arguments.json {
        return Ok(writeln!(out, "{:#}", Value::from(status))?);
    }
    writeln!(out, "{url} answers")?;
    let (lists, single): (Vec<_>, Vec<_>) = status.iter().partition(|(_, value)| value.is_array());
    for (key, value) in single.into_iter().chain(lists) {
        match value {
            Value::Array(models) if key == "models" => {
                for model in models {
                    let title = model["title"].as_str().unwrap_or("not known to gridloop");
                    writeln!(
                        out,
                        "model {:<8} at {}: {}",
                        shown(&model["id"]),
                        shown(&model["address"]),
                        shown(&title.into())
                    )?;
                }
            }
            Value::Array(items) if items.is_empty() => {}
            value => writeln!(out, "{:<14} {}", shown(&key.as_str().into()), shown(value))?,
        }
    }
    Ok(())
}

/// A device's text must not steer the terminal.
fn shown(value: &Value) -> String {
    match value {
        Value::String(text) => text.replace(char::is_control, "\u{fffd}"),
        Value::Array(items) => items.iter().map(shown).collect::<Vec<_>>().join(", "),
        Value::Number(number) => number
            .as_f64()
            .map_or_else(|| number.to_string(), |number| ((number * 1e6).round() / 1e6).to_string()),
        other => other.to_string(),
    }
}

fn dialect(url: &Url, arguments: &Arguments) -> Dialect {
    let unit = url.unit.unwrap_or(1);
    match url.protocol {
        Protocol::SunSpec => Dialect::SunSpec(unit, Role::Meter),
        Protocol::Modbus => {
            let table = if arguments.input { Table::Input } else { Table::Holding };
            let register = |address: u16| Register {
                table,
                ..Register::new(&format!("{address:05}"), address, Encoding::Unsigned(1), 1.0)
            };
            let readings =
                (arguments.address..=u16::MAX).take(arguments.count.into()).map(register).collect();
            Dialect::Registers(unit, RegisterMap { readings, ..RegisterMap::default() })
        }
        Protocol::Scpi => Dialect::Scpi(Commands {
            line_end: "\n".to_owned(),
            identify: "*IDN?".to_owned(),
            ..Commands::default()
        }),
        Protocol::Zmq => Dialect::Zmq {
            device: url.device.clone().unwrap_or_default(),
            setpoints: Vec::new(),
            readings: Vec::new(),
        },
    }
}
