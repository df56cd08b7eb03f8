//! A grid-forming inverter: a balanced voltage behind an impedance, with droop and a current limit.

use super::{InverterLoss, InverterSpec};
use crate::coupling::{Alarm, Coupling};
use crate::dynamics::{Angle, Bus, Dynamics, Pass, State};
use crate::flow::{Balance, Response};
use crate::phasor::{Abc, Block, Complex, POSITIVE, ZERO, from_sequences, magnitude, positive, power};
use crate::unit::{Drive, Setpoint, Terminal};

/// It trips after this long on its current limit, or beyond its source's with nothing left to try.
const OVERLOAD_S: f64 = 2.0;
/// The most that the overload control's integrators move the frequency.
const MOST_RELIEF: f64 = 0.05;

/// Droop control behind a coupling impedance, per unit on the unit's kVA.
#[derive(Clone, Debug)]
pub struct FormingSpec {
    /// The fall in frequency for 1 pu more power.
    pub droop: f64,
    /// The fall in internal voltage for 1 pu more reactive power.
    pub q_droop: f64,
    /// The impedance between the internal voltage and the terminals.
    pub z: Complex,
    /// The lag of the measured powers, in seconds.
    pub filter_s: f64,
    /// The proportional and the integral gain that pass an overload on to other sources.
    pub relief_gains: (f64, f64),
}

pub(super) struct Forming {
    spec: FormingSpec,
    loss: InverterLoss,
    current_limit: f64,
    kva: f64,
    y: Block,
    y_unbalance: Block,
    setpoint: Option<Setpoint>,
    p_set: f64,
    limits: (f64, f64),
    v_ref: f64,
    /// Until the first solution the voltage setpoint holds at the terminals.
    settled: bool,
    angle: Angle,
    p: State,
    q: State,
    relief_high: State,
    relief_low: State,
    overloaded_s: f64,
}

impl Forming {
    pub(super) fn new(inverter: &InverterSpec, spec: &FormingSpec, kva: f64) -> Self {
        let [p, q, relief_high, relief_low] =
            ["measured power", "measured reactive power", "upper overload control", "lower overload control"]
                .map(State::new);
        Self {
            spec: spec.clone(),
            loss: inverter.loss,
            current_limit: inverter.current_limit_pu,
            kva,
            y: inverter.unbalance_admittance() + from_sequences(ZERO, spec.z.inv(), ZERO),
            y_unbalance: inverter.unbalance_admittance(),
            setpoint: None,
            p_set: 0.0,
            limits: (0.0, 0.0),
            v_ref: 0.0,
            settled: false,
            angle: Angle::new("angle"),
            p,
            q,
            relief_high,
            relief_low,
            overloaded_s: 0.0,
        }
    }

    /// What the voltage droop holds constant: `|E| + mq Q`.
    fn sensed_voltage(&self, v1: Complex, i1: Complex) -> f64 {
        let behind = if self.settled { self.spec.z * i1 } else { ZERO };
        magnitude(v1 + behind) + self.spec.q_droop * (v1 * i1.conj()).im
    }

    fn frequency(&self) -> f64 {
        let (gain, p) = (self.spec.relief_gains.0, self.p.x);
        let relief = (gain * (self.limits.1 - p) + self.relief_high.x).min(0.0)
            + (gain * (self.limits.0 - p) + self.relief_low.x).max(0.0);
        1.0 + self.spec.droop * (self.p_set - p) + relief
    }

    /// All three currents are scaled together, until the largest is on the limit.
    fn limited_current(&self, v: &Abc) -> Abc {
        let emf = self.angle.direction * (self.v_ref - self.spec.q_droop * self.q.x);
        let free = POSITIVE * (emf / self.spec.z) - self.y * v;
        free.unscale((largest(&free) / self.current_limit).max(1.0))
    }

    fn hold(&mut self, emf: Complex, power: Complex, speed: f64) {
        self.angle.set(emf.arg());
        (self.p.x, self.q.x) = (power.re, power.im);
        // On a limit, the overload control makes up what the droop does not.
        let relief = Some(speed - 1.0 - self.spec.droop * (self.p_set - power.re))
            .filter(|relief| relief.abs() > 1e-9)
            .unwrap_or(0.0);
        (self.relief_high.x, self.relief_low.x) =
            (relief.clamp(-MOST_RELIEF, 0.0), relief.clamp(0.0, MOST_RELIEF));
    }
}

fn largest(currents: &Abc) -> f64 {
    currents.iter().map(Complex::norm_sqr).fold(0.0, f64::max).sqrt()
}

