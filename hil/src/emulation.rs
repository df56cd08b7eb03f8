//! The part of an emulated device that is the same on every wire. It does no I/O.

use std::ops::Range;
use std::time::Duration;

use crate::Profile;

/// The behaviour of an emulated device.
pub trait Device: Send {
    /// Runs on to `time` with its old setpoints, then takes these.
    fn command(&mut self, time: Duration, setpoints: &[f64]);

    /// Its present readings.
    fn measure(&self) -> Vec<f64>;
}

/// A device on a wire that can be cut.
pub struct Emulation {
    pub(crate) profile: &'static Profile,
    device: Box<dyn Device>,
    cut: Option<Range<Duration>>,
    revert_after: Duration,
    last_heard: Duration,
    orphaned: bool,
}

impl Emulation {
    /// Requests timed within `cut` are lost. The device then goes to its safe state
    /// `revert_after` the last one that it heard.
    pub fn new(
        profile: &'static Profile,
        device: Box<dyn Device>,
        cut: Option<Range<Duration>>,
        revert_after: Duration,
    ) -> Self {
        Self { profile, device, cut, revert_after, last_heard: Duration::ZERO, orphaned: false }
    }

    /// Returns false if the request is lost, and so must go unanswered.
    pub(crate) fn hear(&mut self, time: Duration, setpoints: &[f64]) -> bool {
        if self.cut.as_ref().is_some_and(|cut| cut.contains(&time)) {
            self.orphaned = true;
            return false;
        }
        let reverts_at = self.last_heard.saturating_add(self.revert_after);
        if std::mem::take(&mut self.orphaned) && reverts_at < time {
            self.device.command(reverts_at, &vec![0.0; setpoints.len()]);
        }
        self.device.command(time, setpoints);
        self.last_heard = time;
        true
    }

    pub(crate) fn last_heard(&self) -> Duration {
        self.last_heard
    }

    pub(crate) fn measure(&self) -> Vec<f64> {
        self.device.measure()
    }
}
