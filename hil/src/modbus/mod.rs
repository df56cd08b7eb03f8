//! Modbus RTU over a serial port.

mod client;
mod registers;
mod server;

pub(crate) use client::Client;
pub(crate) use server::serve;

use tokio::runtime::{Builder, Runtime};

use crate::LinkError;

/// The unit address of an emulated device.
const UNIT: u8 = 1;

fn runtime() -> Result<Runtime, LinkError> {
    Builder::new_current_thread().enable_all().build().map_err(LinkError::transport)
}
