//! Holding simulated time to wall time.

use std::fmt;
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use gridloop_models::seconds;
use serde::Serialize;
use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

use super::spread::{Figures, Spread};
use crate::input::Range;
use crate::scenario::{OnOverrun, Pacing};

/// A long sleep is taken in pieces, so that an interrupt is noticed; an operator's order cuts it short.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
const BIN_LIMITS_US: [u64; 11] = [10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Pace {
    /// Strict lockstep: as fast as the slowest party, and repeatable.
    #[default]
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
    /// Steps that did not have their own period of wall time.
    pub(super) overruns: u64,
    pub(super) lateness_us: Figures,
    /// The wall time that the run has given up.
    pub(super) slipped_s: f64,
    histogram: Vec<Bin>,
}

#[derive(Serialize)]
struct Bin {
    /// `None` for the last.
    below_us: Option<u64>,
    steps: u64,
}

/// Deadlines are absolute and monotonic, so a late step does not delay the later ones unless it slips.
pub(super) struct Pacer {
    pub(super) pace: Pace,
    settings: Pacing,
    step: Duration,
    began: Instant,
    /// The simulated time at which the present pace began, and the wall time at which that was due.
    origin: (Duration, Duration),
    /// The time that has been slept towards, and so was not late.
    awaited: Duration,
    slipped: Duration,
    lateness: Spread,
    bins: [u64; BIN_LIMITS_US.len() + 1],
    pub(super) overruns: u64,
}

impl Pacer {
    /// Call it on the thread that steps, after starting the others, which would inherit its settings.
    pub(super) fn start(pace: Pace, settings: Pacing, step: Duration, mut warn: impl FnMut(String)) -> Self {
        if let Some(id) =
            settings.cpu.filter(|&id| pace != Pace::Max && !core_affinity::set_for_current(CoreId { id }))
        {
            warn(format!("warning: cannot pin the plant to CPU {id}, so it runs on any"));
        }
        if let Some(priority) =
            settings.priority.filter(|&priority| pace != Pace::Max && !raise_priority(priority))
        {
            warn(format!(
                "warning: cannot take real-time priority {priority}, which needs CAP_SYS_NICE or `ulimit -r {priority}`; going on without"
            ));
        }
        Self {
            pace,
            settings,
            step,
            origin: Default::default(),
            awaited: Duration::ZERO,
            slipped: Duration::ZERO,
            lateness: Spread::default(),
            bins: Default::default(),
            overruns: 0,
            began: Instant::now(),
        }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    /// From simulated time `now` on.
    pub(super) fn set_pace(&mut self, pace: Pace, now: Duration) {
        (self.pace, self.origin) = (pace, (now, self.elapsed()));
    }

    /// Waits towards simulated `time`, and returns whether that is due. Fails if an overrun is to abort the run.
    pub(super) fn wait_towards(&mut self, time: Duration) -> Result<bool, String> {
        let (Pace::Times(speed), false) = (self.pace, time == self.origin.0) else { return Ok(true) };
        let due = self.origin.1 + (time - self.origin.0).div_f64(speed);
        let period = self.step.div_f64(speed).max(Duration::from_nanos(1));
        let came_late = std::mem::replace(&mut self.awaited, time) != time && self.elapsed() > due;
        if let Some(sleep) = due.checked_sub(self.elapsed() + self.settings.spin) {
            std::thread::park_timeout(sleep.min(LONGEST_SLEEP));
            if self.elapsed() + self.settings.spin < due {
                return Ok(false);
            }
        }
        while self.elapsed() < due {
            std::hint::spin_loop();
        }
        let late = self.elapsed().saturating_sub(due);
        self.lateness.add(late);
        self.bins[BIN_LIMITS_US.partition_point(|&limit| u128::from(limit) <= late.as_micros())] += 1;

        // A stall during the sleep costs the steps after this one, which catching up counts one by one.
        let lost = u64::from(came_late) + late.div_duration_f64(period) as u64;
        match self.settings.on_overrun {
            OnOverrun::CatchUp => self.overruns += u64::from(came_late),
            _ if lost == 0 => {}
            OnOverrun::Slip => {
                self.overruns += lost;
                self.slipped += late;
                self.origin.1 += late;
            }
            OnOverrun::Abort => {
                self.overruns += lost;
                let late_ms = 1000.0 * late.as_secs_f64();
                return Err(format!(
                    "the step to t = {} s was {late_ms:.3} ms late, and pacing.on_overrun is abort",
                    seconds(time)
                ));
            }
        }
        Ok(true)
    }

    pub(super) fn summary(&self) -> Option<PacingSummary> {
        let bin = |(index, &steps): (usize, &u64)| Bin { below_us: BIN_LIMITS_US.get(index).copied(), steps };
        (self.pace != Pace::Max || self.lateness.count() > 0).then(|| PacingSummary {
            overruns: self.overruns,
            lateness_us: self.lateness.figures(Duration::from_micros(1)),
            slipped_s: self.slipped.as_secs_f64(),
            histogram: self.bins.iter().enumerate().map(bin).collect(),
        })
    }
}

fn raise_priority(priority: u8) -> bool {
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    let raise = |priority| {
        thread_priority::set_thread_priority_and_policy(thread_priority::thread_native_id(), priority, policy)
            .is_ok()
    };
    ThreadPriority::try_from(priority).is_ok_and(raise)
}
