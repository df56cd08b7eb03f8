//! What a microgrid is and how it moves. Nothing here does I/O or reads a clock.
//!
//! A [`Microgrid`] describes the equipment and a [`Plant`] steps it. Each unit joins a
//! [source](source) of energy to its bus through a [coupling](coupling). Everything that a plant
//! shows or obeys goes through one table of [`Signals`].
//!
//! Power is positive into the bus, except on loads. Network quantities are per unit on
//! [`network::BASE_KVA`] and the bus's own voltage.
//!
//! The crate is internal to the `gridloop` program, and may change in any release.

pub mod actuator;
pub mod capacitor_control;
pub mod coupling;
pub mod dc;
pub mod demand;
mod dynamics;
mod event;
mod flow;
pub mod load;
mod microgrid;
pub mod network;
mod nodal;
pub mod phasor;
mod plant;
pub mod profile;
pub mod regulator;
pub mod relay;
pub mod schedule;
mod sets;
pub mod signals;
mod solution;
pub mod source;
mod sparse;
mod switch;
pub mod thermal;
mod totals;
pub mod unit;
pub mod weather;

pub use event::{Event, Supply};
pub use microgrid::Microgrid;
pub use plant::{Mode, NoConvergence, Plant};
pub use signals::{SignalId, Signals};
pub use totals::Totals;

use std::time::Duration;

/// One day.
pub const DAY: Duration = Duration::from_secs(86_400);

/// How many whole `period`s have passed by `time`.
pub fn periods(time: Duration, period: Duration) -> u32 {
    (time.as_nanos() / period.as_nanos().max(1)) as u32
}

/// A span of time in hours, the unit that turns kW into kWh.
pub fn hours(span: Duration) -> f64 {
    span.as_secs_f64() / 3600.0
}

/// A time in seconds, rounded once, so that 1140 ms prints as 1.14.
pub fn seconds(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e9
}
