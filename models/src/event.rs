//! What happens in a plant, beside its signals.

use crate::Microgrid;
use crate::coupling::Alarm;
use crate::dc::DcEvent;
use crate::flow::Balance;

/// The ways in which an island can be supplied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Supply {
    /// Its grid-forming units balance it.
    Whole,
    /// They are all on their upper limit, so charging and then load give way.
    Overloaded,
    /// They are all on their lower limit, so other generation gives way.
    Oversupplied,
    /// It has no grid-forming unit, or none that can carry it.
    Dead,
}

impl Supply {
    pub(crate) fn of(balance: &Balance) -> Self {
        if !balance.is_live() {
            Self::Dead
        } else if balance.served < 1.0 || balance.charging < 1.0 {
            Self::Overloaded
        } else if balance.generation < 1.0 {
            Self::Oversupplied
        } else {
            Self::Whole
        }
    }
}

/// One happening. Its numbers are places in the microgrid's lists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    /// The island of a bus is supplied in another way.
    Island(usize, Supply),
    /// A scenario's event begins.
    Begins(usize),
    /// It ends.
    Ends(usize),
    /// It is shorter than a step, and is left out.
    TooBrief(usize),
    /// A branch's switch closes or opens.
    Switched(usize, bool),
    /// A relay operates.
    Relay(usize),
    /// A unit's own protection acts.
    Unit(usize, Alarm),
    /// At the start, the state of a unit named here moves at this rate.
    Drifting(usize, &'static str, f64),
    /// A unit swings too fast for the step, which should be below this many seconds.
    CoarseStep(usize, f64),
    /// At the start, the regulators did not come to rest.
    Hunting,
    /// Something on the DC grid.
    Dc(DcEvent),
}

impl Event {
    /// Whether it comes at the end of its step, from what was measured in it.
    pub fn ends_step(&self) -> bool {
        match self {
            Self::Dc(event) => event.ends_step(),
            _ => matches!(self, Self::Relay(_) | Self::Unit(..)),
        }
    }

    /// The event in words.
    pub fn describe(&self, grid: &Microgrid) -> String {
        match *self {
            Self::Island(bus, supply) => {
                let state = match supply {
                    Supply::Whole => "is fully supplied again",
                    Supply::Overloaded => {
                        "has every grid-forming unit on its upper limit, so charging and then load are shed"
                    }
                    Supply::Oversupplied => {
                        "has every grid-forming unit on its lower limit, so other generation is cut back"
                    }
                    Supply::Dead => "is dead: no grid-forming unit holds it up",
                };
                format!("the island of bus {} {state}", grid.buses[bus].name)
            }
            Self::Dc(event) => event.describe(grid),
            Self::Begins(event) => format!("event {}", grid.events[event].name),
            Self::Ends(event) => format!("event {} ends", grid.events[event].name),
            Self::TooBrief(event) => {
                format!("event {} is shorter than plant.step, and is left out", grid.events[event].name)
            }
            Self::Switched(branch, closed) => {
                format!("{} {}", grid.branches[branch].name, if closed { "closes" } else { "opens" })
            }
            Self::Relay(relay) => {
                format!("relay {} trips {}", grid.relays[relay].name, grid.relays[relay].targets.join(", "))
            }
            Self::Unit(unit, Alarm::Trips(cause)) => format!("{} trips: {cause}", grid.units[unit].name),
            Self::Unit(unit, Alarm::Leaves(cause)) => {
                format!("{} leaves the bus: {cause}", grid.units[unit].name)
            }
            Self::Unit(unit, Alarm::Returns) => format!("{} returns to service", grid.units[unit].name),
            Self::Drifting(unit, state, rate) => {
                format!(
                    "the initial state is no equilibrium: the {state} of {} moves by {rate:.2e} pu/s",
                    grid.units[unit].name
                )
            }
            Self::CoarseStep(unit, seconds) => {
                format!(
                    "{} swings too fast for this step; keep plant.step below {:.1} ms",
                    grid.units[unit].name,
                    1000.0 * seconds
                )
            }
            Self::Hunting => {
                "the regulators do not come to rest; is a band narrower than a tap step?".to_owned()
            }
        }
    }
}

/// A list with room for all that can happen in one step, so that it never grows.
pub(crate) fn room_for_events(grid: &Microgrid, on_dc: usize) -> Vec<Event> {
    Vec::with_capacity(
        grid.buses.len()
            + grid.branches.len()
            + 2 * (grid.units.len() + grid.events.len())
            + grid.relays.len()
            + on_dc
            + 2,
    )
}
