//! A single-cage induction generator at the slip that carries its shaft power.

use super::Coupling;
use crate::flow::{Balance, Response};
use crate::phasor::{Abc, Complex, J, NEGATIVE, POSITIVE, magnitude, negative, positive};
use crate::signals::{Declare, SignalId, Signals};
use crate::unit::{Drive, Terminal};

/// The T circuit, per unit on the unit's kVA.
#[derive(Clone, Debug)]
pub struct InductionSpec {
    /// Stator resistance and leakage reactance.
    pub stator: Complex,
    /// Rotor resistance and leakage reactance.
    pub rotor: Complex,
    /// Magnetising reactance.
    pub xm: f64,
}

impl InductionSpec {
    /// The two-port from the rotor's load resistor to the stator: `Vs = A Vr + B Ir`,
    /// `Is = C Vr + D Ir`, with both currents flowing towards the resistor.
    pub fn abcd(&self) -> [Complex; 4] {
        let (zs, zr, ym) = (self.stator, self.rotor, (J * self.xm).inv());
        [1.0 + zs * ym, zs + zr + zs * zr * ym, ym, 1.0 + zr * ym]
    }
}

pub(super) struct Induction {
    abcd: [Complex; 4],
    rr: f64,
    kva: f64,
    /// Negative-sequence admittance, at a slip of 2.
    y2: Complex,
    /// Braking torque per square of the negative-sequence voltage.
    braking: f64,
    shaft_pu: f64,
    speed_pu: SignalId,
}

/// A positive-sequence operating point.
struct Point {
    /// Conductance of the load resistor `rr (1 - s) / s`; negative when generating.
    conductance: f64,
    rotor_voltage: Complex,
}

impl Induction {
    pub(super) fn new(spec: &InductionSpec, kva: f64, declare: &mut Declare) -> Self {
        let [a, b, c, d] = spec.abcd();
        let at_slip_two = -2.0 / spec.rotor.re;
        let y2 = (c + d * at_slip_two) / (a + b * at_slip_two);
        Self {
            abcd: spec.abcd(),
            rr: spec.rotor.re,
            kva,
            y2,
            braking: y2.re - spec.stator.re * y2.norm_sqr(),
            shaft_pu: 0.0,
            speed_pu: declare.output("speed_pu"),
        }
    }

    /// Solves `p |A + B g|^2 = g |V1|^2` for the root nearer zero slip. Past pull-out there is
    /// none, and the turbine spills what the machine cannot carry.
    fn operating_point(&self, v: &Abc, balance: &Balance) -> Point {
        let [a, b, ..] = self.abcd;
        let v1 = positive(v);
        let p = self.braking * negative(v).norm_sqr() - self.shaft_pu * balance.generation;
        let half_linear = v1.norm_sqr() / 2.0 - p * (a * b.conj()).re;
        let discriminant = half_linear * half_linear - p * p * a.norm_sqr() * b.norm_sqr();
        let conductance = if discriminant > 0.0 {
            p * a.norm_sqr() / (half_linear + discriminant.sqrt())
        } else {
            (magnitude(a) / magnitude(b)).copysign(p)
        };
        Point { conductance, rotor_voltage: v1 / (a + b * conductance) }
    }
}

impl Coupling for Induction {
    fn prepare(&mut self, drive: &Drive, _last: &Terminal) {
        self.shaft_pu = drive.setpoint.p_kw.clamp(drive.limits_kw.0, drive.limits_kw.1) / self.kva;
    }

    fn response(&self) -> Response {
        Response::Follows { kw: self.shaft_pu * self.kva }
    }

    fn current(&self, v: &Abc, _own: Complex, balance: &Balance) -> Abc {
        let [.., c, d] = self.abcd;
        let point = self.operating_point(v, balance);
        let stator = (c + d * point.conductance) * point.rotor_voltage;
        -(POSITIVE * stator + NEGATIVE * (self.y2 * negative(v)))
    }

    fn source_pu(&self, v: &Abc, _own: Complex, balance: &Balance) -> f64 {
        let point = self.operating_point(v, balance);
        self.braking * negative(v).norm_sqr() - point.conductance * point.rotor_voltage.norm_sqr()
    }

    fn publish(&self, v: Option<&Abc>, balance: &Balance, signals: &mut Signals) {
        let speed = v.map_or(0.0, |v| {
            let ratio = self.operating_point(v, balance).conductance * self.rr;
            balance.speed - ratio / (1.0 + ratio)
        });
        signals.set(self.speed_pu, speed);
    }
}
