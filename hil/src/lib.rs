//! Links to devices, and emulated devices at their far end.
//!
//! A [`Driver`] speaks to one device in the quantities of the plant's signal table, such as
//! `p_set_kw`. A [`Worker`] runs the drivers of one link on a thread, passes every setpoint through
//! a [`Guard`], and leaves each device in its safe state however the run ends. The same protocols
//! are served the other way by [`serve`], for [`Emulated`] devices.
//!
//! This crate is internal to the gridloop program, and may change in any release.

mod driver;
mod emulation;
mod error;
mod guard;
mod modbus;
mod scpi;
mod server;
mod station;
mod sunspec;
mod url;
mod wire;
mod worker;
mod zeromq;

pub use driver::{Dialect, Driver, Link, Status};
pub use emulation::{Conditions, Device, Emulated, Shared};
pub use error::LinkError;
pub use guard::{Guard, Limit};
pub use modbus::{Encoding, MOST_REGISTERS, Register, RegisterMap, Table};
pub use scpi::{Command, Commands, Query};
pub use server::{Server, serve};
pub use station::{Exchange, REFRESHES, SafeState, Sensors, Station};
pub use sunspec::{Nameplate, Role};
pub use url::{Protocol, SerialSettings, Url, Wire};
pub use worker::Worker;
pub use zeromq::{Caller, Envelope, Gate, Mailbox};

/// A thread that has panicked must not keep the others from the safe state.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
