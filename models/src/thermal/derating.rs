//! The share of its rating that equipment keeps in the heat, by the fits in M. Choobineh's dissertation.

/// The fits hold for these temperatures of the air.
pub const VALID_DEGC: (f64, f64) = (20.0, 55.0);

/// What is derated.
#[derive(Clone, Copy, Debug)]
pub enum Fit {
    /// An engine's power.
    Engine,
    /// What PV makes of the sun.
    Pv,
    /// A lead-acid battery's energy and power, which rise with heat.
    BatteryCapacity,
    /// Its life, which halves every 8.5 K.
    BatteryLife,
    /// A line's rating.
    Line,
    /// A transformer's.
    Transformer,
}

/// The profile of the temperature that an element is derated by, if it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Derating(pub Option<usize>);

impl Derating {
    /// For the profiles' values.
    pub fn share(self, fit: Fit, profiles: &[f64]) -> f64 {
        let Some(degc) = self.0.map(|profile| profiles[profile]) else { return 1.0 };
        match fit {
            Fit::Engine => (1.116 - 0.0047 * degc).min(1.0),
            Fit::Pv => 1.0 - 0.004 * (degc - 25.0),
            Fit::BatteryCapacity => 0.6075 + (0.0197 - 0.00016 * degc) * degc,
            Fit::BatteryLife => (7.6226 * (-0.0812 * degc).exp()).min(1.0),
            Fit::Line => (1.1945 - 0.00768 * degc).min(1.0),
            Fit::Transformer => 0.996f64.powf((degc - 30.0).max(0.0)),
        }
    }
}
