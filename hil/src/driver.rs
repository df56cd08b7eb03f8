//! The one interface to every kind of device.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde_json::{Map, Value};

use crate::{Commands, LinkError, RegisterMap, Role, Url, modbus, scpi, sunspec, zeromq};

/// What a device says of itself: its identity, its state and whatever else it has.
pub type Status = Map<String, Value>;

/// One device. Each call blocks for a few timeouts at most. Values are in the order of the
/// [`Dialect`]'s names, and in the units that those end in.
pub trait Driver: Send {
    /// Opens the wire if it is not open, and finds the device on it. It changes nothing there.
    fn connect(&mut self) -> Result<(), LinkError>;

    /// Asks what the device is and how it stands.
    fn status(&mut self) -> Result<Status, LinkError>;

    /// Takes the readings at simulated time `time`. One that the device does not have is `None`.
    fn measure(&mut self, time: Duration, readings: &mut [Option<f64>]) -> Result<(), LinkError>;

    /// Writes the setpoints, and replaces each by what reads back. Where the device has a timer,
    /// it is set to fall back to `safe` after `revert_after`.
    fn control(
        &mut self,
        time: Duration,
        setpoints: &mut [f64],
        safe: &[f64],
        revert_after: Duration,
    ) -> Result<(), LinkError>;

    /// The rated power on its nameplate, if it has told of one on connecting.
    fn rated_kw(&self) -> Option<f64> {
        None
    }

    /// Whether it drops its setpoints by itself when they are not refreshed.
    fn has_timer(&self) -> bool {
        true
    }

    /// Does what else the safe state takes, after its setpoints.
    fn release(&mut self) -> Result<(), LinkError> {
        Ok(())
    }
}

/// Returns `read`, if that is `wrote` to within 0.5 % or `least_rounding`.
pub(crate) fn read_back(point: &str, wrote: f64, read: f64, least_rounding: f64) -> Result<f64, LinkError> {
    const ROUNDING: f64 = 0.005;
    if (read - wrote).abs() > (ROUNDING * wrote.abs()).max(least_rounding) {
        return Err(LinkError::NotTaken { point: point.to_owned(), wrote, read });
    }
    Ok(read)
}

/// How one device is spoken to.
#[derive(Clone, Debug)]
pub enum Dialect {
    /// Modbus registers at a unit address.
    Registers(u8, RegisterMap),
    /// SunSpec models at a unit address.
    SunSpec(u8, Role),
    /// Lines of text.
    Scpi(Commands),
    /// JSON messages for a named device.
    Zmq {
        /// Its name in the messages.
        device: String,
        /// The names of its setpoints.
        setpoints: Vec<String>,
        /// The names of its readings.
        readings: Vec<String>,
    },
}

impl Dialect {
    /// The names of what is written.
    pub fn setpoints(&self) -> Vec<&str> {
        match self {
            Self::Registers(_, map) => map.setpoints.iter().map(|register| register.name.as_str()).collect(),
            Self::SunSpec(_, role) => role.setpoints().to_vec(),
            Self::Scpi(commands) => commands.setpoints.iter().map(|command| command.name.as_str()).collect(),
            Self::Zmq { setpoints, .. } => setpoints.iter().map(String::as_str).collect(),
        }
    }

    /// The names of what is read.
    pub fn readings(&self) -> Vec<&str> {
        match self {
            Self::Registers(_, map) => map.readings.iter().map(|register| register.name.as_str()).collect(),
            Self::SunSpec(_, role) => role.readings().to_vec(),
            Self::Scpi(commands) => commands.readings.iter().map(|query| query.name.as_str()).collect(),
            Self::Zmq { readings, .. } => readings.iter().map(String::as_str).collect(),
        }
    }
}

/// Counts replies that came after their request had timed out, and were dropped.
#[derive(Clone, Default)]
pub(crate) struct LateReplies(Arc<AtomicU64>);

impl LateReplies {
    pub(crate) fn count(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

/// A wire that one or more devices share. It opens when a driver first needs it, and again after
/// any failure.
#[derive(Clone)]
pub struct Link {
    url: Url,
    timeout: Duration,
    late: LateReplies,
    bus: modbus::SharedBus,
}

impl Link {
    /// `timeout` is how long to wait for one answer.
    pub fn new(url: &Url, timeout: Duration) -> Self {
        let late = LateReplies::default();
        Self {
            url: url.clone(),
            timeout,
            bus: modbus::SharedBus::new(&url.wire, timeout, late.clone()),
            late,
        }
    }

    /// A driver for one device on it.
    pub fn driver(&self, dialect: &Dialect) -> Box<dyn Driver> {
        let (wire, timeout, late) = (&self.url.wire, self.timeout, self.late.clone());
        match dialect {
            Dialect::Registers(unit, map) => Box::new(modbus::MapDriver::new(self.bus.unit(*unit), map)),
            Dialect::SunSpec(unit, role) => {
                Box::new(sunspec::SunSpecDriver::new(self.bus.unit(*unit), *role))
            }
            Dialect::Scpi(commands) => Box::new(scpi::ScpiDriver::new(wire, timeout, commands, late)),
            Dialect::Zmq { device, setpoints, readings } => {
                Box::new(zeromq::ZmqDriver::new(&self.url, timeout, device, [setpoints, readings], late))
            }
        }
    }

    /// How many replies came too late, and were dropped, since this was last asked.
    pub fn take_late_replies(&self) -> u64 {
        self.late.0.swap(0, Ordering::Relaxed)
    }
}
