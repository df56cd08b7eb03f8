//! A mechanical load on an induction machine's shaft.

use super::{Duty, Source, Surroundings, Tank};
use crate::signals::{Declare, SignalId, Signals};

/// What a motor drives.
#[derive(Clone, Debug)]
pub struct ShaftSpec {
    /// Its torque at nominal speed, on the machine's kVA. A negative one drives the machine.
    pub torque_pu: f64,
    /// Whether the motor runs at the start.
    pub initially_on: bool,
}

pub(super) struct Shaft {
    torque_pu: f64,
    running: bool,
    run: SignalId,
    torque_set_pu: SignalId,
    on: SignalId,
}

impl Shaft {
    pub(super) fn new(spec: &ShaftSpec, declare: &mut Declare) -> Self {
        Self {
            torque_pu: spec.torque_pu,
            running: spec.initially_on,
            run: declare.command("run", spec.initially_on.into()),
            torque_set_pu: declare.command("torque_set_pu", spec.torque_pu),
            on: declare.output("on"),
        }
    }
}

impl Source for Shaft {
    fn advance(&mut self, signals: &Signals, _: &Surroundings) {
        (self.running, self.torque_pu) = (signals.flag(self.run), signals[self.torque_set_pu]);
    }

    fn duty(&self) -> Duty {
        Duty { torque_pu: Some(self.torque_pu), ..Duty::default() }
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        self.running.then_some((f64::NEG_INFINITY, f64::INFINITY))
    }

    fn publish(&self, signals: &mut Signals) {
        signals.set_flag(self.on, self.running);
    }
}
