//! Fuels, and how much an engine burns or emits.

/// A fuel, counted in whatever unit its curves and its price share.
#[derive(Clone, Debug)]
pub struct FuelSpec {
    /// Its name.
    pub name: String,
    /// The name of that unit, such as `l`.
    pub unit: String,
    /// The price of one unit.
    pub price: f64,
    /// What burning one unit emits, as CO2.
    pub co2_t: f64,
}

/// Fuel burnt or gas emitted: `per_kw2h P^2 + per_kwh P + per_h` each hour, and an amount to start and to stop.
#[derive(Clone, Debug, Default)]
pub struct FuelCurve {
    /// The quadratic coefficient.
    pub per_kw2h: f64,
    /// The linear coefficient.
    pub per_kwh: f64,
    /// The rate at no load.
    pub per_h: f64,
    /// The amount for one start.
    pub start: f64,
    /// The amount for one stop.
    pub stop: f64,
}

impl FuelCurve {
    /// The amount in an hour at `kw`.
    pub fn per_hour(&self, kw: f64) -> f64 {
        (self.per_kw2h * kw + self.per_kwh) * kw + self.per_h
    }

    /// Itself plus `factor` times `other`.
    pub fn plus(&self, other: &Self, factor: f64) -> Self {
        Self {
            per_kw2h: self.per_kw2h + factor * other.per_kw2h,
            per_kwh: self.per_kwh + factor * other.per_kwh,
            per_h: self.per_h + factor * other.per_h,
            start: self.start + factor * other.start,
            stop: self.stop + factor * other.stop,
        }
    }
}
