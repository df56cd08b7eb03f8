//! What stands between a command and its device: a resolution, a queue and a delay.

use std::time::Duration;

use crate::signals::{SignalId, Signals};

/// The way of one command to a device of equal units, which are told one by one.
#[derive(Clone, Debug)]
pub struct ActuatorSpec {
    /// Unique name.
    pub name: String,
    /// The element and the quantity of its command.
    pub command: (String, String),
    /// The device takes the nearest whole number of this.
    pub resolution: Option<f64>,
    /// How many units there are.
    pub units: u32,
    /// The time that it takes to tell one.
    pub command_time: Duration,
    /// The time until a unit that has been told does it.
    pub response_time: Duration,
}

pub(crate) struct Actuator {
    spec: ActuatorSpec,
    command: SignalId,
    applied: SignalId,
    commanded: f64,
    /// The change that is under way: its two values, and when it began.
    change: (f64, f64, Duration),
}

impl Actuator {
    /// Returns `None` if there is no such command; the scenario's reader reports that.
    pub(crate) fn new(spec: &ActuatorSpec, signals: &mut Signals) -> Option<Self> {
        let command = signals.find(&spec.command.0, &spec.command.1)?;
        let initial = signals[command];
        let applied = signals.declare(&spec.name).state(&format!("applied_{}", spec.command.1), initial);
        Some(Self {
            spec: spec.clone(),
            command,
            applied,
            commanded: initial,
            change: (initial, initial, Duration::ZERO),
        })
    }

    /// The mean over the units, and over `span` from `now`.
    fn mean(&self, now: Duration, span: Duration) -> f64 {
        let (ActuatorSpec { units, command_time, response_time, .. }, (from, to, began)) =
            (&self.spec, self.change);
        let done_at = |unit: u32| began + *command_time * unit + *response_time;
        if now >= done_at(*units) {
            return to;
        }
        let done = |unit: u32| (now + span).saturating_sub(done_at(unit)).div_duration_f64(span).min(1.0);
        from + (to - from) * (1..=*units).map(done).sum::<f64>() / f64::from(*units)
    }

    /// Puts what the device gets in this step in the place of its command.
    pub(crate) fn begin(&mut self, now: Duration, step: Duration, signals: &mut Signals) {
        self.commanded = signals[self.command];
        let wanted =
            self.spec.resolution.map_or(self.commanded, |size| size * (self.commanded / size).round());
        if wanted != self.change.1 {
            self.change = (self.mean(now, Duration::from_nanos(1)), wanted, now);
        }
        let applied = self.mean(now, step);
        signals.set(self.applied, applied);
        signals.set(self.command, applied);
    }

    /// Puts the command back, unless the plant has written another.
    pub(crate) fn end(&self, signals: &mut Signals) {
        if signals[self.command] == signals[self.applied] {
            signals.set(self.command, self.commanded);
        }
    }
}
