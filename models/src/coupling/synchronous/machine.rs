//! The sixth-order round-rotor machine, equal to the standard GENROU without saturation.
//!
//! Speed is taken as 1 in the stator, so torque equals power.

use crate::dynamics::{Angle, Pass, State};
use crate::phasor::{Block, Complex, J, ZERO, from_sequences, magnitude};

/// Per unit on the unit's kVA, and seconds. It needs `xl < xpp < xd1 < xd` and `xpp < xq1 <= xq`.
#[derive(Clone, Debug)]
pub struct MachineSpec {
    /// Inertia constant.
    pub h: f64,
    /// Damping: torque for each unit of speed off nominal.
    pub d: f64,
    /// Stator resistance.
    pub ra: f64,
    /// Stator leakage reactance.
    pub xl: f64,
    /// Direct-axis synchronous reactance.
    pub xd: f64,
    /// Quadrature-axis synchronous reactance.
    pub xq: f64,
    /// Direct-axis transient reactance.
    pub xd1: f64,
    /// Quadrature-axis transient reactance.
    pub xq1: f64,
    /// Subtransient reactance of both axes, and so the negative-sequence reactance.
    pub xpp: f64,
    /// Direct-axis transient open-circuit time constant.
    pub td10: f64,
    /// Quadrature-axis transient open-circuit time constant.
    pub tq10: f64,
    /// Direct-axis subtransient open-circuit time constant.
    pub td20: f64,
    /// Quadrature-axis subtransient open-circuit time constant.
    pub tq20: f64,
    /// Negative-sequence resistance.
    pub r2: f64,
    /// Zero-sequence reactance, or `None` if the neutral is not earthed.
    pub x0: Option<f64>,
}

impl MachineSpec {
    /// What it draws from the zero and the negative sequence, without its resistances, as plans have it.
    pub fn lossless_unbalance(&self) -> Block {
        from_sequences(self.x0.map_or(ZERO, |x0| (J * x0).inv()), ZERO, (J * self.xpp).inv())
    }

    /// The settled field voltage `Vq + ra Iq + xd Id`, with the q axis along `V + (ra + j xq) I`.
    pub(super) fn field_voltage(&self, v1: Complex, i1: Complex) -> f64 {
        let behind_xq = v1 + Complex::new(self.ra, self.xq) * i1;
        let length = magnitude(behind_xq).max(1e-12);
        let id = (J * i1 * behind_xq.conj()).re / length;
        length + (self.xd - self.xq) * id
    }
}

pub(super) struct Machine {
    pub(super) spec: MachineSpec,
    angle: Angle,
    pub(super) speed: State,
    eq: State,
    ed: State,
    pd: State,
    pq: State,
    /// The voltage behind the subtransient reactance.
    pub(super) emf: Complex,
}

impl Machine {
    pub(super) fn new(spec: &MachineSpec) -> Self {
        let [speed, eq, ed, pd, pq] =
            ["speed", "field flux", "q-axis transient flux", "d-axis damper flux", "q-axis damper flux"]
                .map(State::new);
        Self {
            spec: spec.clone(),
            angle: Angle::new("rotor angle"),
            speed,
            eq,
            ed,
            pd,
            pq,
            emf: Complex::ZERO,
        }
    }

    /// The steady state that gives `i1` into `v1`.
    pub(super) fn hold(&mut self, v1: Complex, i1: Complex, speed: f64) {
        let MachineSpec { ra, xl, xq, xd1, xq1, .. } = self.spec;
        let angle = (v1 + Complex::new(ra, xq) * i1).arg();
        self.angle.set(angle);
        let to_rotor = J * Complex::cis(angle).conj();
        let (vq, Complex { re: id, im: iq }) = ((to_rotor * v1).im, to_rotor * i1);
        self.speed.x = speed;
        self.eq.x = vq + ra * iq + xd1 * id;
        self.ed.x = (xq - xq1) * iq;
        self.pd.x = self.eq.x - (xd1 - xl) * id;
        self.pq.x = self.ed.x + (xq1 - xl) * iq;
        self.update_emf();
    }

    pub(super) fn turn(&mut self, angle: f64) {
        self.angle.turn(angle);
        self.update_emf();
    }

    fn update_emf(&mut self) {
        let MachineSpec { xl, xd1, xq1, xpp, .. } = self.spec;
        let (ad, aq) = ((xpp - xl) / (xd1 - xl), (xpp - xl) / (xq1 - xl));
        self.emf = self.angle.direction
            * Complex::new(
                ad * self.eq.x + (1.0 - ad) * self.pd.x,
                -(aq * self.ed.x + (1.0 - aq) * self.pq.x),
            );
    }

    /// `accelerating` is the engine's torque less the electrical one.
    pub(super) fn integrate(
        &mut self,
        pass: &mut Pass,
        i1: Complex,
        field: f64,
        accelerating: f64,
        frame: f64,
    ) {
        let MachineSpec { h, d, xl, xd, xq, xd1, xq1, xpp, td10, tq10, td20, tq20, .. } = self.spec;
        let Complex { re: id, im: iq } = J * i1 * self.angle.direction.conj();
        let (bd, bq) = ((xd1 - xpp) / (xd1 - xl).powi(2), (xq1 - xpp) / (xq1 - xl).powi(2));
        let ud = self.eq.x - self.pd.x - (xd1 - xl) * id;
        let uq = self.ed.x - self.pq.x + (xq1 - xl) * iq;
        let speed = self.speed.x;

        self.eq.step(pass, (field - self.eq.x - (xd - xd1) * (id + bd * ud)) / td10, 0.0);
        self.ed.step(pass, (-self.ed.x + (xq - xq1) * (iq - bq * uq)) / tq10, 0.0);
        self.pd.step(pass, ud / td20, -xd1 / (xpp * td20));
        self.pq.step(pass, uq / tq20, -xq1 / (xpp * tq20));
        self.speed.step(pass, (accelerating - d * (speed - 1.0)) / (2.0 * h), 0.0);
        self.angle.step(pass, speed - frame);
        self.update_emf();
    }
}
