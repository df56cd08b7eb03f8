//! The figures of devices and links, for the summary and the control room.

use std::collections::BTreeMap;

use serde::Serialize;

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Counts {
    /// Exchanges that brought readings.
    pub(crate) exchanges: u64,
    pub(crate) timeouts: u64,
    /// Failures other than timeouts.
    pub(crate) errors: u64,
    /// Exchanges that fell due while the one before was still under way.
    pub(crate) missed: u64,
    /// Exchanges in which the guard changed a setpoint.
    pub(in crate::run) limited: u64,
    /// Simulated time without usable readings.
    pub(in crate::run) down_s: f64,
}

impl Counts {
    /// The time without readings is the longer of the two.
    pub(super) fn add(&mut self, other: &Self) {
        self.exchanges += other.exchanges;
        self.timeouts += other.timeouts;
        self.errors += other.errors;
        self.missed += other.missed;
        self.limited += other.limited;
        self.down_s = self.down_s.max(other.down_s);
    }
}

#[derive(Serialize)]
pub(in crate::run) struct DeviceSummary {
    #[serde(flatten)]
    pub(in crate::run) counts: Counts,
    /// `untouched`, `confirmed` or `unconfirmed`.
    pub(in crate::run) safe_state: &'static str,
}

#[derive(Default, Serialize)]
pub(in crate::run) struct LinkSummary {
    pub(in crate::run) transport: &'static str,
    #[serde(flatten)]
    pub(in crate::run) counts: Counts,
    /// Answers that came after their timeout, and were dropped.
    pub(in crate::run) late_replies: u64,
    pub(in crate::run) devices: BTreeMap<String, DeviceSummary>,
}
