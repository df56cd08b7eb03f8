//! A synchronous machine with its governor and exciter.

mod controls;
mod machine;

pub use controls::{ExciterSpec, GovernorSpec};
pub use machine::MachineSpec;

use std::f64::consts::TAU;

use super::{Alarm, Coupling, unbalance_admittance};
use crate::dynamics::{Bus, Dynamics, Pass};
use crate::flow::{Balance, Response};
use crate::network::SyncCheck;
use crate::phasor::{
    Abc, Block, Complex, ONE, POSITIVE, ZERO, from_sequences, magnitude, negative, positive, power,
};
use crate::signals::{Declare, SignalId, Signals};
use crate::solution::DEAD_BELOW_PU;
use crate::source::Spin;
use crate::unit::{Drive, Setpoint, Terminal};
use controls::{Exciter, Governor};
use machine::Machine;

/// How much faster than the bus a machine runs while it synchronises.
const SLIP_HZ: f64 = 0.05;

/// A genset's electrical side and its controls.
#[derive(Clone, Debug)]
pub struct SynchronousSpec {
    /// The machine.
    pub machine: MachineSpec,
    /// The governor.
    pub governor: GovernorSpec,
    /// The exciter.
    pub exciter: ExciterSpec,
    /// It trips outside these speeds.
    pub speed_limits: (f64, f64),
}

pub(super) struct Synchronous {
    machine: Machine,
    governor: Governor,
    exciter: Exciter,
    speed_limits: (f64, f64),
    /// The governor's upper limit in cool air.
    most_torque: f64,
    kva: f64,
    y1: Complex,
    /// Admittance to the zero and the negative sequence.
    y_unbalance: Block,
    /// Braking torque per square of the negative-sequence voltage.
    braking: f64,
    spin: Spin,
    isochronous: bool,
    setpoint: Option<Setpoint>,
    p_ref: f64,
    v_ref: f64,
    /// Until the first solution the setpoints hold at the terminals; the references follow from it.
    settled: bool,
    /// Whether the states are those of a running machine.
    is_running: bool,
    efd_pu: SignalId,
    tm_pu: SignalId,
}

impl Synchronous {
    pub(super) fn new(spec: &SynchronousSpec, kva: f64, declare: &mut Declare) -> Self {
        let MachineSpec { ra, xpp, r2, x0, .. } = spec.machine;
        let y2 = Complex::new(r2, xpp).inv();
        Self {
            machine: Machine::new(&spec.machine),
            governor: Governor::new(&spec.governor),
            exciter: Exciter::new(&spec.exciter),
            speed_limits: spec.speed_limits,
            most_torque: spec.governor.limits.1,
            kva,
            y1: Complex::new(ra, xpp).inv(),
            y_unbalance: unbalance_admittance(x0.map(|x0| Complex::new(ra, x0).inv()), y2),
            braking: (r2 - ra) * y2.norm_sqr(),
            spin: Spin::Idle(0.0),
            isochronous: false,
            setpoint: None,
            p_ref: 0.0,
            v_ref: 0.0,
            settled: false,
            is_running: false,
            efd_pu: declare.output("efd_pu"),
            tm_pu: declare.output("tm_pu"),
        }
    }

    /// Electrical torque: air-gap power, with the braking of the negative sequence.
    fn electrical_torque(&self, v: &Abc, i1: Complex) -> f64 {
        (positive(v) * i1.conj()).re
            + self.machine.spec.ra * i1.norm_sqr()
            + self.braking * negative(v).norm_sqr()
    }

    /// The engine's torque in a steady state.
    fn settled_torque(&self, v: &Abc, i1: Complex, speed: f64) -> f64 {
        self.electrical_torque(v, i1) + self.machine.spec.d * (speed - 1.0)
    }

    /// The torque that the island's isochronous units share, if this is one of them.
    fn common_torque(&self, island: Option<f64>) -> Option<f64> {
        island.filter(|_| self.isochronous)
    }

    /// What the exciter compares with its reference: `|V1| + kq Q`.
    fn sensed_voltage(&self, v1: Complex, i1: Complex) -> f64 {
        magnitude(v1) + self.exciter.spec.q_droop * (v1 * i1.conj()).im
    }

