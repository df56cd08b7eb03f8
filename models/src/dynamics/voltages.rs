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
const PLAIN_PASSES: usize = 6;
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
    /// Each bus's voltages one and two steps ago.
    past: Vec<[Abc; 2]>,
    /// How many of those are since the last jump.
    smooth_steps: usize,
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
            past: vec![[Abc::zeros(); 2]; buses],
            smooth_steps: 0,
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
        loads: &[Load],
        units: &[Unit],
        voltages: &mut [Abc],
    ) -> Result<(), Miss> {
        let online = || units.iter().filter(|unit| unit.online);
        self.fixed.fill(Abc::zeros());
        for unit in online().filter(|unit| unit.coupling.is_linear()) {
            self.fixed[unit.bus] += unit.coupling.norton(&voltages[unit.bus]).scale(unit.share);
        }
        let (mut bus, mut residual_pu) = (0, f64::INFINITY);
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
            let (nodes, reached) = (self.next.as_chunks_mut::<3>().0, &network.topology.reached);
            for ((next, current), reached) in nodes.iter_mut().zip(&self.currents).zip(reached) {
                *next = [0, 1, 2].map(|phase| if reached[phase] { current[phase] } else { ZERO });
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
            (bus, residual_pu) = largest_change(self.next.as_chunks().0, voltages);
            let converged = residual_pu < TOLERANCE_PU;
            if !converged && pass >= PLAIN_PASSES {
                if (pass - PLAIN_PASSES).is_multiple_of(RESTART_EVERY) {
                    self.anderson.forget();
                }
                self.anderson.improve(voltages.iter().flatten().copied(), &mut self.next);
            }
            voltages.iter_mut().zip(self.next.as_chunks::<3>().0).for_each(|(v, &next)| *v = next.into());
            if converged {
                return Ok(());
            }
        }
        Err(Miss::Ac { bus, residual_pu })
    }
}

/// With its bus. A change that is not a number counts as the largest.
fn largest_change(next: &[[Complex; 3]], last: &[Abc]) -> (usize, f64) {
    let mut worst = (0, 0.0);
    for (bus, (&next, last)) in next.iter().zip(last).enumerate() {
        let squared = (Abc::from(next) - last).norm_squared();
        if squared > worst.1 || squared.is_nan() {
            worst = (bus, squared);
        }
    }
    (worst.0, worst.1.sqrt())
}
