//! The network's voltages for currents that depend on them: `V = V0 + Y^-1 (J(V) - Y V0)`, repeated.
//!
//! `Y` holds the branches and whatever of the devices an admittance stands for. `V0` is an earlier solution.
//! Solving for the change from it keeps the rounding of a switch's huge admittance out of the result.

mod anderson;
mod block_lu;

use crate::network::Network;
use crate::phasor::{Abc, Block, ZERO, times};
use crate::solution::Miss;
use anderson::Anderson;
use block_lu::BlockLu;

/// It has converged when no bus's three voltages move by more than this in a pass.
pub(crate) const TOLERANCE_PU: f64 = 1e-8;
/// A solution this close is left as it is, so that a plant at rest repeats its values to the bit.
const ROUNDING_PU: f64 = 1e-13;
/// An iteration that has not converged by then is accelerated.
const PLAIN_PASSES: usize = 6;
/// Acceleration can cycle across a limit's corner, so it starts afresh this often.
const RESTART_EVERY: usize = 25;

pub(crate) struct Nodal {
    lu: BlockLu,
    is_factored: bool,
    /// The devices' part of `Y`, by bus.
    shunts: Vec<Block>,
    /// `V0`, and `-Y V0`.
    anchor: Vec<Abc>,
    offset: Vec<Abc>,
    is_anchored: bool,
    /// Whether every pass is anchored anew, which costs more and rounds less. A network that has next to no earth needs it.
    refines: bool,
    next: Vec<Abc>,
    anderson: Anderson,
}

impl Nodal {
    pub(crate) fn new(network: &Network) -> Self {
        let buses = network.topology.zone_of.len();
        Self {
            lu: BlockLu::new(network, buses),
            is_factored: false,
            shunts: vec![Block::zeros(); buses],
            anchor: vec![Abc::zeros(); buses],
            offset: vec![Abc::zeros(); buses],
            is_anchored: false,
            refines: false,
            next: vec![Abc::zeros(); buses],
            anderson: Anderson::new(buses),
        }
    }

    /// Takes the devices' admittances, each with its bus.
    pub(crate) fn factor(&mut self, network: &Network, shunts: impl Iterator<Item = (usize, Block)>) {
        self.shunts.fill(Block::zeros());
        shunts.for_each(|(bus, y)| self.shunts[bus] += y);
        self.lu.clear();
        for (bus, shunt) in self.shunts.iter().enumerate() {
            *self.lu.block(bus, bus) += shunt;
            network.row(bus).iter().for_each(|(other, y)| *self.lu.block(bus, *other) += y);
        }
        self.is_factored = self.lu.factor(&network.topology.reached);
        (self.is_anchored, self.refines) = (false, false);
    }

    fn anchor_at(&mut self, network: &Network, voltages: &[Abc]) {
        for ((anchor, v), reached) in self.anchor.iter_mut().zip(voltages).zip(&network.topology.reached) {
            *anchor = Abc::from_fn(|phase, _| if reached[phase] { v[phase] } else { ZERO });
        }
        for (bus, offset) in self.offset.iter_mut().enumerate() {
            *offset = -network.current_out(bus, |other| self.anchor[other])
                - times(&self.shunts[bus], &self.anchor[bus]);
        }
    }

    /// Moves `voltages` to the solution. `inject` adds `J` at some voltages to the currents by bus.
    pub(crate) fn solve(
        &mut self,
        network: &Network,
        voltages: &mut Vec<Abc>,
        most_passes: usize,
        inject: impl Fn(&[Abc], &mut [Abc]),
    ) -> Result<(), Miss> {
        let (mut bus, mut residual_pu) = (0, f64::INFINITY);
        for pass in 0..if self.is_factored { most_passes } else { 0 } {
            self.refines |= pass == PLAIN_PASSES + RESTART_EVERY;
            if self.refines || !self.is_anchored {
                self.anchor_at(network, voltages);
            }
            self.next.copy_from_slice(&self.offset);
            inject(voltages, &mut self.next);
            self.lu.solve_in_place(&mut self.next);
            (bus, residual_pu) = self.add_anchor(voltages);
            let converged = residual_pu < TOLERANCE_PU;
            if !converged && pass >= PLAIN_PASSES {
                if (pass - PLAIN_PASSES).is_multiple_of(RESTART_EVERY) {
                    self.anderson.forget();
                }
                self.anderson.improve(voltages, &mut self.next);
            }
            if pass > 0 || !self.is_anchored || residual_pu > ROUNDING_PU {
                std::mem::swap(voltages, &mut self.next);
            }
            if converged {
                self.is_anchored = true;
                return Ok(());
            }
        }
        self.is_anchored = false;
        Err(Miss::Ac { bus, residual_pu })
    }

    /// Completes the next voltages, and returns the largest change from the `last` with its bus.
    /// One that is not a number counts as the largest.
    fn add_anchor(&mut self, last: &[Abc]) -> (usize, f64) {
        let mut worst = (0, 0.0);
        for (bus, ((next, anchor), last)) in self.next.iter_mut().zip(&self.anchor).zip(last).enumerate() {
            *next += anchor;
            let squared =
                (next.x - last.x).norm_sqr() + (next.y - last.y).norm_sqr() + (next.z - last.z).norm_sqr();
            if squared > worst.1 || squared.is_nan() {
                worst = (bus, squared);
            }
        }
        (worst.0, worst.1.sqrt())
    }
}
