//! Holding simulated time to wall time.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::spread::{Figures, Spread};
use crate::input::Range;

/// A long sleep is taken in pieces, so that an interrupt is noticed.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Pace {
    /// Strict lockstep: as fast as the slowest party, and repeatable.
    Max,
    /// This many simulated seconds in each second of wall time.
    Times(f64),
}

impl Pace {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let speeds = Range::within(0.001, 1e6);
        match text.to_lowercase().as_str() {
            "max" => Ok(Self::Max),
            "realtime" => Ok(Self::Times(1.0)),
            text => {
                let speed = text.strip_suffix('x').and_then(|speed| speeds.parse(speed).ok());
                speed
                    .map(Self::Times)
                    .ok_or_else(|| format!("expected max, realtime, or a multiple such as 60x ({speeds})"))
            }
        }
    }
}

impl fmt::Display for Pace {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Max => f.write_str("max"),
            Self::Times(1.0) => f.write_str("realtime"),
            Self::Times(speed) => write!(f, "{speed}x"),
        }
    }
}

#[derive(Serialize)]
pub(super) struct PacingSummary {
    /// Steps that ended after the next was due.
    pub(super) overruns: u64,
    pub(super) lateness_us: Figures,
}

/// Deadlines are absolute, so a late step does not delay the later ones: the plant catches up.
pub(super) struct Pacer {
    pub(super) pace: Pace,
    began: Instant,
    lateness: Spread,
    overruns: u64,
}

impl Pacer {
    pub(super) fn start(pace: Pace) -> Self {
        Self { pace, lateness: Spread::default(), overruns: 0, began: Instant::now() }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    /// Sleeps until simulated `time` is due, or `stop` is set.
    pub(super) fn wait_for(&mut self, time: Duration, stop: &AtomicBool) {
        let Pace::Times(speed) = self.pace else { return };
        let due = time.div_f64(speed);
        self.overruns += u64::from(self.elapsed() > due);
        while let Some(left) = due.checked_sub(self.elapsed()) {
            if stop.load(Ordering::Relaxed) {
                return;
            }
            std::thread::sleep(left.min(LONGEST_SLEEP));
        }
        self.lateness.add(self.elapsed().saturating_sub(due));
    }

    pub(super) fn summary(&self) -> Option<PacingSummary> {
        (self.pace != Pace::Max).then(|| PacingSummary {
            overruns: self.overruns,
            lateness_us: self.lateness.figures(Duration::from_micros(1)),
        })
    }
}
