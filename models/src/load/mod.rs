//! Loads, between phase and earth or between two phases.

mod law;
mod legs;
mod plant;

pub use law::{Band, Dependence, Law, Zip};
pub(crate) use plant::Loads;

use crate::network::{BASE_KVA, Leg};
use crate::phasor::Complex;
use crate::profile::scale;

/// A load, shared equally by its legs.
#[derive(Clone, Debug)]
pub struct LoadSpec {
    /// Unique name.
    pub name: String,
    /// Its bus.
    pub bus: usize,
    /// Its legs.
    pub legs: Vec<Leg>,
    /// The square of a leg's rated voltage, in per unit of the bus's phase voltage.
    pub rated_squared: f64,
    /// kW + j kvar drawn at rated voltage when the profile is 1.
    pub kva: Complex,
    /// How that changes with voltage.
    pub law: Law,
    /// The profile that scales it.
    pub profile: Option<usize>,
    /// The profile that scales its reactive power instead.
    pub q_profile: Option<usize>,
    /// The demand whose level scales it.
    pub driver: Option<usize>,
    /// Whether it is switched on at the start.
    pub closed: bool,
    /// If given, an EMS may shed it whenever that is cheaper than serving it.
    pub shed_price_per_kwh: Option<f64>,
}

impl LoadSpec {
    /// kW + j kvar at rated voltage, for the profiles' values.
    pub fn demand_kva(&self, profiles: &[f64]) -> Complex {
        let [real, reactive] =
            [self.profile, self.q_profile.or(self.profile)].map(|own| scale(own, profiles));
        Complex::new(self.kva.re * real, self.kva.im * reactive)
    }

    /// Whether it is shed only with the others, as a last resort.
    pub fn is_essential(&self) -> bool {
        self.shed_price_per_kwh.is_none() && self.driver.is_none()
    }

    /// What turns its kVA into one leg's `V conj(I)` in network per unit.
    pub fn leg_pu_per_kva(&self) -> f64 {
        3.0 / BASE_KVA / self.legs.len() as f64
    }
}
