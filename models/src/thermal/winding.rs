//! A transformer's hottest spot and the ageing of its insulation, by IEEE C57.91 in the steady state.

/// The insulation ages at its normal rate at 110 degC.
const NORMAL_K: f64 = 383.0;
const AGEING_K: f64 = 15_000.0;

/// How a transformer warms.
#[derive(Clone, Debug)]
pub struct WindingHeat {
    /// The profile of the air's temperature.
    pub ambient: usize,
    /// The load at which the rises are given.
    pub rated_kva: f64,
    /// The top oil above the air.
    pub oil_rise_k: f64,
    /// The hottest spot above the top oil.
    pub spot_rise_k: f64,
    /// The loss under load over that without.
    pub loss_ratio: f64,
    /// The exponent of the oil's rise.
    pub oil_exponent: f64,
    /// That of the spot's.
    pub spot_exponent: f64,
}

impl WindingHeat {
    /// For a load and the profiles' values.
    pub fn hot_spot_degc(&self, kva: f64, profiles: &[f64]) -> f64 {
        let square = (kva / self.rated_kva).powi(2);
        let losses = (self.loss_ratio * square + 1.0) / (self.loss_ratio + 1.0);
        profiles[self.ambient]
            + self.oil_rise_k * losses.powf(self.oil_exponent)
            + self.spot_rise_k * square.powf(self.spot_exponent)
    }

    /// The hours of life that an hour at this temperature uses.
    pub fn ageing_pu(hot_spot_degc: f64) -> f64 {
        (AGEING_K / NORMAL_K - AGEING_K / (hot_spot_degc + 273.0)).exp()
    }
}
