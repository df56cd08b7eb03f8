//! Modbus RTU and TCP, as master and as device.

mod bus;
mod driver;
mod face;
mod map;
mod server;
mod tap;

pub use bus::MOST_REGISTERS;
pub(crate) use bus::{SharedBus, Unit};
pub(crate) use driver::MapDriver;
pub use map::{Encoding, Register, RegisterMap, Table};
pub(crate) use server::serve;