    /// The states of a machine that runs with its breaker open.
    fn run_unloaded(&mut self, v1: Complex, speed: f64) {
        self.machine.hold(v1, ZERO, speed);
        self.governor.hold(0.0);
        self.governor.integral.x = 0.0;
        self.exciter.hold(magnitude(v1) / self.exciter.spec.gain, magnitude(v1));
        self.is_running = true;
    }
}

impl Coupling for Synchronous {
    /// Chooses the references so that the machine sits on its setpoints if the grid lets it.
    fn prepare(&mut self, drive: &Drive, _last: &Terminal) {
        (self.spin, self.isochronous) = (drive.duty.spin, drive.duty.isochronous);
        self.governor.spec.limits.1 = self.most_torque * drive.duty.ceiling;
        if !self.isochronous {
            self.governor.integral.x = 0.0;
        }
        if matches!(self.spin, Spin::Idle(_)) {
            self.rest();
        }
        if self.setpoint.replace(drive.setpoint) == Some(drive.setpoint) {
            return;
        }
        let Setpoint { p_kw, q_kvar, v_pu } = drive.setpoint;
        let v1 = Complex::from(v_pu.max(0.1));
        let i1 = Complex::new(p_kw, -q_kvar) / self.kva / v1;
        self.p_ref = p_kw / self.kva;
        self.v_ref = self.sensed_voltage(v1, i1);
        if self.settled {
            self.p_ref += self.machine.spec.ra * i1.norm_sqr();
            self.v_ref += self.machine.spec.field_voltage(v1, i1) / self.exciter.spec.gain;
        }
        // Beyond the limit, a reference would only open a band of speeds in which nothing answers.
        self.p_ref = self.p_ref.min(self.governor.spec.limits.1);
    }

    fn response(&self) -> Response {
        let GovernorSpec { droop, limits: (low, high), .. } = self.governor.spec;
        Response::Droop {
            kw_per_speed: self.kva / droop,
            set_kw: self.p_ref * self.kva,
            limits_kw: (low * self.kva, high * self.kva),
            isochronous_kva: self.isochronous.then_some(self.kva),
        }
    }

    fn current(&self, v: &Abc, own: Complex, _balance: &Balance) -> Abc {
        POSITIVE * own - self.y_unbalance * v
    }

    fn mismatch(&self, v: &Abc, own: Complex, balance: &Balance) -> Complex {
        let (v1, common) = (positive(v), self.common_torque(balance.isochronous_torque));
        let (torque, field) =
            (self.settled_torque(v, own, balance.speed), self.machine.spec.field_voltage(v1, own));
        let wanted = common.unwrap_or(self.p_ref) + (1.0 - balance.speed) / self.governor.spec.droop;
        let mut voltage_error = self.sensed_voltage(v1, own) - self.v_ref;
        let mut governed = torque;
        if self.settled {
            voltage_error += field / self.exciter.spec.gain;
        } else if common.is_none() {
            governed = power(v, &self.current(v, own, balance)).re;
        }
        // Each is zero either on its control law within the limits, or on a limit. Clamping the
        // mismatch, not the law, keeps Newton's method off the flat parts of a high-gain exciter.
        let within =
            |error: f64, value: f64, (low, high): (f64, f64)| error.min(value - low).max(value - high);
        Complex::new(
            within(governed - wanted, torque, self.governor.spec.limits),
            within(voltage_error, field, self.exciter.spec.limits),
        )
    }

    fn settle(&mut self, v: &Abc, own: Complex, balance: &Balance) {
        self.settled = true;
        if self.spin == Spin::Loaded && balance.is_live() {
            self.p_ref +=
                self.settled_torque(v, own, balance.speed) - power(v, &self.current(v, own, balance)).re;
            self.v_ref += self.machine.spec.field_voltage(positive(v), own) / self.exciter.spec.gain;
        } else {
            self.setpoint = None;
        }
    }

    fn supervise(&mut self, _seconds: f64, last: &Terminal) -> Option<Alarm> {
        let speed = Some(self.machine.speed.x).filter(|_| last.online)?;
        let cause = if speed < self.speed_limits.0 {
            Some("under-speed")
        } else {
            (speed > self.speed_limits.1).then_some("over-speed")
        };
        cause.map(Alarm::Trips)
    }

