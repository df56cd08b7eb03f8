//! How a load's power changes with its voltage.

/// Below this voltage every load is an impedance, or a deep sag would have no solution.
const IMPEDANCE_BELOW_PU: f64 = 0.7;

/// Power as `z V^2 + i V + p`, with V in per unit of the rated voltage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Zip {
    /// The constant-impedance share.
    pub z: f64,
    /// The constant-current share.
    pub i: f64,
    /// The constant-power share.
    pub p: f64,
}

impl Zip {
    fn admittance(self, v_squared: f64) -> f64 {
        let current = if self.i == 0.0 { 0.0 } else { self.i / v_squared.sqrt() };
        self.z + current + self.p / v_squared
    }
}

/// The laws of a load's real and reactive power.
#[derive(Clone, Debug)]
pub struct Law {
    /// For real power.
    pub real: Zip,
    /// For reactive power.
    pub reactive: Zip,
}

impl Law {
    /// The laws of real and of reactive power near rated voltage, as the EMS plans with them.
    pub fn zip(&self) -> [Zip; 2] {
        [self.real, self.reactive]
    }

    /// Conductance and susceptance, each over its value at rated voltage.
    pub(super) fn admittance(&self, v_squared: f64) -> (f64, f64) {
        let v_squared = v_squared.max(IMPEDANCE_BELOW_PU * IMPEDANCE_BELOW_PU);
        (self.real.admittance(v_squared), self.reactive.admittance(v_squared))
    }
}
