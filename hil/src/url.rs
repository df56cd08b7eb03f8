//! Where a device is: `sunspec+tcp://HOST:PORT?unit=1`, `modbus+rtu:///dev/ttyUSB0?baud=9600`.

use std::fmt;
use std::str::FromStr;

use tokio_serial::{Parity, StopBits};

/// What is spoken on a wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Modbus with a register map.
    Modbus,
    /// Modbus with SunSpec models.
    SunSpec,
    /// Lines of text.
    Scpi,
    /// gridloop's JSON messages over ZeroMQ.
    Zmq,
}

impl Protocol {
    pub(crate) fn is_modbus(self) -> bool {
        matches!(self, Self::Modbus | Self::SunSpec)
    }
}

/// Each scheme with its protocol, and its usual port unless it is serial.
const SCHEMES: [(&str, Protocol, Option<u16>); 7] = [
    ("sunspec+tcp", Protocol::SunSpec, Some(502)),
    ("sunspec+rtu", Protocol::SunSpec, None),
    ("modbus+tcp", Protocol::Modbus, Some(502)),
    ("modbus+rtu", Protocol::Modbus, None),
    ("scpi+tcp", Protocol::Scpi, Some(5025)),
    ("scpi+serial", Protocol::Scpi, None),
    ("zmq+tcp", Protocol::Zmq, Some(5556)),
];

const TOKEN_ENV: &str = "GRIDLOOP_TOKEN";

/// A serial port, with eight data bits.
#[derive(Clone, Debug, PartialEq)]
pub struct SerialSettings {
    /// Its path; empty for a new pseudo-terminal.
    pub path: String,
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
    pub(crate) stop_bits: StopBits,
    /// Whether the adapter hears itself, as two-wire RS-485 adapters can.
    pub echo: bool,
}

/// A wire.
#[derive(Clone, Debug, PartialEq)]
pub enum Wire {
    /// `HOST:PORT`.
    Tcp(String),
    /// A serial port.
    Serial(SerialSettings),
}

/// A protocol on a wire, and perhaps one device on it.
#[derive(Clone, Debug, PartialEq)]
pub struct Url {
    /// What is spoken.
    pub protocol: Protocol,
    /// Where.
    pub wire: Wire,
    /// A Modbus unit address.
    pub unit: Option<u8>,
    /// A ZeroMQ device's name.
    pub device: Option<String>,
    /// The environment variable that holds a ZeroMQ device's token.
    pub token_env: Option<String>,
}

impl Url {
    /// A free loopback port, or a new pseudo-terminal, to serve `scheme` on.
    pub fn local(scheme: &str) -> Result<Self, String> {
        let (_, protocol, port) = find_scheme(scheme)?;
        let wire = port.map_or_else(|| Wire::Serial(serial("")), |_| Wire::Tcp("127.0.0.1:0".to_owned()));
        Ok(Self { protocol, wire, unit: None, device: None, token_env: None })
    }

