//! A DC generator or rectifier: any power within its rating, at a price.

use super::{Source, Surroundings, Tank, UtilitySpec};
use crate::Totals;
use crate::profile::scale;
use crate::signals::Signals;
use crate::thermal::{Derating, Fit};

/// A supply that needs no starting.
#[derive(Clone, Debug)]
pub struct SupplySpec {
    /// Its price, and the most that it gives and takes.
    pub terms: UtilitySpec,
    /// The share of its rating that it can give; all of it without a profile.
    pub profile: Option<usize>,
    /// What lowers that in the heat, as for an engine.
    pub derating: Derating,
}

impl SupplySpec {
    /// The least and the most power for the profiles' values.
    pub fn limits_kw(&self, profiles: &[f64]) -> (f64, f64) {
        let share = scale(self.profile, profiles).min(1.0);
        (-self.terms.export_kw, self.terms.import_kw * share * self.derating.share(Fit::Engine, profiles))
    }
}

pub(super) struct Supply {
    spec: SupplySpec,
    most_pu: f64,
    price_per_kwh: f64,
    limits_kw: (f64, f64),
}

impl Supply {
    pub(super) fn new(spec: &SupplySpec, most_pu: f64) -> Self {
        Self { spec: spec.clone(), most_pu, price_per_kwh: 0.0, limits_kw: (0.0, 0.0) }
    }
}

impl Source for Supply {
    fn advance(&mut self, _: &Signals, around: &Surroundings) {
        self.price_per_kwh = self.spec.terms.price(around.profiles);
        self.limits_kw = self.spec.limits_kw(around.profiles);
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        Some((self.limits_kw.0 * self.most_pu, self.limits_kw.1 * self.most_pu))
    }

    fn integrate(&mut self, kw: f64, hours: f64, totals: &mut Totals) {
        totals.cost += self.price_per_kwh * kw * hours;
        totals.emissions_t += self.spec.terms.co2_t_per_kwh * kw * hours;
    }
}
