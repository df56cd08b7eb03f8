//! Serves emulated devices in the protocol of a URL.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::{Dialect, Gate, LinkError, Protocol, Shared, Url, modbus, scpi, zeromq};

/// Emulated devices on one wire. Dropping it stops them.
pub struct Server {
    url: Url,
    task: Task,
}

pub(crate) enum Task {
    Async(tokio::task::JoinHandle<()>),
    Thread(Arc<AtomicBool>),
}

impl Server {
    /// Where clients find it.
    pub fn url(&self) -> &Url {
        &self.url
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        match &self.task {
            Task::Async(task) => task.abort(),
            Task::Thread(stop) => stop.store(true, Ordering::Relaxed),
        }
    }
}

/// Serves `devices` at `url`. A Modbus unit may stand twice, with a map and with SunSpec.
/// Only ZeroMQ has tokens to put to a `gate`.
pub fn serve(url: &Url, devices: Vec<(Dialect, Shared)>, gate: Option<Gate>) -> Result<Server, LinkError> {
    let (wire, task) = match url.protocol {
        Protocol::Modbus | Protocol::SunSpec => modbus::serve(&url.wire, devices)?,
        Protocol::Scpi => scpi::serve(&url.wire, devices)?,
        Protocol::Zmq => zeromq::serve(&url.wire, devices, gate)?,
    };
    Ok(Server { url: Url { wire, ..url.clone() }, task })
}
