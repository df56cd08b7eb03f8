//! Who controls each device, and which faults the operators have injected.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The controller of a device that no algorithm has.
pub(crate) const MANUAL: &str = "manual";
/// The names of the built-in EMS and of a controller over ZeroMQ.
pub(crate) const OF_SCENARIO: [&str; 2] = ["ems", "external"];
/// Commands that befall a device, and so belong to no controller.
pub(crate) const DISTURBANCES: [&str; 3] = ["trip", "scale_pu", "island_request"];

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FaultKind {
    Trip,
    ShortCircuit,
    /// An emulated device falls silent.
    Unplug,
}

impl FaultKind {
    /// The command that is 1 while it lasts.
    pub(crate) fn command(self) -> Option<&'static str> {
        match self {
            Self::Trip => Some("trip"),
            Self::ShortCircuit => Some("close"),
            Self::Unplug => None,
        }
    }

    pub(in crate::run) fn words(self) -> &'static str {
        ["trip", "short circuit", "unplugging"][self as usize]
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Fault {
    pub(crate) kind: FaultKind,
    pub(crate) until: Option<Duration>,
}

pub(crate) struct Roster {
    /// The scenario's own controller.
    usual: &'static str,
    /// The devices that it has unless they are taken from it.
    driven: HashSet<String>,
    /// The devices that someone else has than at the start.
    pub(crate) assigned: BTreeMap<String, String>,
    pub(crate) faults: BTreeMap<String, Fault>,
}

impl Roster {
    pub(in crate::run) fn new(is_external: bool, driven: HashSet<String>) -> Self {
        let (assigned, faults) = Default::default();
        Self { usual: OF_SCENARIO[usize::from(is_external)], driven, assigned, faults }
    }

    /// Who has `device` at the start.
    pub(crate) fn first_controller(&self, device: &str) -> &'static str {
        if self.driven.contains(device) { self.usual } else { MANUAL }
    }

    pub(crate) fn controller(&self, device: &str) -> &str {
        self.assigned.get(device).map_or(self.first_controller(device), String::as_str)
    }

    /// Fails unless `controller` has `device`. A request cannot speak for the scenario's controller.
    pub(in crate::run) fn check(&self, device: &str, controller: &str) -> Result<(), String> {
        let present = self.controller(device);
        let remedy = if present == MANUAL { "claim it first" } else { "take it to manual first" };
        let is_own = present == controller && !OF_SCENARIO.contains(&controller);
        is_own.then_some(()).ok_or_else(|| format!("{device} is controlled by `{present}`; {remedy}"))
    }

    /// An operator can always take a device, and an algorithm only one that is manual.
    /// Returns whether the scenario's controller now has to leave it alone.
    pub(in crate::run) fn assign(&mut self, device: &str, controller: &str) -> Result<bool, String> {
        let (first, present) = (self.first_controller(device), self.controller(device));
        if OF_SCENARIO.contains(&controller) && controller != first {
            return Err(format!("`{controller}` has no commands for {device} in this run"));
        }
        if ![MANUAL, present].contains(&controller) && present != MANUAL {
            return Err(format!(
                "{device} is controlled by `{present}`, and can have only one controller; take it to manual first"
            ));
        }
        if controller == first {
            self.assigned.remove(device);
        } else {
            self.assigned.insert(device.to_owned(), controller.to_owned());
        }
        Ok(first != MANUAL && controller != first)
    }
}
