//! A balanced voltage of set size and frequency behind a short-circuit impedance.

use super::Coupling;
use crate::dynamics::{Bus, Dynamics, Pass, State};
use crate::flow::{Balance, Response};
use crate::phasor::{Abc, Block, Complex, POSITIVE, from_sequences, power};
use crate::unit::{Drive, Terminal};

/// A connection to a grid that is large beside the microgrid.
#[derive(Clone, Debug)]
pub struct StiffSpec {
    /// Angle of phase a.
    pub angle_deg: f64,
    /// Positive- and negative-sequence impedance, on the unit's kVA.
    pub z1_pu: Complex,
    /// Zero-sequence impedance, on the unit's kVA.
    pub z0_pu: Complex,
}

impl StiffSpec {
    /// The short-circuit impedance among the phases.
    pub fn impedance(&self) -> Block {
        from_sequences(self.z0_pu, self.z1_pu, self.z1_pu)
    }
}

pub(super) struct Stiff {
    y: Block,
    v_pu: f64,
    speed: f64,
    angle: State,
}

impl Stiff {
    pub(super) fn new(spec: &StiffSpec) -> Self {
        let mut angle = State::new("angle");
        angle.x = spec.angle_deg.to_radians();
        Self {
            y: from_sequences(spec.z0_pu.inv(), spec.z1_pu.inv(), spec.z1_pu.inv()),
            v_pu: 0.0,
            speed: 1.0,
            angle,
        }
    }

    fn emf(&self) -> Abc {
        POSITIVE * (Complex::cis(self.angle.x) * self.v_pu)
    }
}

impl Coupling for Stiff {
    fn prepare(&mut self, drive: &Drive, _last: &Terminal) {
        (self.v_pu, self.speed) = (drive.setpoint.v_pu, drive.duty.speed);
    }

    fn response(&self) -> Response {
        Response::Stiff { speed: self.speed }
    }

    fn current(&self, v: &Abc, _own: Complex, _balance: &Balance) -> Abc {
        self.y * (self.emf() - v)
    }
}

impl Dynamics for Stiff {
    fn adopt(&mut self, _v: &Abc, _own: Complex, _balance: &Balance) {}

    fn admittance(&self) -> Block {
        self.y
    }

    fn norton(&self, _v: &Abc) -> Abc {
        self.y * self.emf()
    }

    fn integrate(&mut self, pass: &mut Pass, bus: &Bus) {
        self.angle.step(pass, pass.wb * (self.speed - bus.frame), 0.0);
    }

    fn turn(&mut self, angle: f64) {
        self.angle.x += angle;
    }

    fn speed(&self) -> Option<f64> {
        Some(self.speed)
    }

    fn drawn_pu(&self, v: &Abc, current: &Abc, _frame: f64) -> f64 {
        power(v, current).re
    }
}
