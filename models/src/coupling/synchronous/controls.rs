//! The governor and the exciter, equal to the standard TGOV1 and SEXS.

use crate::dynamics::{Pass, State};

/// Per unit on the unit's kVA, and seconds.
#[derive(Clone, Debug)]
pub struct GovernorSpec {
    /// The fall in speed for 1 pu more torque.
    pub droop: f64,
    /// Whether it starts out holding nominal speed, for as long as its limits allow.
    pub isochronous: bool,
    /// Lowest and highest torque. Below zero stands for friction.
    pub limits: (f64, f64),
    /// The fuel valve's lag.
    pub t1: f64,
    /// The engine's lead.
    pub t2: f64,
    /// The engine's lag.
    pub t3: f64,
    /// The isochronous integrator's gain.
    pub ki: f64,
    /// How hard isochronous units are pulled to a common torque. Without it two would fight.
    pub ks: f64,
}

pub(super) struct Governor {
    pub(super) spec: GovernorSpec,
    pub(super) valve: State,
    engine: State,
    pub(super) integral: State,
}

impl Governor {
    pub(super) fn new(spec: &GovernorSpec) -> Self {
        let [valve, engine, integral] =
            ["fuel valve", "engine torque", "isochronous integrator"].map(State::new);
        Self { spec: spec.clone(), valve, engine, integral }
    }

    pub(super) fn hold(&mut self, torque: f64) {
        (self.valve.x, self.engine.x) = (torque, torque);
    }

    pub(super) fn torque(&self) -> f64 {
        self.engine.x + self.spec.t2 / self.spec.t3 * (self.valve.x - self.engine.x)
    }

    /// `common` is the mean valve of the island's isochronous units, if this is one of them.
    pub(super) fn integrate(&mut self, pass: &mut Pass, p_ref: f64, speed_error: f64, common: Option<f64>) {
        let GovernorSpec { droop, limits, t1, t3, ki, ks, .. } = self.spec;
        let valve = self.valve.x;
        let pull = common.map_or(0.0, |common| ki / droop * (speed_error + ks * (common - valve)));
        let is_held = (valve >= limits.1 && pull > 0.0) || (valve <= limits.0 && pull < 0.0);
        self.valve.lag_within(pass, p_ref + self.integral.x + speed_error / droop, t1, limits);
        self.engine.lag(pass, valve, t3);
        self.integral.step(pass, if is_held { 0.0 } else { pull }, 0.0);
    }
}

/// Per unit, and seconds.
#[derive(Clone, Debug)]
pub struct ExciterSpec {
    /// Its gain.
    pub gain: f64,
    /// Lowest and highest field voltage.
    pub limits: (f64, f64),
    /// The fall in voltage for 1 pu more reactive power.
    pub q_droop: f64,
    /// The regulator's lead.
    pub ta: f64,
    /// The regulator's lag.
    pub tb: f64,
    /// The exciter's lag.
    pub te: f64,
}

pub(super) struct Exciter {
    pub(super) spec: ExciterSpec,
    regulator: State,
    pub(super) field: State,
}

impl Exciter {
    pub(super) fn new(spec: &ExciterSpec) -> Self {
        Self {
            spec: spec.clone(),
            regulator: State::new("voltage regulator"),
            field: State::new("field voltage"),
        }
    }

    pub(super) fn hold(&mut self, error: f64, field: f64) {
        (self.regulator.x, self.field.x) = (error, field);
    }

    pub(super) fn integrate(&mut self, pass: &mut Pass, error: f64) {
        let ExciterSpec { gain, limits, ta, tb, te, .. } = self.spec;
        let led = self.regulator.x + ta / tb * (error - self.regulator.x);
        self.field.lag_within(pass, gain * led, te, limits);
        self.regulator.lag(pass, error, tb);
    }
}
