//! SunSpec over Modbus, as master and as device.

mod controls;
mod discovery;
mod driver;
mod face;
mod models;

pub(crate) use driver::SunSpecDriver;
pub(crate) use face::{read, write};

/// "SunS", which a device's models follow.
const MARKER: [u16; 2] = [0x5375, 0x6E53];
/// The usual place of the marker.
const BASE: u16 = 40_000;
/// The model number that ends the chain.
const END: u16 = 0xFFFF;

/// What a SunSpec device is on the bench for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It charges and discharges to a setpoint.
    Storage,
    /// Its power is capped.
    Generator,
    /// It is only read.
    Meter,
}

impl Role {
    pub(crate) fn setpoints(self) -> &'static [&'static str] {
        if self == Self::Meter { &[] } else { &["p_set_kw", "q_set_kvar"] }
    }

    pub(crate) fn readings(self) -> &'static [&'static str] {
        if self == Self::Storage { &["p_kw", "q_kvar", "soc_pct"] } else { &["p_kw", "q_kvar"] }
    }
}

/// What an emulated device says that it is.
#[derive(Clone, Debug, Default)]
pub struct Nameplate {
    /// Its name, which is also its serial number.
    pub name: String,
    /// Its kind.
    pub model: String,
    /// Its rated power.
    pub kw: f64,
    /// Its rated apparent power.
    pub kva: f64,
    /// Its nominal line-to-line voltage.
    pub kv: f64,
    /// A battery's capacity.
    pub kwh: Option<f64>,
}
