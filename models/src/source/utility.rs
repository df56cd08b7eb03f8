//! Energy bought from and sold to a utility.

use super::{Duty, Source, Surroundings, Tank};
use crate::Totals;
use crate::profile::scale;
use crate::signals::{Declare, SignalId, Signals};

/// A supply contract. Its limits bind the EMS; the wires carry whatever flows.
#[derive(Clone, Debug)]
pub struct UtilitySpec {
    /// The price of energy, bought or sold, when the profile is 1.
    pub price_per_kwh: f64,
    /// The profile that scales the price.
    pub price_profile: Option<usize>,
    /// If energy that is sold has another price: that, with its own profile.
    pub selling: Option<(f64, Option<usize>)>,
    /// What each kWh emits, as CO2; one that is sold is credited with as much.
    pub co2_t_per_kwh: f64,
    /// The most that a plan may buy.
    pub import_kw: f64,
    /// The most that a plan may sell.
    pub export_kw: f64,
}

impl UtilitySpec {
    /// The price per kWh for the profiles' values.
    pub fn price(&self, profiles: &[f64]) -> f64 {
        self.price_per_kwh * scale(self.price_profile, profiles)
    }

    /// The price of a kWh that is sold, if it has one of its own.
    pub fn selling_price(&self, profiles: &[f64]) -> Option<f64> {
        self.selling.map(|(price, profile)| price * scale(profile, profiles))
    }
}

pub(super) struct Utility {
    spec: UtilitySpec,
    price_per_kwh: f64,
    selling_price: Option<f64>,
    nominal_hz: f64,
    speed: f64,
    price: SignalId,
    f_set_hz: SignalId,
}

impl Utility {
    pub(super) fn new(spec: &UtilitySpec, nominal_hz: f64, declare: &mut Declare) -> Self {
        Self {
            spec: spec.clone(),
            price_per_kwh: 0.0,
            selling_price: None,
            nominal_hz,
            speed: 1.0,
            price: declare.output("price_per_kwh"),
            f_set_hz: declare.command("f_set_hz", nominal_hz),
        }
    }
}

impl Source for Utility {
    fn advance(&mut self, signals: &Signals, around: &Surroundings) {
        self.price_per_kwh = self.spec.price(around.profiles);
        self.selling_price = self.spec.selling_price(around.profiles);
        self.speed = (signals[self.f_set_hz] / self.nominal_hz).clamp(0.5, 1.5);
    }

    fn duty(&self) -> Duty {
        Duty { speed: self.speed, ..Duty::default() }
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        Some((f64::NEG_INFINITY, f64::INFINITY))
    }

    fn integrate(&mut self, kw: f64, hours: f64, totals: &mut Totals) {
        totals.cost += self.selling_price.filter(|_| kw < 0.0).unwrap_or(self.price_per_kwh) * kw * hours;
        totals.emissions_t += self.spec.co2_t_per_kwh * kw * hours;
    }

    fn publish(&self, signals: &mut Signals) {
        signals.set(self.price, self.price_per_kwh);
    }
}
