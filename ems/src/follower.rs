//! Profiles that follow the weather, and are forecast through it.

/// What a profile makes of the one that it follows.
#[derive(Clone, Copy, Debug)]
pub enum Response {
    /// A straight line: its value at zero, and its slope.
    Linear(f64, f64),
    /// The same value, held within two limits.
    Within(f64, f64),
    /// A wind turbine's share of its rating, by its cut-in, rated and cut-out speeds.
    Turbine([f64; 3]),
}

impl Response {
    /// For one value of the weather.
    pub fn of(self, value: f64) -> f64 {
        match self {
            Self::Linear(at_zero, slope) => at_zero + slope * value,
            Self::Within(low, high) => value.clamp(low, high),
            Self::Turbine([cut_in, rated, cut_out]) if (cut_in..=cut_out).contains(&value) => {
                (value / rated).powi(3).min(1.0)
            }
            Self::Turbine(_) => 0.0,
        }
    }
}

/// One such profile.
#[derive(Clone, Copy, Debug)]
pub struct Follower {
    /// Itself.
    pub profile: usize,
    /// The one that it follows, which follows no other.
    pub leader: usize,
    /// How.
    pub response: Response,
}
