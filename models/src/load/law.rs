//! How a load's power changes with its voltage.

/// Below this voltage a load without a band is an impedance, or a deep sag would have no solution.
const IMPEDANCE_BELOW_PU: f64 = 0.7;
/// A jump at the edge of a band is spread over this much voltage, so that a solution exists.
const BRIDGE_PU: f64 = 1e-4;
/// The slope of the `tanh` with which a load drops out, per unit of voltage.
const CUT_OFF_SLOPE: f64 = 500.0;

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

/// Real or reactive power against voltage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dependence {
    /// A polynomial.
    Zip(Zip),
    /// `V^n`.
    Exponent(f64),
}

impl Dependence {
    fn admittance(self, v_squared: f64) -> f64 {
        match self {
            Self::Zip(Zip { z, i, p }) => {
                z + if i == 0.0 { 0.0 } else { i / v_squared.sqrt() } + p / v_squared
            }
            Self::Exponent(n) => v_squared.powf(n / 2.0 - 1.0),
        }
    }

    /// The polynomial with the same value, slope and curvature at rated voltage.
    fn zip(self) -> Zip {
        match self {
            Self::Zip(zip) => zip,
            Self::Exponent(n) => {
                Zip { z: n * (n - 1.0) / 2.0, i: n * (2.0 - n), p: (n - 1.0) * (n - 2.0) / 2.0 }
            }
        }
    }
}

/// The voltages between which a load keeps its law, by OpenDSS's rules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    /// Below this it is its rated impedance.
    pub low_pu: f64,
    /// From here down to `low_pu` its current is linear in the voltage.
    pub min_pu: f64,
    /// Above this it is an impedance.
    pub max_pu: f64,
}

impl Band {
    fn admittance(self, law: Dependence, v: f64) -> f64 {
        // An exponential load leaves the band from its rated power, whatever it drew just inside.
        let (outer, jumps) = match law {
            Dependence::Zip(_) => (law, false),
            Dependence::Exponent(_) => (Dependence::Exponent(0.0), true),
        };
        let (outside, beyond_pu) = if v <= self.low_pu {
            return outer.zip().z + outer.zip().i + outer.zip().p;
        } else if v <= self.min_pu {
            let low = self.low_pu * self.admittance(law, self.low_pu);
            let edge = self.min_pu * outer.admittance(self.min_pu * self.min_pu);
            ((low + (edge - low) * (v - self.low_pu) / (self.min_pu - self.low_pu)) / v, self.min_pu - v)
        } else if v > self.max_pu {
            (outer.admittance(self.max_pu * self.max_pu), v - self.max_pu)
        } else {
            return law.admittance(v * v);
        };
        if jumps && beyond_pu < BRIDGE_PU {
            outside + (law.admittance(v * v) - outside) * (1.0 - beyond_pu / BRIDGE_PU)
        } else {
            outside
        }
    }
}

/// The laws of a load's real and reactive power.
#[derive(Clone, Debug, PartialEq)]
pub struct Law {
    /// For real power.
    pub real: Dependence,
    /// For reactive power.
    pub reactive: Dependence,
    /// Where they hold.
    pub band: Option<Band>,
    /// The voltage at which half of it has dropped out.
    pub cut_off_pu: Option<f64>,
}

impl Law {
    /// The laws of real and of reactive power near rated voltage, as the EMS plans with them.
    pub fn zip(&self) -> [Zip; 2] {
        [self.real.zip(), self.reactive.zip()]
    }

    /// The squares of the voltages between which [`Self::zip`] is exact. There may be none between them.
    pub(super) fn polynomial_between(&self) -> (f64, f64) {
        let is_polynomial =
            |law: Dependence| !matches!(law, Dependence::Exponent(n) if ![0.0, 1.0, 2.0].contains(&n));
        if self.cut_off_pu.is_some() || !is_polynomial(self.real) || !is_polynomial(self.reactive) {
            return (0.0, 0.0);
        }
        let (low, high) = self
            .band
            .map_or((IMPEDANCE_BELOW_PU, f64::INFINITY), |band| (band.min_pu.max(band.low_pu), band.max_pu));
        (low * low, high * high)
    }

    /// Conductance and susceptance, each over its value at rated voltage.
    pub(super) fn admittance(&self, v_squared: f64) -> (f64, f64) {
        let kept =
            self.cut_off_pu.map_or(1.0, |at| 0.5 + 0.5 * (CUT_OFF_SLOPE * (v_squared.sqrt() - at)).tanh());
        let admittance = |law: Dependence| match self.band {
            Some(band) => band.admittance(law, v_squared.sqrt()),
            None => law.admittance(v_squared.max(IMPEDANCE_BELOW_PU * IMPEDANCE_BELOW_PU)),
        };
        (kept * admittance(self.real), kept * admittance(self.reactive))
    }
}
