//! A single-cage induction machine, as a motor or a generator.
//!
//! Inside, currents flow into the machine and torque is positive when it drives a load. The
//! negative sequence sees the impedance at a slip of 2.

use std::f64::consts::TAU;

use super::Coupling;
use crate::dynamics::{Bus, Dynamics, Pass, State};
use crate::flow::{Balance, Response};
use crate::phasor::{
    Abc, Block, Complex, J, NEGATIVE, POSITIVE, ZERO, from_sequences, magnitude, negative, positive,
};
use crate::signals::{Declare, SignalId, Signals};
use crate::unit::{Drive, Terminal};

/// The T circuit and the shaft, per unit on the unit's kVA.
#[derive(Clone, Debug)]
pub struct InductionSpec {
    /// Stator resistance and leakage reactance.
    pub stator: Complex,
    /// Rotor resistance and leakage reactance.
    pub rotor: Complex,
    /// Magnetising reactance.
    pub xm: f64,
    /// Inertia constant, in seconds.
    pub h: f64,
    /// Whether a load's torque goes with the square of the speed, as a fan's does.
    pub fan: bool,
}

impl InductionSpec {
    /// The two-port from the rotor's load resistor to the stator: `Vs = A Vr + B Ir`,
    /// `Is = C Vr + D Ir`, with both currents flowing towards the resistor.
    pub fn abcd(&self) -> [Complex; 4] {
        let (zs, zr, ym) = (self.stator, self.rotor, (J * self.xm).inv());
        [1.0 + zs * ym, zs + zr + zs * zr * ym, ym, 1.0 + zr * ym]
    }

    /// What the stator draws per unit of voltage at `slip`.
    fn admittance(&self, slip: f64) -> Complex {
        let behind_stator = -J / self.xm + slip / Complex::new(self.rotor.re, slip * self.rotor.im);
        behind_stator / (1.0 + self.stator * behind_stator)
    }
}

/// What holds the shaft.
#[derive(Clone, Copy)]
enum Shaft {
    /// A turbine, which gives this power.
    Power(f64),
    /// A load, which takes this torque.
    Torque(f64),
}

pub(super) struct Induction {
    spec: InductionSpec,
    kva: f64,
    /// The source behind the rotor's resistance, per unit of stator voltage, and its impedance.
    thevenin: (Complex, Complex),
    /// The transient impedance, and the rotor's open-circuit time constant.
    z1: Complex,
    t0: f64,
    y2: Complex,
    /// Braking torque per square of the negative-sequence voltage.
    braking: f64,
    shaft: Shaft,
    emf: State<Complex>,
    speed: State,
    speed_pu: SignalId,
}

impl Induction {
    pub(super) fn new(spec: &InductionSpec, kva: f64, nominal_hz: f64, declare: &mut Declare) -> Self {
        let InductionSpec { stator, rotor, xm, .. } = *spec;
        let (divider, y2) = (J * xm / (stator + J * xm), spec.admittance(2.0));
        Self {
            spec: spec.clone(),
            kva,
            thevenin: (divider, stator * divider + J * rotor.im),
            z1: stator + J * (rotor.im * xm / (rotor.im + xm)),
            t0: (rotor.im + xm) / (TAU * nominal_hz * rotor.re),
            y2,
            braking: y2.re - stator.re * y2.norm_sqr(),
            shaft: Shaft::Torque(0.0),
            emf: State::new("rotor flux"),
            speed: State::new("speed"),
            speed_pu: declare.output("speed_pu"),
        }
    }

    fn load_torque(&self, slip: f64, frame: f64) -> f64 {
        match self.shaft {
            Shaft::Power(power) => -power / (1.0 - slip).max(0.1),
            Shaft::Torque(torque) if self.spec.fan => torque * (frame - slip).powi(2),
            Shaft::Torque(torque) => torque,
        }
    }

