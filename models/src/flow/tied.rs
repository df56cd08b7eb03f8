//! The power flow while stiff sources hold every live island and no unit droops.
//!
//! Frequency is then known and only loads and grid-following units are nonlinear, so a fixed point on
//! the admittance matrix does it, at a small part of the cost of Newton's method.

use super::Balance;
use crate::load::Loads;
use crate::network::Network;
use crate::nodal::Nodal;
use crate::phasor::{Abc, ZERO};
use crate::unit::Unit;

const MOST_PASSES: usize = 24;
/// A network on which it has failed is left to Newton's method for this many solutions.
const REST: u32 = 20;

pub(super) struct Tied {
    nodal: Nodal,
    /// Whether the switches, the taps or the connected units have changed since it was factored.
    pub(super) is_outdated: bool,
    rests_for: u32,
    /// The last solution, and whether this has moved it since Newton's method did.
    pub(super) voltages: Vec<Abc>,
    pub(super) is_ahead: bool,
}

impl Tied {
    pub(super) fn new(network: &Network) -> Self {
        let voltages = vec![Abc::zeros(); network.topology.zone_of.len()];
        Self { nodal: Nodal::new(network), is_outdated: true, rests_for: 0, voltages, is_ahead: false }
    }

    /// Takes the state of each zone. Returns whether it has found the solution.
    pub(super) fn solve(
        &mut self,
        network: &Network,
        loads: &Loads,
        units: &[Unit],
        balances: &[Balance],
    ) -> bool {
        let connected = || units.iter().filter(|unit| unit.connected);
        if self.rests_for > 0 || connected().any(|unit| unit.droops) {
            self.rests_for = self.rests_for.saturating_sub(1);
            return false;
        }
        if std::mem::take(&mut self.is_outdated) {
            self.nodal.factor(network, connected().filter(|unit| unit.forms_grid).map(Unit::shunt));
        }
        let outcome = self.nodal.solve(network, &mut self.voltages, MOST_PASSES, |voltages, currents| {
            loads.draw(voltages, currents);
            for unit in connected() {
                let balance = &balances[network.topology.zone_of[unit.bus]];
                if unit.forms_grid {
                    currents[unit.bus] += unit.norton(voltages);
                } else if balance.is_live() {
                    currents[unit.bus] += unit.settled_current(&voltages[unit.bus], ZERO, balance);
                }
            }
        });
        (self.is_ahead, self.rests_for) = (true, if outcome.is_ok() { 0 } else { REST });
        outcome.is_ok()
    }
}
