//! The sums that a plan is judged by.

use std::ops::{Index, IndexMut};

/// One of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// Fuel, energy and wear, less what is sold and rebated.
    Cost,
    /// Products sold, less the price of those missing and the cost. It alone is better the higher it is.
    Profit,
    /// In tonnes.
    Emissions,
    /// The hours of life that transformers use.
    Ageing,
    /// The kWh of demand above the target.
    Excess,
    /// Raised thermostats, weighted by who is at home.
    Discomfort,
}

impl Measure {
    /// Every one, in order.
    pub const ALL: [Self; 6] =
        [Self::Cost, Self::Profit, Self::Emissions, Self::Ageing, Self::Excess, Self::Discomfort];

    /// A stable name, for files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cost => "cost",
            Self::Profit => "profit",
            Self::Emissions => "emissions_t",
            Self::Ageing => "aged_h",
            Self::Excess => "excess_kwh",
            Self::Discomfort => "discomfort",
        }
    }

    /// What turns it into something to make least.
    pub(crate) fn sign(self) -> f64 {
        if self == Self::Profit { -1.0 } else { 1.0 }
    }
}

/// A value for each.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Measures<T = f64>([T; 6]);

impl<T> Measures<T> {
    /// With what `value` gives for each.
    pub fn of(value: impl FnMut(Measure) -> T) -> Self {
        Self(Measure::ALL.map(value))
    }
}

impl<T> Index<Measure> for Measures<T> {
    type Output = T;

    fn index(&self, measure: Measure) -> &T {
        &self.0[measure as usize]
    }
}

impl<T> IndexMut<Measure> for Measures<T> {
    fn index_mut(&mut self, measure: Measure) -> &mut T {
        &mut self.0[measure as usize]
    }
}