    fn publish(&self, signals: &mut Signals) {
        signals.set(self.efd_pu, self.exciter.field.x);
        signals.set(self.tm_pu, self.governor.torque());
    }
}

impl Dynamics for Synchronous {
    fn adopt(&mut self, v: &Abc, own: Complex, balance: &Balance) {
        let (v1, torque) = (positive(v), self.settled_torque(v, own, balance.speed));
        self.machine.hold(v1, own, balance.speed);
        self.governor.hold(torque);
        self.governor.integral.x =
            self.common_torque(balance.isochronous_torque).map_or(0.0, |common| common - self.p_ref);
        self.exciter
            .hold(self.v_ref - self.sensed_voltage(v1, own), self.machine.spec.field_voltage(v1, own));
        self.is_running = true;
    }

    fn rest(&mut self) {
        self.is_running = false;
        self.machine.speed.x = if let Spin::Idle(speed) = self.spin { speed } else { 1.0 };
        self.governor.hold(0.0);
        self.exciter.hold(0.0, 0.0);
    }

    fn engage(&mut self, v: &Abc, speed: f64) {
        if !self.is_running {
            self.run_unloaded(
                Some(positive(v)).filter(|&v1| magnitude(v1) > DEAD_BELOW_PU).unwrap_or(ONE),
                speed,
            );
        }
    }

    fn admittance(&self) -> Block {
        self.y_unbalance + from_sequences(ZERO, self.y1, ZERO)
    }

    fn norton(&self, _v: &Abc) -> Abc {
        POSITIVE * (self.y1 * self.machine.emf)
    }

    fn integrate(&mut self, pass: &mut Pass, bus: &Bus) {
        if !bus.online && self.spin != Spin::Synchronising {
            return;
        }
        if !self.is_running {
            self.run_unloaded(ONE, 1.0);
        }
        let (emf, speed, bus_v1) = (self.machine.emf, self.machine.speed.x, positive(bus.v));
        let (engine_torque, field) = (self.governor.torque(), self.exciter.field.x);
        if bus.online {
            let i1 = self.y1 * (emf - bus_v1);
            let common = self.common_torque(bus.isochronous_torque);
            self.governor.integrate(pass, self.p_ref, 1.0 - speed, common);
            self.exciter.integrate(pass, self.v_ref - self.sensed_voltage(bus_v1, i1));
            let accelerating = engine_torque - self.electrical_torque(bus.v, i1);
            self.machine.integrate(pass, i1, field, accelerating, bus.frame);
        } else {
            let bus_v_pu = Some(magnitude(bus_v1)).filter(|&v_pu| v_pu > DEAD_BELOW_PU).unwrap_or(1.0);
            self.governor.integrate(pass, 0.0, bus.frame + SLIP_HZ * TAU / pass.wb - speed, None);
            self.exciter.integrate(pass, bus_v_pu * (1.0 + 1.0 / self.exciter.spec.gain) - magnitude(emf));
            self.machine.integrate(pass, ZERO, field, engine_torque, bus.frame);
        }
    }

    fn turn(&mut self, angle: f64) {
        self.machine.turn(angle);
    }

    fn speed(&self) -> Option<f64> {
        Some(self.machine.speed.x)
    }

    fn inertia_s(&self) -> f64 {
        self.machine.spec.h
    }

    fn swing_rate(&self, wb: f64) -> f64 {
        (wb / (2.0 * self.machine.spec.h * self.machine.spec.xpp)).sqrt()
    }

    fn isochronous_torque(&self) -> Option<f64> {
        self.isochronous.then_some(self.governor.valve.x)
    }

    fn is_in_step(&self, v: &Abc, speed: f64, nominal_hz: f64) -> Option<bool> {
        if !self.is_running || self.spin != Spin::Synchronising {
            return Some(false);
        }
        let (v1, emf) = (positive(v), self.machine.emf);
        let slip_hz = (self.machine.speed.x - speed) * nominal_hz;
        Some(
            speed == 0.0
                || SyncCheck::default().allows(
                    slip_hz,
                    magnitude(emf) - magnitude(v1),
                    (emf * v1.conj()).arg(),
                ),
        )
    }

    fn drawn_pu(&self, _v: &Abc, _current: &Abc, _frame: f64) -> f64 {
        self.governor.torque()
    }
}
