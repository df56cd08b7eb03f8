//! The electrical state of the whole plant, whichever solver found it.

use crate::flow::Balance;
use crate::network::Network;
use crate::phasor::{Abc, Complex};

/// A bus below this voltage may be joined to anything.
pub(crate) const DEAD_BELOW_PU: f64 = 0.1;

/// The rotating frame that an island's phasors stand in.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Frame {
    /// How far it has turned against one at nominal frequency, in radians.
    pub(crate) angle: f64,
}

impl Frame {
    /// What turns a phasor into the one that a meter sees.
    pub(crate) fn turn(self) -> Complex {
        Complex::cis(self.angle)
    }
}

pub(crate) struct Solution {
    pub(crate) voltages: Vec<Abc>,
    /// The state and the frame of each zone, which are those of its island.
    pub(crate) balances: Vec<Balance>,
    pub(crate) frames: Vec<Frame>,
    pub(crate) nominal_hz: f64,
    zone_of: Vec<usize>,
}

impl Solution {
    pub(crate) fn dead(network: &Network, nominal_hz: f64) -> Self {
        let topology = &network.topology;
        Self {
            voltages: vec![Abc::zeros(); topology.zone_of.len()],
            balances: vec![Balance::DEAD; topology.first_bus.len()],
            frames: vec![Frame::default(); topology.first_bus.len()],
            nominal_hz,
            zone_of: topology.zone_of.clone(),
        }
    }

    /// The voltages at `bus` and the state of its island.
    pub(crate) fn at(&self, bus: usize) -> (&Abc, &Balance) {
        (&self.voltages[bus], &self.balances[self.zone_of[bus]])
    }

    pub(crate) fn frame_at(&self, bus: usize) -> Frame {
        self.frames[self.zone_of[bus]]
    }

    /// Zero on a dead bus.
    pub(crate) fn frequency_hz(&self, bus: usize) -> f64 {
        self.at(bus).1.speed * self.nominal_hz
    }
}

/// Where a solver was furthest from a solution when it gave up.
pub(crate) enum Miss {
    Ac { bus: usize, residual_pu: f64 },
    Dc { bus: usize, residual_a: f64 },
}