    /// The smaller of the two slips that balance the shaft, or that of pull-out if none does.
    fn settled_slip(&self, v: &Abc, balance: &Balance) -> f64 {
        let (divider, z) = self.thevenin;
        let (source_squared, braking) =
            ((divider * positive(v)).norm_sqr(), self.braking * negative(v).norm_sqr());
        let mut slip = 0.0;
        for _ in 0..50 {
            // With g = slip / rr: torque |1 + z g|^2 = |V|^2 g.
            let load = self.load_torque(slip, balance.speed);
            let torque = braking + load * if load > 0.0 { balance.charging } else { balance.generation };
            let half_linear = source_squared / 2.0 - torque * z.re;
            let discriminant = half_linear * half_linear - torque * torque * z.norm_sqr();
            let is_carried = discriminant > 0.0 && half_linear > 0.0;
            let g = if is_carried {
                torque / (half_linear + discriminant.sqrt())
            } else {
                magnitude(z).recip().copysign(torque)
            };
            if (std::mem::replace(&mut slip, g * self.spec.rotor.re) - slip).abs() < 1e-15 {
                break;
            }
        }
        slip
    }

    fn stator_current(&self, v: &Abc) -> Complex {
        (positive(v) - self.emf.x) / self.z1
    }

    fn electrical_torque(&self, v: &Abc) -> f64 {
        (self.emf.x * self.stator_current(v).conj()).re - self.braking * negative(v).norm_sqr()
    }
}

impl Coupling for Induction {
    fn prepare(&mut self, drive: &Drive, _last: &Terminal) {
        let power = drive.setpoint.p_kw.min(drive.limits_kw.1).max(drive.limits_kw.0) / self.kva;
        self.shaft = drive.duty.torque_pu.map_or(Shaft::Power(power), Shaft::Torque);
    }

    fn response(&self) -> Response {
        Response::Follows { kw: -self.load_torque(0.0, 1.0) * self.kva }
    }

    fn current(&self, v: &Abc, _own: Complex, balance: &Balance) -> Abc {
        let y1 = self.spec.admittance(self.settled_slip(v, balance));
        -(POSITIVE * (y1 * positive(v)) + NEGATIVE * (self.y2 * negative(v)))
    }

    fn publish(&self, signals: &mut Signals) {
        signals.set(self.speed_pu, self.speed.x);
    }
}

impl Dynamics for Induction {
    fn adopt(&mut self, v: &Abc, _own: Complex, balance: &Balance) {
        let slip = self.settled_slip(v, balance);
        self.emf.x = positive(v) * (1.0 - self.z1 * self.spec.admittance(slip));
        self.speed.x = balance.speed - slip;
    }

    fn rest(&mut self) {
        (self.emf.x, self.speed.x) = (ZERO, 0.0);
    }

    /// A turbine has a soft starter. A motor is switched straight on, as it stands.
    fn engage(&mut self, v: &Abc, speed: f64) {
        if matches!(self.shaft, Shaft::Power(_)) {
            self.adopt(v, ZERO, &Balance { speed, ..Balance::NOMINAL });
        }
    }

    fn admittance(&self) -> Block {
        from_sequences(ZERO, self.z1.inv(), self.y2)
    }

    fn norton(&self, _v: &Abc) -> Abc {
        POSITIVE * (self.emf.x / self.z1)
    }

    fn integrate(&mut self, pass: &mut Pass, bus: &Bus) {
        if !bus.online && matches!(self.shaft, Shaft::Power(_)) {
            return self.rest();
        }
        let slip = bus.frame - self.speed.x;
        let (i1, torque, y1) = if bus.online {
            (self.stator_current(bus.v), self.electrical_torque(bus.v), self.z1.inv())
        } else {
            (ZERO, 0.0, ZERO)
        };
        let linkage = J * (self.spec.stator.im + self.spec.xm - self.z1.im);
        let turning = -J * pass.wb * slip;
        self.emf.step(
            pass,
            turning * self.emf.x - (self.emf.x - linkage * i1) / self.t0,
            turning - (1.0 + linkage * y1) / self.t0,
        );
        // A load stops the rotor but does not turn it backwards, and a brake holds a runaway.
        let accelerating = (torque - self.load_torque(slip, bus.frame)) / (2.0 * self.spec.h);
        self.speed.step_within(pass, accelerating, 0.0, (0.0, 2.0));
    }

    fn turn(&mut self, angle: f64) {
        self.emf.x *= Complex::cis(angle);
    }

    fn speed(&self) -> Option<f64> {
        None
    }

    fn drawn_pu(&self, v: &Abc, _current: &Abc, frame: f64) -> f64 {
        -self.electrical_torque(v) * (1.0 - (frame - self.speed.x))
    }
}
