//! The network's voltages for the devices' present states.
//!
//! The matrix holds the units' Norton admittances and what of the loads an admittance can stand
//! for. It is factored only when one of those changes.

use crate::load::Loads;
use crate::network::Network;
use crate::nodal::{Nodal, TOLERANCE_PU};
use crate::phasor::{Abc, Block, times};
use crate::solution::Miss;
use crate::unit::Unit;

const MOST_PASSES: usize = 300;
/// A load is stamped again when it has moved by this share.
const RESTAMP_SHARE: f64 = 0.2;

pub(super) struct VoltageSolver {
    nodal: Nodal,
    /// Each bus's loads, as they stand in the matrix.
    stamps: Vec<Block>,
    stamped_kw: Vec<f64>,
    /// The Norton currents that do not depend on the voltage, by bus, and the units whose do.
    fixed: Vec<Abc>,
    nonlinear: Vec<usize>,
    /// Each bus's voltages one and two steps ago.
    past: Vec<[Abc; 2]>,
    /// How many of those are since the last jump.
    smooth_steps: usize,
}

impl VoltageSolver {
    pub(super) fn new(network: &Network, loads: &Loads, units: &[Unit]) -> Self {
        let buses = network.topology.zone_of.len();
        Self {
            nodal: Nodal::new(network),
            stamps: vec![Block::zeros(); buses],
            stamped_kw: vec![0.0; loads.all.len()],
            fixed: vec![Abc::zeros(); buses],
            nonlinear: Vec::with_capacity(units.len()),
            past: vec![[Abc::zeros(); 2]; buses],
            smooth_steps: 0,
        }
    }

    pub(super) fn is_outdated_by(&self, loads: &Loads) -> bool {
        let mut stamped = loads.all.iter().zip(&self.stamped_kw);
        stamped.any(|(load, kw)| (load.connected_kw() - kw).abs() > RESTAMP_SHARE * kw.abs())
    }

    pub(super) fn factor(&mut self, network: &Network, loads: &Loads, units: &[Unit]) {
        self.stamps.fill(Block::zeros());
        loads.stamp(&mut self.stamps);
        self.stamped_kw.iter_mut().zip(&loads.all).for_each(|(kw, load)| *kw = load.connected_kw());
        let of_units = units.iter().filter(|unit| unit.online).map(Unit::shunt);
        self.nodal.factor(network, self.stamps.iter().copied().enumerate().chain(of_units));
    }

    /// Marks the voltages as having jumped, so that their past says nothing of their future.
    pub(super) fn forget_past(&mut self) {
        self.smooth_steps = 0;
    }

    /// Moves `voltages` a step along the parabola through their past, to start the next solve from.
    pub(super) fn extrapolate(&mut self, voltages: &mut [Abc]) {
        for (v, past) in voltages.iter_mut().zip(&mut self.past) {
            let [last, before] = std::mem::replace(past, [*v, past[0]]);
            // At rest this would only feed on the solver's own tolerance.
            if self.smooth_steps >= 2 && (*v - last).norm_squared() > 9.0 * TOLERANCE_PU * TOLERANCE_PU {
                *v = (*v - last).scale(3.0) + before;
            }
        }
        self.smooth_steps += 1;
    }

    /// Moves `voltages` from the last solution to the present one.
    pub(super) fn solve(
        &mut self,
        network: &Network,
        loads: &Loads,
        units: &[Unit],
        voltages: &mut Vec<Abc>,
    ) -> Result<(), Miss> {
        self.fixed.fill(Abc::zeros());
        self.nonlinear.clear();
        for (index, unit) in units.iter().enumerate().filter(|(_, unit)| unit.online) {
            if unit.coupling.is_linear() {
                self.fixed[unit.bus] += unit.norton(voltages);
            } else {
                self.nonlinear.push(index);
            }
        }
        self.nodal.solve(network, voltages, MOST_PASSES, |voltages, currents| {
            for ((current, v), (fixed, stamp)) in
                currents.iter_mut().zip(voltages).zip(self.fixed.iter().zip(&self.stamps))
            {
                *current += fixed + times(stamp, v);
            }
            loads.draw(voltages, currents);
            for unit in self.nonlinear.iter().map(|&index| &units[index]) {
                currents[unit.bus] += unit.norton(voltages);
            }
        })
    }
}
