//! Links to devices, and emulated devices at their far end.
//!
//! Both ends agree on a [`Profile`]: the setpoints that go out and the readings that come back,
//! named as in the plant's signal table. Each exchange carries the simulated time, so an emulated
//! device moves in lockstep with the plant at any pace.

mod emulation;
mod modbus;
mod profile;
mod worker;
mod zeromq;

pub use emulation::{Device, Emulation};
pub use profile::{BATTERY, Point, Profile};
pub use worker::{Exchange, Worker};

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

/// Why an exchange brought no readings.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum LinkError {
    /// No answer came in time.
    #[error("no answer within {0:?}")]
    Timeout(Duration),
    /// The device answered that it will not.
    #[error("the device refused: {0}")]
    Refused(String),
    /// The answer made no sense.
    #[error("malformed answer: {0}")]
    Malformed(String),
    /// The port or socket failed.
    #[error("{0}")]
    Transport(String),
    /// A setpoint cannot be put on the wire, so none was sent.
    #[error("{point} = {value} does not fit on the wire")]
    Unsendable {
        /// Which setpoint.
        point: &'static str,
        /// Its value.
        value: f64,
    },
}

impl LinkError {
    fn transport(error: impl std::fmt::Display) -> Self {
        Self::Transport(error.to_string())
    }
}

/// The client's end of a wire.
pub trait Link: Send {
    /// Sends the setpoints for simulated time `time` and fills in the readings.
    /// It blocks for no longer than its timeout.
    fn exchange(&mut self, time: Duration, setpoints: &[f64], readings: &mut [f64]) -> Result<(), LinkError>;
}

/// The wire protocols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Modbus RTU on a serial port.
    ModbusRtu,
    /// JSON requests and replies on a ZeroMQ socket.
    Zmq,
}

impl Protocol {
    /// The kind of wire: `serial` or `zmq`.
    pub fn transport(self) -> &'static str {
        match self {
            Self::ModbusRtu => "serial",
            Self::Zmq => "zmq",
        }
    }

    /// Serves an emulated device on a new pseudo-terminal or loopback port.
    pub fn serve(self, emulation: Emulation) -> Result<Server, LinkError> {
        match self {
            Self::ModbusRtu => modbus::serve(emulation),
            Self::Zmq => zeromq::serve(emulation),
        }
    }

    /// Opens a link to the device at `address`.
    pub fn connect(
        self,
        address: &str,
        profile: &'static Profile,
        timeout: Duration,
    ) -> Result<Box<dyn Link>, LinkError> {
        Ok(match self {
            Self::ModbusRtu => Box::new(modbus::Client::new(address, profile, timeout)?),
            Self::Zmq => Box::new(zeromq::Client::new(address, profile, timeout)?),
        })
    }
}

/// An emulated device's thread. Dropping it stops the device.
pub struct Server {
    address: String,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// How often a server looks whether it should stop.
    const POLL: Duration = Duration::from_millis(50);

    fn spawn(
        address: String,
        serve: impl FnOnce(Arc<AtomicBool>) + Send + 'static,
    ) -> Result<Self, LinkError> {
        let stop = Arc::new(AtomicBool::new(false));
        let flag = stop.clone();
        let thread = std::thread::Builder::new().name("device".into()).spawn(move || serve(flag));
        Ok(Self { address, stop, thread: Some(thread.map_err(LinkError::transport)?) })
    }

    /// The path of its terminal, or its ZeroMQ endpoint.
    pub fn address(&self) -> &str {
        &self.address
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            // A device that panicked has already said so, and its link has timed out.
            let _ = thread.join();
        }
    }
}
