//! Every element of a plant, with the signal table that they have declared.

use std::time::Duration;

use super::meters::Meters;
use crate::actuator::Actuator;
use crate::capacitor_control::CapacitorControl;
use crate::dc::DcPlant;
use crate::demand::{self, Demand, Rebate};
use crate::load::Loads;
use crate::network::Network;
use crate::regulator::Regulator;
use crate::relay::Relay;
use crate::solution::Solution;
use crate::source::Tank;
use crate::switch::Switch;
use crate::thermal::Thermal;
use crate::unit::Unit;
use crate::{Microgrid, Signals, Totals};

pub(super) struct Equipment {
    pub(super) signals: Signals,
    pub(super) units: Vec<Unit>,
    pub(super) tanks: Vec<Tank>,
    pub(super) totals: Totals,
    pub(super) meters: Meters,
    pub(super) switches: Vec<Switch>,
    pub(super) regulators: Vec<Regulator>,
    pub(super) capacitor_controls: Vec<CapacitorControl>,
    pub(super) loads: Loads,
    pub(super) demands: Vec<Box<dyn Demand>>,
    pub(super) rebates: Vec<Rebate>,
    pub(super) thermal: Thermal,
    pub(super) relays: Vec<Relay>,
    pub(super) actuators: Vec<Actuator>,
    pub(super) dc: Option<DcPlant>,
}

impl Equipment {
    pub(super) fn new(grid: &Microgrid) -> Self {
        let mut table = Signals::default();
        let signals = &mut table;
        let branches = grid.branches.iter().enumerate();
        Self {
            units: grid.units.iter().map(|unit| Unit::new(unit, grid, signals)).collect(),
            tanks: grid.tanks.iter().map(|tank| Tank::new(tank, signals)).collect(),
            totals: Totals { fuel: vec![0.0; grid.fuels.len()], ..Totals::default() },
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
            loads: Loads::new(&grid.loads, signals),
            demands: demand::build(grid, signals),
            rebates: grid.rebates.iter().map(|spec| Rebate::new(spec, grid, signals)).collect(),
            thermal: Thermal::new(grid, signals),
            dc: DcPlant::new(grid, signals),
            relays: grid.relays.iter().map(|relay| Relay::new(relay, grid, signals)).collect(),
            actuators: grid.actuators.iter().filter_map(|spec| Actuator::new(spec, signals)).collect(),
            signals: table,
        }
    }

    /// One round of OpenDSS's static control: of the controls that want to act, those with the
    /// shortest delay do. Returns whether any has.
    pub(super) fn settle_controls(
        &mut self,
        within: Option<Duration>,
        network: &mut Network,
        solution: &Solution,
    ) -> bool {
        let Self { regulators, capacitor_controls, signals, .. } = self;
        let taps = regulators
            .iter_mut()
            .filter_map(|regulator| regulator.choose(within, signals, network, solution));
        let banks = capacitor_controls
            .iter_mut()
            .filter_map(|control| control.choose(within, signals, network, solution));
        let Some(soonest) = taps.chain(banks).min() else { return false };
        regulators.iter().for_each(|regulator| regulator.settle(soonest, network));
        capacitor_controls.iter().for_each(|control| control.settle(soonest, signals, network));
        true
    }
}
