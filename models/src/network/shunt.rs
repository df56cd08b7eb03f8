//! A constant admittance on one bus: a capacitor, a reactor or a fault.

use nalgebra::DMatrix;

use super::branch::{Primitive, Terminal, ZeroSequence, eliminate};
use super::{BusSpec, Leg};
use crate::phasor::{Complex, ZERO};

/// Equal admittances in wye or delta.
#[derive(Clone, Debug)]
pub struct ShuntSpec {
    /// Its bus.
    pub bus: usize,
    /// Its legs.
    pub legs: Vec<Leg>,
    /// Whether the neutral of a wye is earthed.
    pub earthed: bool,
    /// The admittance of each leg.
    pub siemens: Complex,
    /// Whether it is a short circuit, and so no steady state.
    pub is_fault: bool,
}

impl ShuntSpec {
    pub(super) fn primitive(&self, buses: &[BusSpec]) -> Primitive {
        let phases = Leg::phases_of(&self.legs);
        let incidence = Leg::incidence(&self.legs, &phases);
        let with_neutral = incidence.transpose() * incidence * (self.siemens * buses[self.bus].base_ohm());
        let y: DMatrix<Complex> = if self.earthed {
            with_neutral.resize(phases.len(), phases.len(), ZERO)
        } else {
            eliminate(with_neutral, 1)
        };
        Primitive {
            y,
            leak: vec![ZERO; phases.len()],
            joins: Vec::new(),
            terminals: vec![Terminal { bus: self.bus, phases, zero_sequence: ZeroSequence::Passes }],
        }
    }
}
