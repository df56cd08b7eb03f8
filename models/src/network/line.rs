//! A transposed three-phase line as one pi section.

use super::TwoPort;
use crate::phasor::{Complex, J, from_sequences};

/// Sequence values of a whole line.
#[derive(Clone, Debug)]
pub struct LineSpec {
    /// Positive-sequence series impedance.
    pub z1_ohm: Complex,
    /// Zero-sequence series impedance.
    pub z0_ohm: Complex,
    /// Positive-sequence shunt susceptance, half at each end.
    pub b1_siemens: f64,
    /// Zero-sequence shunt susceptance, half at each end.
    pub b0_siemens: f64,
}

impl LineSpec {
    pub(super) fn two_port(&self, base_ohm: f64) -> TwoPort {
        let y1 = base_ohm / self.z1_ohm;
        let series = from_sequences(base_ohm / self.z0_ohm, y1, y1);
        let half = |b_siemens: f64| J * b_siemens * base_ohm / 2.0;
        let shunt = from_sequences(half(self.b0_siemens), half(self.b1_siemens), half(self.b1_siemens));
        [[series + shunt, -series], [-series, series + shunt]]
    }
}
