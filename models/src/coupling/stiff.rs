//! A balanced voltage at nominal frequency behind a short-circuit impedance.

use super::Coupling;
use crate::flow::{Balance, Response};
use crate::phasor::{Abc, Block, Complex, POSITIVE, from_sequences, power};
use crate::unit::{Drive, Terminal};

/// A connection to a grid that is large beside the microgrid.
#[derive(Clone, Debug)]
pub struct StiffSpec {
    /// Angle of phase a.
    pub angle_deg: f64,
    /// Positive- and negative-sequence impedance, on the unit's kVA.
    pub z1_pu: Complex,
    /// Zero-sequence impedance, on the unit's kVA.
    pub z0_pu: Complex,
}

pub(super) struct Stiff {
    y: Block,
    direction: Complex,
    emf: Abc,
}

impl Stiff {
    pub(super) fn new(spec: &StiffSpec) -> Self {
        Self {
            y: from_sequences(spec.z0_pu.inv(), spec.z1_pu.inv(), spec.z1_pu.inv()),
            direction: Complex::cis(spec.angle_deg.to_radians()),
            emf: Abc::zeros(),
        }
    }
}

impl Coupling for Stiff {
    fn prepare(&mut self, drive: &Drive, _last: &Terminal) {
        self.emf = POSITIVE * (self.direction * drive.setpoint.v_pu);
    }

    fn response(&self) -> Response {
        Response::Stiff
    }

    fn current(&self, v: &Abc, _own: Complex, _balance: &Balance) -> Abc {
        self.y * (self.emf - v)
    }

    fn source_pu(&self, v: &Abc, own: Complex, balance: &Balance) -> f64 {
        power(v, &self.current(v, own, balance)).re
    }
}