impl Coupling for Forming {
    fn prepare(&mut self, drive: &Drive, last: &Terminal) {
        // The losses at the limits are those of the last solution's voltage and reactive power.
        let v_pu = if last.v_pu > 0.5 { last.v_pu } else { 1.0 };
        let (low_kw, high_kw) = self.loss.terminal_limits_kw(drive.limits_kw, last.kva.im, v_pu);
        self.limits = (low_kw / self.kva, high_kw / self.kva);
        let Setpoint { p_kw, q_kvar, v_pu } = drive.setpoint;
        self.p_set = (p_kw / self.kva).min(self.limits.1).max(self.limits.0);
        if self.setpoint.replace(drive.setpoint) != Some(drive.setpoint) {
            let v1 = Complex::from(v_pu.max(0.1));
            self.v_ref = self.sensed_voltage(v1, Complex::new(self.p_set, -q_kvar / self.kva) / v1);
        }
    }

    fn response(&self) -> Response {
        Response::Droop {
            kw_per_speed: self.kva / self.spec.droop,
            set_kw: self.p_set * self.kva,
            limits_kw: (self.limits.0 * self.kva, self.limits.1 * self.kva),
            isochronous_kva: None,
        }
    }

    fn current(&self, v: &Abc, own: Complex, _balance: &Balance) -> Abc {
        POSITIVE * own - self.y_unbalance * v
    }

    fn mismatch(&self, v: &Abc, own: Complex, balance: &Balance) -> Complex {
        let wanted = self.p_set + (1.0 - balance.speed) / self.spec.droop;
        Complex::new(
            power(v, &self.current(v, own, balance)).re - wanted.min(self.limits.1).max(self.limits.0),
            self.sensed_voltage(positive(v), own) - self.v_ref,
        )
    }

    fn settle(&mut self, v: &Abc, own: Complex, _balance: &Balance) {
        self.settled = true;
        let v1 = positive(v);
        self.v_ref += magnitude(v1 + self.spec.z * own) - magnitude(v1);
    }

    fn supervise(&mut self, seconds: f64, last: &Terminal) -> Option<Alarm> {
        let is_limiting = largest(&last.current) >= self.current_limit * (1.0 - 1e-6);
        let is_spent = (self.relief_high.x <= -MOST_RELIEF && self.p.x > self.limits.1 + 1e-3)
            || (self.relief_low.x >= MOST_RELIEF && self.p.x < self.limits.0 - 1e-3);
        self.overloaded_s =
            if last.online && (is_limiting || is_spent) { self.overloaded_s + seconds } else { 0.0 };
        (self.overloaded_s > OVERLOAD_S - 1e-9).then_some(Alarm::Trips(if is_limiting {
            "2 s on its current limit"
        } else {
            "2 s beyond what its source can do"
        }))
    }
}

impl Dynamics for Forming {
    fn adopt(&mut self, v: &Abc, own: Complex, balance: &Balance) {
        let v1 = positive(v);
        let measured = Complex::new(power(v, &self.current(v, own, balance)).re, (v1 * own.conj()).im);
        self.hold(v1 + self.spec.z * own, measured, balance.speed);
    }

    fn engage(&mut self, v: &Abc, speed: f64) {
        self.hold(positive(v), (self.p_set + (1.0 - speed) / self.spec.droop).into(), speed);
    }

    fn admittance(&self) -> Block {
        self.y
    }

    fn norton(&self, v: &Abc) -> Abc {
        self.limited_current(v) + self.y * v
    }

    fn is_linear(&self) -> bool {
        false
    }

    fn integrate(&mut self, pass: &mut Pass, bus: &Bus) {
        if !bus.online {
            return;
        }
        let (current, speed, p) = (self.limited_current(bus.v), self.frequency(), self.p.x);
        let gain = self.spec.relief_gains.1;
        self.angle.step(pass, speed - bus.frame);
        self.p.lag(pass, power(bus.v, &current).re, self.spec.filter_s);
        self.q.lag(pass, (positive(bus.v) * positive(&current).conj()).im, self.spec.filter_s);
        self.relief_high.step_within(pass, gain * (self.limits.1 - p), 0.0, (-MOST_RELIEF, 0.0));
        self.relief_low.step_within(pass, gain * (self.limits.0 - p), 0.0, (0.0, MOST_RELIEF));
    }

    fn turn(&mut self, angle: f64) {
        self.angle.turn(angle);
    }

    fn speed(&self) -> Option<f64> {
        Some(self.frequency())
    }

    fn inertia_s(&self) -> f64 {
        self.spec.filter_s / (2.0 * self.spec.droop)
    }

    fn swing_rate(&self, wb: f64) -> f64 {
        (wb * self.spec.droop / (magnitude(self.spec.z) * self.spec.filter_s)).sqrt()
    }

    fn drawn_pu(&self, v: &Abc, current: &Abc, _frame: f64) -> f64 {
        power(v, current).re
            + self.loss.standby_kw / self.kva
            + self.loss.per_kva2 * self.kva * current.norm_squared() / 3.0
    }
}
