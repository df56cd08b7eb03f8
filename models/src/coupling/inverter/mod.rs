//! Inverters.

mod following;
mod forming;
mod ieee1547;
mod loss;

pub(crate) use following::{CESSATION_PU, PLL_GAINS};
pub use forming::FormingSpec;
pub use ieee1547::{Curve, Ieee1547Spec, Reactive, TripLevel, TripQuantity};
pub use loss::InverterLoss;

use super::{Coupling, unbalance_admittance};
use crate::network::Leg;
use crate::phasor::{Block, Complex, ZERO};
use crate::unit::UnitSpec;

/// An inverter.
#[derive(Clone, Debug)]
pub struct InverterSpec {
    /// Its losses.
    pub loss: InverterLoss,
    /// The most current that it gives.
    pub current_limit_pu: f64,
    /// The neutral's current rating, or `None` for three wires.
    pub neutral_pu: Option<f64>,
    /// Grid-forming control, or `None` for grid-following.
    pub forming: Option<FormingSpec>,
    /// The legs that share a grid-following inverter's power equally, or `None` for balanced
    /// currents in three phases.
    pub legs: Option<Vec<Leg>>,
    /// The squares of the voltages across a leg, outside which it is an impedance.
    pub leg_band_squared: (f64, f64),
    /// A grid-following inverter's support functions and trips.
    pub ieee1547: Option<Box<Ieee1547Spec>>,
}

impl InverterSpec {
    /// What a grid-forming inverter's impedance draws from the zero and the negative sequence.
    pub fn unbalance_admittance(&self) -> Block {
        let y = self.forming.as_ref().map_or(ZERO, |forming| forming.z.inv());
        unbalance_admittance(self.neutral_pu.map(|_| y), y)
    }

    /// The terminal power in kW + j kvar with which a grid-following inverter of `kva` answers a
    /// setpoint: within its source's limits and its own current limit, reactive power first.
    pub fn follow(&self, kva: f64, set_kva: Complex, limits_kw: (f64, f64), v_pu: f64) -> Complex {
        let most_kva = self.current_limit_pu * kva * v_pu;
        let q_kvar = set_kva.im.clamp(-most_kva, most_kva);
        let most_kw = (most_kva * most_kva - q_kvar * q_kvar).sqrt();
        let (low_kw, high_kw) = self.loss.terminal_limits_kw(limits_kw, q_kvar, v_pu);
        Complex::new(set_kva.re.min(high_kw).max(low_kw).min(most_kw).max(-most_kw), q_kvar)
    }
}

pub(super) fn build(spec: &InverterSpec, unit: &UnitSpec, nominal_hz: f64) -> Box<dyn Coupling> {
    match &spec.forming {
        None => Box::new(following::Following::new(spec, unit, nominal_hz)),
        Some(forming) => Box::new(forming::Forming::new(spec, forming, unit.kva)),
    }
}
