//! A scenario's events: commands that are given at set times.

use std::time::Duration;

use crate::event::Event;
use crate::signals::{SignalId, Signals};

/// One value for one command.
#[derive(Clone, Debug)]
pub struct Order {
    /// The element.
    pub element: String,
    /// Its command.
    pub command: String,
    /// The value.
    pub value: f64,
}

/// An event takes effect in the first step that begins at or after its time.
#[derive(Clone, Debug)]
pub struct EventSpec {
    /// Its name.
    pub name: String,
    /// When, since the start of the run.
    pub at: Duration,
    /// After how long the commands go back to what they were.
    pub lasts: Option<Duration>,
    /// What it commands.
    pub orders: Vec<Order>,
}

pub(crate) struct Schedule {
    /// Each beginning and each end, latest first. At one time, ends come before beginnings.
    due: Vec<(Duration, bool, usize)>,
    /// Each event's commands, with the values that they do not have now.
    values: Vec<Vec<(SignalId, f64)>>,
    lasts: Vec<Option<Duration>>,
}

impl Schedule {
    /// Orders for commands that do not exist are left out; the scenario's reader reports them.
    pub(crate) fn new(events: &[EventSpec], signals: &Signals) -> Self {
        let mut due = Vec::new();
        for (index, event) in events.iter().enumerate() {
            due.push((event.at, true, index));
            due.extend(event.lasts.map(|lasts| (event.at + lasts, false, index)));
        }
        due.sort_by(|a, b| b.cmp(a));
        let resolve = |order: &Order| Some((signals.find(&order.element, &order.command)?, order.value));
        Self {
            due,
            values: events.iter().map(|event| event.orders.iter().filter_map(resolve).collect()).collect(),
            lasts: events.iter().map(|event| event.lasts).collect(),
        }
    }

    /// Gives the commands that are due in the step from `now`.
    pub(crate) fn apply(
        &mut self,
        now: Duration,
        step: Duration,
        signals: &mut Signals,
        events: &mut Vec<Event>,
    ) {
        while let Some((_, begins, index)) = self.due.pop_if(|due| due.0 <= now) {
            // Stretched to a whole step, a fault of 100 ms would be another event altogether.
            if self.lasts[index].is_some_and(|lasts| lasts < step) {
                if begins {
                    events.push(Event::TooBrief(index));
                }
                continue;
            }
            for (id, value) in &mut self.values[index] {
                let replaced = signals[*id];
                signals.set(*id, std::mem::replace(value, replaced));
            }
            events.push(if begins { Event::Begins(index) } else { Event::Ends(index) });
        }
    }
}
