//! Every element of a plant, with the signal table that they have declared.

use super::meters::Meters;
use crate::capacitor_control::CapacitorControl;
use crate::load::Load;
use crate::network::Network;
use crate::regulator::Regulator;
use crate::relay::Relay;
use crate::solution::Solution;
use crate::source::{Ledger, Tank};
use crate::switch::Switch;
use crate::unit::Unit;
use crate::{Microgrid, Signals, Totals};

pub(super) struct Equipment {
    pub(super) signals: Signals,
    pub(super) units: Vec<Unit>,
    pub(super) ledger: Ledger,
    pub(super) meters: Meters,
    pub(super) switches: Vec<Switch>,
    pub(super) regulators: Vec<Regulator>,
    pub(super) capacitor_controls: Vec<CapacitorControl>,
    pub(super) loads: Vec<Load>,
    pub(super) relays: Vec<Relay>,
}

impl Equipment {
    pub(super) fn new(grid: &Microgrid) -> Self {
        let mut table = Signals::default();
        let signals = &mut table;
        let totals = Totals { fuel: vec![0.0; grid.fuels.len()], ..Totals::default() };
        let branches = grid.branches.iter().enumerate();
        Self {
            units: grid.units.iter().map(|unit| Unit::new(unit, grid, signals)).collect(),
            ledger: Ledger {
                totals,
                tanks: grid.tanks.iter().map(|tank| Tank::new(tank, signals)).collect(),
            },
            meters: Meters::new(grid, signals),
            switches: branches
                .filter_map(|(index, branch)| Switch::new(index, branch, &mut signals.declare(&branch.name)))
                .collect(),
            regulators: grid
                .regulators
                .iter()
                .filter_map(|regulator| Regulator::new(regulator, grid, signals))
                .collect(),
            capacitor_controls: grid
                .capacitor_controls
                .iter()
                .filter_map(|control| CapacitorControl::new(control, grid, signals))
                .collect(),
            loads: grid.loads.iter().map(|load| Load::new(load, signals)).collect(),
            relays: grid.relays.iter().map(|relay| Relay::new(relay, grid, signals)).collect(),
            signals: table,
        }
    }

    /// One round of OpenDSS's static control: of the controls that want to act, those with the
    /// shortest delay do. Returns whether any has.
    pub(super) fn settle_controls(&mut self, network: &mut Network, solution: &Solution) -> bool {
        let taps: Vec<_> = self
            .regulators
            .iter()
            .filter_map(|regulator| Some((regulator.settles_to(network, solution)?, regulator)))
            .collect();
        let banks: Vec<_> = self
            .capacitor_controls
            .iter()
            .filter_map(|control| Some((control.settles_after(network, solution)?, control)))
            .collect();
        let soonest = taps.iter().map(|((delay, _), _)| *delay).chain(banks.iter().map(|bank| bank.0)).min();
        for ((_, tap_pu), regulator) in taps.into_iter().filter(|((delay, _), _)| Some(*delay) == soonest) {
            regulator.set_tap(tap_pu, network);
        }
        for (_, control) in banks.into_iter().filter(|bank| Some(bank.0) == soonest) {
            control.settle(&mut self.signals, network);
        }
        soonest.is_some()
    }
}
