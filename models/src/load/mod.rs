//! Loads, between phase and earth or between two phases.

mod law;

pub use law::{Band, Dependence, Law, Zip};

use crate::network::{BASE_KVA, Leg};
use crate::phasor::{Abc, Block, Complex, ONE, power};
use crate::signals::{SignalId, Signals};

/// Below this voltage a load counts as partly unserved.
const FED_FROM_PU: f64 = 0.7;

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
        let level = |profile: Option<usize>| profile.map_or(1.0, |profile| profiles[profile]);
        Complex::new(self.kva.re * level(self.profile), self.kva.im * level(self.q_profile.or(self.profile)))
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

/// A load in the plant.
pub(crate) struct Load {
    pub(crate) spec: LoadSpec,
    /// What it wants at rated voltage in this step.
    demand_kva: Complex,
    /// The share of that which is neither shed nor tripped.
    kept: f64,
    is_closed: bool,
    /// What it is asked to draw, before a device's reading takes its place.
    asked_kva: Complex,
    demand_kw: SignalId,
    demand_kvar: SignalId,
    p_kw: SignalId,
    q_kvar: SignalId,
    close: SignalId,
    scale_pu: SignalId,
    shed_pct: SignalId,
    trip: SignalId,
}

impl Load {
    pub(crate) fn new(spec: &LoadSpec, signals: &mut Signals) -> Self {
        let mut declare = signals.declare(&spec.name);
        Self {
            spec: spec.clone(),
            demand_kva: spec.kva,
            kept: 1.0,
            is_closed: spec.closed,
            asked_kva: spec.kva,
            p_kw: declare.metered("p_kw"),
            q_kvar: declare.metered("q_kvar"),
            demand_kw: declare.output("demand_kw"),
            demand_kvar: declare.output("demand_kvar"),
            close: declare.command("close", spec.closed.into()),
            scale_pu: declare.command("scale_pu", 1.0),
            shed_pct: declare.command("shed_pct", 0.0),
            trip: declare.command("trip", 0.0),
        }
    }

    /// Returns whether what it draws has changed.
    pub(crate) fn advance(&mut self, signals: &Signals, profiles: &[f64], levels: &[f64]) -> bool {
        let before = (self.demand_kva, self.kept);
        self.is_closed = signals.flag(self.close);
        let scale = if self.is_closed { signals[self.scale_pu].max(0.0) } else { 0.0 };
        self.demand_kva =
            self.spec.demand_kva(profiles) * scale * self.spec.driver.map_or(1.0, |driver| levels[driver]);
        self.kept = if signals.flag(self.trip) {
            0.0
        } else {
            1.0 - (signals[self.shed_pct] / 100.0).clamp(0.0, 1.0)
        };
        self.asked_kva = self.demand_kva * self.kept;
        if let Some(p_kw) = signals.imposed(self.p_kw) {
            self.demand_kva = Complex::new(p_kw, signals.imposed(self.q_kvar).unwrap_or(0.0));
            self.kept = 1.0;
        }
        before != (self.demand_kva, self.kept)
    }

    /// What is switched on, at rated voltage.
    pub(crate) fn connected_kw(&self) -> f64 {
        self.demand_kva.re * self.kept
    }

    /// What goes without, at rated voltage: what is shed, and what a collapsed voltage cannot feed.
    pub(crate) fn unserved_kw(&self, v: &Abc, served: f64) -> f64 {
        self.demand_kva.re.max(0.0) * (1.0 - self.fed(v, served))
    }

    /// Its rating, times the share of its demand that it gets.
    pub(crate) fn fed_kw(&self, v: &Abc, served: f64) -> f64 {
        if self.is_closed { self.spec.kva.re * self.fed(v, served) } else { 0.0 }
    }

    fn fed(&self, v: &Abc, served: f64) -> f64 {
        let spec = &self.spec;
        let fed = |leg: &Leg| {
            (leg.across(v).norm_sqr() / (spec.rated_squared * FED_FROM_PU * FED_FROM_PU)).min(1.0)
        };
        let fed_share = spec.legs.iter().map(fed).sum::<f64>() / spec.legs.len() as f64;
        self.kept * served * fed_share
    }

    /// One leg's admittance at rated voltage.
    fn leg_admittance(&self) -> Complex {
        self.demand_kva.conj() * (self.kept * self.spec.leg_pu_per_kva() / self.spec.rated_squared)
    }

    /// The phase currents it draws.
    pub(crate) fn current(&self, v: &Abc, served: f64) -> Abc {
        let rated = self.leg_admittance() * served;
        let mut drawn = Abc::zeros();
        for &leg in &self.spec.legs {
            let across = leg.across(v);
            let (g, b) = self.spec.law.admittance(across.norm_sqr() / self.spec.rated_squared);
            leg.add_to(&mut drawn, Complex::new(rated.re * g, rated.im * b) * across);
        }
        drawn
    }

    /// The part of its response to a small change in voltage that an admittance can stand for.
    pub(crate) fn stamp(&self) -> Block {
        let [g, b] = self.spec.law.zip().map(|zip| zip.z + zip.i / 2.0);
        let rated = self.leg_admittance();
        let mut block = Block::zeros();
        for &leg in &self.spec.legs {
            let mut ends = Abc::zeros();
            leg.add_to(&mut ends, ONE);
            block += ends * ends.transpose() * Complex::new(rated.re * g, rated.im * b);
        }
        block
    }

    /// kW + j kvar drawn.
    pub(crate) fn drawn_kva(&self, v: &Abc, served: f64) -> Complex {
        power(v, &self.current(v, served)) * BASE_KVA
    }

    pub(crate) fn publish(&self, drawn_kva: Complex, signals: &mut Signals) {
        signals.set(self.p_kw, drawn_kva.re);
        signals.set(self.q_kvar, drawn_kva.im);
        signals.set(self.demand_kw, self.asked_kva.re);
        signals.set(self.demand_kvar, self.asked_kva.im);
    }
}
