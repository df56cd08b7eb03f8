//! ZIP loads, between phase and earth or between two phases.

use crate::network::BASE_KVA;
use crate::phasor::{Abc, Complex, ZERO, power};
use crate::signals::{SignalId, Signals};

/// Below this voltage every load is an impedance, or a deep sag would have no solution.
const IMPEDANCE_BELOW_PU: f64 = 0.7;

/// One two-terminal part of a load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leg {
    /// The phase its current leaves.
    pub phase: usize,
    /// The phase its current returns by, or `None` for earth.
    pub back: Option<usize>,
}

impl Leg {
    /// The square of the leg's nominal voltage, in per unit of the phase voltage.
    pub fn nominal_squared(self) -> f64 {
        if self.back.is_some() { 3.0 } else { 1.0 }
    }
}

/// A load, shared equally by its legs.
#[derive(Clone, Debug)]
pub struct LoadSpec {
    /// Unique name.
    pub name: String,
    /// Its bus.
    pub bus: usize,
    /// Its legs.
    pub legs: Vec<Leg>,
    /// kW + j kvar drawn at nominal voltage when the profile is 1.
    pub kva: Complex,
    /// The share that is a constant impedance.
    pub z_fraction: f64,
    /// The share that is a constant current. The rest is constant power.
    pub i_fraction: f64,
    /// The profile that scales it.
    pub profile: Option<usize>,
    /// If given, an EMS may shed it whenever that is cheaper than serving it.
    pub shed_price_per_kwh: Option<f64>,
}

impl LoadSpec {
    /// The share that is a constant power.
    pub fn p_fraction(&self) -> f64 {
        1.0 - self.z_fraction - self.i_fraction
    }

    /// `V conj(I)` of one leg at nominal voltage and a profile of 1, in network per unit.
    pub fn leg_power_pu(&self) -> Complex {
        self.kva * (3.0 / BASE_KVA / self.legs.len() as f64)
    }
}

/// A load in the plant.
pub(crate) struct Load {
    pub(crate) spec: LoadSpec,
    /// The profile's value in this step.
    level: f64,
    /// The share of it that no controller has shed.
    kept: f64,
    p_kw: SignalId,
    q_kvar: SignalId,
    shed_pct: SignalId,
}

impl Load {
    pub(crate) fn new(spec: &LoadSpec, signals: &mut Signals) -> Self {
        let mut declare = signals.declare(&spec.name);
        Self {
            spec: spec.clone(),
            level: 1.0,
            kept: 1.0,
            p_kw: declare.output("p_kw"),
            q_kvar: declare.output("q_kvar"),
            shed_pct: declare.command("shed_pct", 0.0),
        }
    }

    pub(crate) fn advance(&mut self, signals: &Signals, profiles: &[f64]) {
        self.level = self.spec.profile.map_or(1.0, |profile| profiles[profile]);
        self.kept = 1.0 - (signals[self.shed_pct] / 100.0).clamp(0.0, 1.0);
    }

    /// What is switched on, at nominal voltage.
    pub(crate) fn connected_kw(&self) -> f64 {
        self.spec.kva.re * self.level * self.kept
    }

    /// What goes without, at nominal voltage, when its island serves the share `served`.
    pub(crate) fn unserved_kw(&self, served: f64) -> f64 {
        self.spec.kva.re * self.level * (1.0 - self.kept * served)
    }

    /// The phase currents it draws.
    pub(crate) fn current(&self, v: &Abc, served: f64) -> Abc {
        let spec = &self.spec;
        let nominal = spec.leg_power_pu().conj() * (self.level * self.kept * served);
        let mut drawn = Abc::zeros();
        for &leg in &spec.legs {
            let across = v[leg.phase] - leg.back.map_or(ZERO, |back| v[back]);
            let squared = (across.norm_sqr() / leg.nominal_squared()).max(IMPEDANCE_BELOW_PU.powi(2));
            let mut admittance = spec.z_fraction + spec.p_fraction() / squared;
            if spec.i_fraction != 0.0 {
                admittance += spec.i_fraction / squared.sqrt();
            }
            let current = nominal * across * (admittance / leg.nominal_squared());
            drawn[leg.phase] += current;
            if let Some(back) = leg.back {
                drawn[back] -= current;
            }
        }
        drawn
    }

    /// kW + j kvar drawn.
    pub(crate) fn drawn_kva(&self, v: &Abc, served: f64) -> Complex {
        power(v, &self.current(v, served)) * BASE_KVA
    }

    pub(crate) fn publish(&self, drawn_kva: Complex, signals: &mut Signals) {
        signals.set(self.p_kw, drawn_kva.re);
        signals.set(self.q_kvar, drawn_kva.im);
    }
}
