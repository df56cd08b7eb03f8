//! The network's voltages for the devices' present states: `V = Y^-1 J(V)`, repeated.
//!
//! `Y` holds the branches, the units' Norton admittances and what of the loads an admittance can
//! stand for. It is factored only when one of those changes.

use super::anderson::Anderson;
use crate::load::Load;
use crate::network::Network;
use crate::phasor::{Abc, Block, Complex, ONE, ZERO};
use crate::solution::Miss;
use crate::sparse::SparseLu;
use crate::unit::Unit;

const TOLERANCE_PU: f64 = 1e-8;
/// An iteration that has not converged by then is accelerated.
const PLAIN_PASSES: usize = 3;
/// Acceleration can cycle across a limit's corner, so it starts afresh this often.
const RESTART_EVERY: usize = 25;
const MOST_PASSES: usize = 300;
/// A load is stamped again when it has moved by this share.
const RESTAMP_SHARE: f64 = 0.2;

pub(super) struct VoltageSolver {
    lu: SparseLu<Complex>,
    is_factored: bool,
    /// Whether it solves for the change in the voltages, which costs more and rounds less. A network
    /// that has next to no earth needs it.
    refines: bool,
    /// Each bus's loads, as they stand in `Y`.
    stamps: Vec<Block>,
    stamped_kw: Vec<f64>,
    /// The Norton currents that do not depend on the voltage.
    fixed: Vec<Abc>,
    currents: Vec<Abc>,
    next: Vec<Complex>,
    anderson: Anderson,
}

impl VoltageSolver {
    pub(super) fn new(network: &Network, buses: usize, loads: usize) -> Self {
        let blocks = (0..buses).flat_map(|bus| network.row(bus).iter().map(move |entry| (bus, entry.0)));
        let entries =
            blocks.flat_map(|(row, col)| (0..9).map(move |index| (3 * row + index % 3, 3 * col + index / 3)));
        Self {
            lu: SparseLu::new(3 * buses, entries.collect()),
            is_factored: false,
            refines: false,
            stamps: vec![Block::zeros(); buses],
            stamped_kw: vec![0.0; loads],
            fixed: vec![Abc::zeros(); buses],
            currents: vec![Abc::zeros(); buses],
            next: vec![ZERO; 3 * buses],
            anderson: Anderson::new(3 * buses),
        }
    }

    pub(super) fn is_outdated_by(&self, loads: &[Load]) -> bool {
        loads
            .iter()
            .zip(&self.stamped_kw)
            .any(|(load, kw)| (load.connected_kw() - kw).abs() > RESTAMP_SHARE * kw.abs())
    }

    pub(super) fn factor(&mut self, network: &Network, loads: &[Load], units: &[Unit]) {
        self.stamps.fill(Block::zeros());
        for (load, stamped_kw) in loads.iter().zip(&mut self.stamped_kw) {
            self.stamps[load.spec.bus] += load.stamp();
            *stamped_kw = load.connected_kw();
        }
        let (lu, reached) = (&mut self.lu, &network.topology.reached);
        lu.clear();
        for (node, _) in reached.as_flattened().iter().enumerate().filter(|(_, is_reached)| !**is_reached) {
            lu.add(node, node, ONE);
        }
        let mut add = |row: usize, col: usize, block: &Block| {
            for (index, &y) in block
                .iter()
                .enumerate()
                .filter(|(index, _)| reached[row][index % 3] && reached[col][index / 3])
            {
                lu.add(3 * row + index % 3, 3 * col + index / 3, y);
            }
        };
        for (bus, stamp) in self.stamps.iter().enumerate() {
            add(bus, bus, stamp);
            network.row(bus).iter().for_each(|(other, block)| add(bus, *other, block));
        }
        for unit in units.iter().filter(|unit| unit.online) {
            add(unit.bus, unit.bus, &unit.coupling.admittance().scale(unit.share));
        }
        (self.is_factored, self.refines) = (lu.factor(), false);
    }

    /// Moves `voltages` from the last solution to the present one.
    pub(super) fn solve(
        &mut self,
        network: &Network,
        loads: &[Load],
        units: &[Unit],
        voltages: &mut [Abc],
    ) -> Result<(), Miss> {
        let online = || units.iter().filter(|unit| unit.online);
        self.fixed.fill(Abc::zeros());
        for unit in online().filter(|unit| unit.coupling.is_linear()) {
            self.fixed[unit.bus] += unit.coupling.norton(&voltages[unit.bus]).scale(unit.share);
        }
        let mut miss = Miss { bus: 0, residual_pu: f64::INFINITY };
        for pass in (0..MOST_PASSES).take_while(|_| self.is_factored) {
            self.refines |= pass == PLAIN_PASSES + RESTART_EVERY;
            for (bus, current) in self.currents.iter_mut().enumerate() {
                *current = self.fixed[bus]
                    + if self.refines {
                        -network.current_out(bus, |other| voltages[other])
                    } else {
                        self.stamps[bus] * voltages[bus]
                    };
            }
            for unit in online().filter(|_| self.refines) {
                self.currents[unit.bus] -=
                    (unit.coupling.admittance() * voltages[unit.bus]).scale(unit.share);
            }
            for load in loads {
                self.currents[load.spec.bus] -= load.current(&voltages[load.spec.bus], 1.0);
            }
            for unit in online().filter(|unit| !unit.coupling.is_linear()) {
                self.currents[unit.bus] += unit.coupling.norton(&voltages[unit.bus]).scale(unit.share);
            }
            for ((next, &current), &is_reached) in self
                .next
                .iter_mut()
                .zip(self.currents.iter().flatten())
                .zip(network.topology.reached.as_flattened())
            {
                *next = if is_reached { current } else { ZERO };
            }
            self.lu.solve_in_place(&mut self.next);
            if self.refines {
                let last = voltages.iter().flatten().zip(network.topology.reached.as_flattened());
                for (next, (last, _)) in
                    self.next.iter_mut().zip(last).filter(|(_, (_, is_reached))| **is_reached)
                {
                    *next += last;
                }
            }

            let changes =
                self.next.iter().zip(voltages.iter().flatten()).map(|(next, last)| (next - last).norm_sqr());
            // A change that is not a number counts as the largest.
            let (node, change) =
                changes.map(f64::abs).enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
            miss = Miss { bus: node / 3, residual_pu: change.sqrt() };
            let converged = miss.residual_pu < TOLERANCE_PU;
            if !converged && pass >= PLAIN_PASSES {
                if (pass - PLAIN_PASSES).is_multiple_of(RESTART_EVERY) {
                    self.anderson.forget();
                }
                self.anderson.improve(voltages.iter().flatten().copied(), &mut self.next);
            }
            voltages.iter_mut().flatten().zip(&self.next).for_each(|(voltage, &next)| *voltage = next);
            if converged {
                return Ok(());
            }
        }
        Err(miss)
    }
}
