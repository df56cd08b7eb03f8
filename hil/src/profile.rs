//! What a kind of device exchanges.

use crate::LinkError;

/// One setpoint or reading.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    /// The quantity's name in the signal table.
    pub name: &'static str,
    /// How many steps of a register make one of its unit.
    pub counts_per_unit: f64,
}

/// The points of a kind of device, in the order in which they are passed.
#[derive(Debug)]
pub struct Profile {
    /// What goes to the device. All zero is its safe state.
    pub setpoints: &'static [Point],
    /// What comes back.
    pub readings: &'static [Point],
}

const fn thousandths(name: &'static str) -> Point {
    Point { name, counts_per_unit: 1000.0 }
}

/// A battery behind a grid-following inverter.
pub static BATTERY: Profile = Profile {
    setpoints: &[thousandths("p_set_kw"), thousandths("q_set_kvar")],
    readings: &[thousandths("p_kw"), thousandths("q_kvar"), thousandths("soc_pct")],
};

impl Point {
    pub(crate) fn unsendable(&self, value: f64) -> LinkError {
        LinkError::Unsendable { point: self.name, value }
    }
}