    /// The scheme that it is written with.
    pub fn scheme(&self) -> &'static str {
        let is_tcp = matches!(self.wire, Wire::Tcp(_));
        SCHEMES
            .iter()
            .find(|scheme| scheme.1 == self.protocol && scheme.2.is_some() == is_tcp)
            .map_or("", |scheme| scheme.0)
    }

    /// The kind of wire: `serial`, `tcp` or `zmq`.
    pub fn transport(&self) -> &'static str {
        match (&self.wire, self.protocol) {
            (Wire::Serial(_), _) => "serial",
            (_, Protocol::Zmq) => "zmq",
            (Wire::Tcp(_), _) => "tcp",
        }
    }

    /// Takes the options that follow a `?`.
    pub fn with_options(mut self, options: &str) -> Result<Self, String> {
        for option in options.split('&').filter(|option| !option.is_empty()) {
            let (key, value) = option.split_once('=').unwrap_or((option, ""));
            self.set_option(key, value)?;
        }
        Ok(self)
    }

    fn set_option(&mut self, key: &str, value: &str) -> Result<(), String> {
        let wrong = |allowed: &str| format!("has {key}={value}; allowed: {allowed}");
        let is_modbus = self.protocol.is_modbus();
        match (key, &mut self.wire) {
            ("unit", Wire::Tcp(_)) if is_modbus => {
                self.unit = Some(value.parse().map_err(|_| wrong("0 to 255"))?)
            }
            ("unit", Wire::Serial(_)) if is_modbus => {
                self.unit = Some(
                    value
                        .parse()
                        .ok()
                        .filter(|unit| (1..=247).contains(unit))
                        .ok_or_else(|| wrong("1 to 247"))?,
                );
            }
            ("device", _) if self.protocol == Protocol::Zmq => self.device = Some(value.to_owned()),
            ("token_env", _) if self.protocol == Protocol::Zmq => {
                // Whoever may name a variable could otherwise have any secret sent to them.
                if !value.starts_with(TOKEN_ENV) {
                    return Err(format!("has a token_env that does not begin with {TOKEN_ENV}"));
                }
                self.token_env = Some(value.to_owned());
            }
            ("baud", Wire::Serial(port)) => {
                port.baud = value
                    .parse()
                    .ok()
                    .filter(|baud| (50..=12_000_000).contains(baud))
                    .ok_or_else(|| wrong("50 to 12000000"))?;
            }
            ("parity", Wire::Serial(port)) => {
                let found = [("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)]
                    .into_iter()
                    .find(|parity| parity.0 == value);
                port.parity = found.ok_or_else(|| wrong("none, even, odd"))?.1;
            }
            ("stop_bits", Wire::Serial(port)) => {
                port.stop_bits = value
                    .parse::<u8>()
                    .ok()
                    .and_then(|bits| bits.try_into().ok())
                    .ok_or_else(|| wrong("1, 2"))?;
            }
            ("echo", Wire::Serial(port)) => port.echo = value.parse().map_err(|_| wrong("true, false"))?,
            _ => {
                return Err(format!(
                    "has no option `{key}`; there are unit for Modbus, device and token_env for ZeroMQ, and baud, parity, stop_bits and echo for serial ports"
                ));
            }
        }
        Ok(())
    }
}

fn find_scheme(scheme: &str) -> Result<(&'static str, Protocol, Option<u16>), String> {
    let found = SCHEMES.into_iter().find(|known| known.0.eq_ignore_ascii_case(scheme.trim()));
    found.ok_or_else(|| format!("has no known scheme; allowed: {}", SCHEMES.map(|known| known.0).join(", ")))
}

fn serial(path: &str) -> SerialSettings {
    SerialSettings {
        path: path.to_owned(),
        baud: 9600,
        parity: Parity::None,
        stop_bits: StopBits::One,
        echo: false,
    }
}

impl FromStr for Url {
    /// It continues a sentence that begins with the URL.
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (scheme, rest) =
            text.trim().split_once("://").ok_or("is not a URL such as sunspec+tcp://HOST:502?unit=1")?;
        let (_, protocol, usual_port) = find_scheme(scheme)?;
        let (place, options) = rest.split_once('?').unwrap_or((rest, ""));
        let wire = match usual_port {
            _ if place.is_empty() => return Err("names no host or port".to_owned()),
            None => Wire::Serial(serial(place)),
            Some(usual) => {
                let place = place.trim_end_matches('/');
                match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
                    None => Wire::Tcp(format!("{place}:{usual}")),
                    Some((_, port)) if port.parse::<u16>().is_ok() => Wire::Tcp(place.to_owned()),
                    Some((_, port)) => return Err(format!("has the port {port}; allowed: 0 to 65535")),
                }
            }
        };
        Self { protocol, wire, unit: None, device: None, token_env: None }.with_options(options)
    }
}

/// Without its options.
impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Wire::Tcp(place) | Wire::Serial(SerialSettings { path: place, .. })) = &self.wire;
        write!(f, "{}://{place}", self.scheme())
    }
}
