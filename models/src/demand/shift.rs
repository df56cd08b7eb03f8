//! Demand that is brought forward or put off on command, with its running balance.

use super::{Demand, Moment};
use crate::signals::{Declare, SignalId, Signals};

pub(super) struct Shift {
    most_kw: f64,
    asked_kw: f64,
    p_kw: SignalId,
    balance_kwh: SignalId,
    p_set_kw: SignalId,
}

impl Shift {
    pub(super) fn new(most_kw: f64, declare: &mut Declare) -> Self {
        Self {
            most_kw,
            asked_kw: 0.0,
            p_kw: declare.output("p_kw"),
            balance_kwh: declare.output("balance_kwh"),
            p_set_kw: declare.command("p_set_kw", 0.0),
        }
    }
}

impl Demand for Shift {
    fn advance(&mut self, _: &Moment, signals: &mut Signals) -> f64 {
        self.asked_kw = signals[self.p_set_kw].min(self.most_kw).max(-self.most_kw);
        if self.most_kw > 0.0 { self.asked_kw / self.most_kw } else { 0.0 }
    }

    fn integrate(&mut self, fed: f64, hours: f64, signals: &mut Signals) {
        signals.set(self.p_kw, fed * self.asked_kw);
        signals.add(self.balance_kwh, fed * self.asked_kw * hours);
    }
}
