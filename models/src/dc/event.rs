//! What happens on a DC grid.

use super::converter::KNEE_PU;
use super::{Conductor, Port};
use crate::Microgrid;

pub(super) const HIGH_PU: f64 = 1.15;
/// A port's voltage is sound again only this far inside the band.
const MARGIN_PU: f64 = 0.02;

/// How a port's voltage stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// So low that loads no longer get their power.
    Collapsed,
    /// Near its nominal value.
    Sound,
    /// So high that no source would drive it there.
    High,
}

impl Level {
    pub(super) fn after(self, v_pu: f64) -> Self {
        let margin = if self == Self::Sound { 0.0 } else { MARGIN_PU };
        if v_pu < KNEE_PU + margin {
            Self::Collapsed
        } else if v_pu > HIGH_PU - margin {
            Self::High
        } else {
            Self::Sound
        }
    }
}

/// One happening. Its numbers are places in the lists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DcEvent {
    /// A port's voltage reaches another level, at this many volts.
    Voltage(Port, Level, f64),
    /// A load drops out, with whether the other pole has risen as its own has fallen.
    DropsOut(usize, bool),
    /// It comes back.
    Returns(usize),
    /// The unit that is an interlinking converter stops, at this port.
    LinkStops(usize, Port),
    /// It starts again.
    LinkReturns(usize),
    /// A line, or one of its conductors, closes or opens.
    Switched(usize, Option<Conductor>, bool),
    /// A conductor of a line carries this current, which is above its limit.
    Overcurrent(usize, Conductor, f64),
    /// A meter cuts all its circuits, for this reason.
    CutsOff(usize, &'static str),
    /// It supplies them again.
    Supplies(usize),
}

impl DcEvent {
    pub(crate) fn ends_step(&self) -> bool {
        matches!(self, Self::Returns(_) | Self::LinkReturns(_) | Self::Overcurrent(..))
    }

    pub(crate) fn describe(&self, Microgrid { dc, units, .. }: &Microgrid) -> String {
        match *self {
            Self::Voltage(port, level, v) => {
                let change = match level {
                    Level::Collapsed => "collapses to",
                    Level::Sound => "is back at",
                    Level::High => "rises to",
                };
                format!("the voltage of {} {change} {:.0} V", dc.describe(port), v.round() + 0.0)
            }
            Self::DropsOut(load, is_midpoint) => {
                let (name, port) = (&dc.loads[load].name, dc.describe(dc.loads[load].converter.port));
                let cause = if is_midpoint {
                    ", as the midpoint has run away for want of a balancer or a neutral"
                } else {
                    ""
                };
                format!("{name} drops out: the voltage of {port} has collapsed{cause}")
            }
            Self::Returns(load) => format!("{} comes back", dc.loads[load].name),
            Self::LinkStops(unit, port) => {
                format!(
                    "{} stops: the voltage of {} is out of its range",
                    units[unit].name,
                    dc.describe(port)
                )
            }
            Self::LinkReturns(unit) => format!("{} comes back", units[unit].name),
            Self::Switched(line, conductor, closed) => {
                let part =
                    conductor.map_or(String::new(), |conductor| format!("the {conductor} conductor of "));
                format!("{part}{} {}", dc.lines[line].name, if closed { "closes" } else { "opens" })
            }
            Self::Overcurrent(line, conductor, current_a) => {
                format!(
                    "the {conductor} conductor of {} is above its limit, at {current_a:.2} A",
                    dc.lines[line].name
                )
            }
            Self::CutsOff(meter, reason) => {
                format!("meter {} cuts every circuit: {reason}", dc.meters[meter].name)
            }
            Self::Supplies(meter) => format!("meter {} supplies again", dc.meters[meter].name),
        }
    }
}
