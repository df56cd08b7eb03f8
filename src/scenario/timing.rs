//! `[pacing]` and `[ems.delay]`: how a run meets the wall clock, and lateness that is put in on purpose.

use std::ops::Range;
use std::time::Duration;

use crate::input::Fields;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum OnOverrun {
    #[default]
    CatchUp,
    Slip,
    Abort,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pacing {
    pub(crate) on_overrun: OnOverrun,
    /// The wall time before each deadline that is spent spinning, not sleeping.
    pub(crate) spin: Duration,
    pub(crate) cpu: Option<usize>,
    /// A real-time priority.
    pub(crate) priority: Option<u8>,
}

/// Extra latency for the cycles that begin in some spans of time.
#[derive(Clone, Debug, Default)]
pub(crate) struct Delays(Vec<(Range<Duration>, Duration)>);

impl Pacing {
    pub(super) fn read(pacing: &Fields) -> Self {
        let policies =
            [("catch-up", OnOverrun::CatchUp), ("slip", OnOverrun::Slip), ("abort", OnOverrun::Abort)];
        Self {
            on_overrun: pacing.choice("on_overrun", &policies).or(OnOverrun::CatchUp),
            spin: pacing.delay("spin").or(Duration::ZERO),
            cpu: pacing.count("cpu", 0, 1023).optional().and_then(|cpu| cpu.try_into().ok()),
            priority: pacing
                .count("priority", 1, 99)
                .optional()
                .and_then(|priority| priority.try_into().ok()),
        }
    }
}

impl Delays {
    pub(super) fn read(ems: &Fields) -> Self {
        let read_one = |(_, delay): (&str, Fields)| {
            let at = delay.delay("at").or(Duration::ZERO);
            (
                at..delay.period("for").optional().map_or(Duration::MAX, |lasts| at + lasts),
                delay.period("by").required(),
            )
        };
        Self(ems.elements("delay").into_iter().map(read_one).collect())
    }

    pub(crate) fn at(&self, time: Duration) -> Duration {
        self.0.iter().filter(|(during, _)| during.contains(&time)).map(|(_, by)| *by).sum()
    }
}
