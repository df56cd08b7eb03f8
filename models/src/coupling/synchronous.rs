//! A round-rotor synchronous machine with its governor and exciter, settled.

use super::Coupling;
use crate::flow::{Balance, Response};
use crate::phasor::{
    Abc, Block, Complex, J, POSITIVE, ZERO, from_sequences, magnitude, negative, positive, power,
};
use crate::unit::{Drive, Setpoint, Terminal};

/// Machine, governor and exciter data, per unit on the unit's kVA.
#[derive(Clone, Debug)]
pub struct SynchronousSpec {
    /// Stator resistance.
    pub ra: f64,
    /// Direct-axis synchronous reactance.
    pub xd: f64,
    /// Quadrature-axis synchronous reactance.
    pub xq: f64,
    /// Negative-sequence resistance.
    pub r2: f64,
    /// Subtransient reactance of both axes, and so the negative-sequence reactance.
    pub xpp: f64,
    /// Zero-sequence reactance, or `None` if the neutral is not earthed.
    pub x0: Option<f64>,
    /// Speed droop: the fall in speed for 1 pu more torque.
    pub droop: f64,
    /// Whether the governor holds nominal speed for as long as its limits allow.
    pub isochronous: bool,
    /// Lowest and highest engine torque. Below zero stands for friction.
    pub torque_limits: (f64, f64),
    /// Exciter gain.
    pub exciter_gain: f64,
    /// Lowest and highest field voltage.
    pub field_limits: (f64, f64),
    /// Reactive droop: the fall in voltage for 1 pu more reactive power.
    pub q_droop: f64,
}

impl SynchronousSpec {
    /// `Efd = Vq + ra Iq + xd Id`, with the q axis along `V + (ra + j xq) I`.
    fn field_voltage(&self, v1: Complex, i1: Complex) -> f64 {
        let behind_xq = v1 + Complex::new(self.ra, self.xq) * i1;
        let length = magnitude(behind_xq).max(1e-12);
        let id = (J * i1 * behind_xq.conj()).re / length;
        length + (self.xd - self.xq) * id
    }
}

pub(super) struct Synchronous {
    spec: SynchronousSpec,
    kva: f64,
    /// Admittance to the zero and the negative sequence.
    y_unbalance: Block,
    /// Braking torque per square of the negative-sequence voltage.
    braking: f64,
    setpoint: Option<Setpoint>,
    p_ref: f64,
    v_ref: f64,
    /// Until the first solution the setpoints hold at the terminals; the references follow from it.
    settled: bool,
}

impl Synchronous {
    pub(super) fn new(spec: &SynchronousSpec, kva: f64) -> Self {
        let y2 = Complex::new(spec.r2, spec.xpp).inv();
        let y0 = spec.x0.map_or(ZERO, |x0| Complex::new(spec.ra, x0).inv());
        Self {
            spec: spec.clone(),
            kva,
            y_unbalance: from_sequences(y0, ZERO, y2),
            braking: (spec.r2 - spec.ra) * y2.norm_sqr(),
            setpoint: None,
            p_ref: 0.0,
            v_ref: 0.0,
            settled: false,
        }
    }

    /// Electrical torque, which equals air-gap power because stator speed is taken as 1.
    fn torque(&self, v: &Abc, i1: Complex) -> f64 {
        (positive(v) * i1.conj()).re + self.spec.ra * i1.norm_sqr() + self.braking * negative(v).norm_sqr()
    }

    /// The torque that the governor asks for, before its limits.
    fn governor(&self, balance: &Balance) -> f64 {
        let base = balance.isochronous_torque.filter(|_| self.spec.isochronous).unwrap_or(self.p_ref);
        base + (1.0 - balance.speed) / self.spec.droop
    }

    /// What the exciter compares with its reference: `|V1| + kq Q`.
    fn sensed_voltage(&self, v1: Complex, i1: Complex) -> f64 {
        magnitude(v1) + self.spec.q_droop * (v1 * i1.conj()).im
    }
}

impl Coupling for Synchronous {
    /// Chooses the references so that the machine sits on its setpoints if the grid lets it.
    fn prepare(&mut self, drive: &Drive, _last: &Terminal) {
        if self.setpoint.replace(drive.setpoint) == Some(drive.setpoint) {
            return;
        }
        let Setpoint { p_kw, q_kvar, v_pu } = drive.setpoint;
        let v1 = Complex::from(v_pu.max(0.1));
        let i1 = Complex::new(p_kw, -q_kvar) / self.kva / v1;
        self.p_ref = p_kw / self.kva;
        self.v_ref = self.sensed_voltage(v1, i1);
        if self.settled {
            self.p_ref += self.spec.ra * i1.norm_sqr();
            self.v_ref += self.spec.field_voltage(v1, i1) / self.spec.exciter_gain;
        }
        // Beyond the limit, a reference would only open a band of speeds in which nothing answers.
        self.p_ref = self.p_ref.min(self.spec.torque_limits.1);
    }

    fn response(&self) -> Response {
        let (low, high) = self.spec.torque_limits;
        Response::Droop {
            kw_per_speed: self.kva / self.spec.droop,
            set_kw: self.p_ref * self.kva,
            limits_kw: (low * self.kva, high * self.kva),
            isochronous_kva: self.spec.isochronous.then_some(self.kva),
        }
    }

    fn current(&self, v: &Abc, own: Complex, _balance: &Balance) -> Abc {
        POSITIVE * own - self.y_unbalance * v
    }

    fn mismatch(&self, v: &Abc, own: Complex, balance: &Balance) -> Complex {
        let spec = &self.spec;
        let v1 = positive(v);
        let (torque, field) = (self.torque(v, own), spec.field_voltage(v1, own));
        let mut voltage_error = self.sensed_voltage(v1, own) - self.v_ref;
        let mut governed = torque;
        if self.settled {
            voltage_error += field / spec.exciter_gain;
        } else if !(spec.isochronous && balance.isochronous_torque.is_some()) {
            governed = power(v, &self.current(v, own, balance)).re;
        }
        // Each is zero either on its control law within the limits, or on a limit. Clamping the
        // mismatch, not the law, keeps Newton's method off the flat parts of a high-gain exciter.
        let within = |error: f64, value: f64, (low, high): (f64, f64)| error.clamp(value - high, value - low);
        Complex::new(
            within(governed - self.governor(balance), torque, spec.torque_limits),
            within(voltage_error, field, spec.field_limits),
        )
    }

    fn source_pu(&self, v: &Abc, own: Complex, _balance: &Balance) -> f64 {
        self.torque(v, own)
    }

    fn settle(&mut self, v: &Abc, own: Complex, balance: &Balance) {
        self.settled = true;
        if self.setpoint.is_some() {
            let v1 = positive(v);
            let delivered = power(v, &self.current(v, own, balance)).re;
            self.p_ref += self.torque(v, own) - delivered;
            self.v_ref += self.spec.field_voltage(v1, own) / self.spec.exciter_gain;
        }
    }
}
