//! `[misbehaviour.NAME]`: what goes wrong with emulated devices, and when.

use std::time::Duration;

use crate::input::{Fields, Range};

const USUAL_RESTART: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default)]
pub(crate) struct Misbehaviour {
    pub(crate) devices: Vec<String>,
    pub(crate) during: std::ops::Range<Duration>,
    /// An answer takes `delay`, and up to `jitter` more.
    pub(crate) delay: Duration,
    pub(crate) jitter: Duration,
    /// The chances that an exchange is lost, and that it is damaged.
    pub(crate) loss: f64,
    pub(crate) corruption: f64,
    pub(crate) echoes: bool,
    pub(crate) freezes: bool,
    /// Of its power readings: their error as a share, and their step.
    pub(crate) error: f64,
    pub(crate) resolution_kw: Option<f64>,
    pub(crate) restarts: bool,
    pub(crate) unplugs: bool,
}

impl Misbehaviour {
    /// One that does nothing yet.
    pub(super) fn new(devices: Vec<String>, at: Duration, lasts: Option<Duration>) -> Self {
        Self {
            devices,
            during: at..lasts.map_or(Duration::MAX, |lasts| at.saturating_add(lasts)),
            ..Self::default()
        }
    }
}

/// `matching` gives the devices that a pattern stands for.
pub(super) fn read<'a>(
    root: &Fields,
    matching: impl Fn(&str) -> Result<Vec<&'a str>, String>,
) -> Vec<Misbehaviour> {
    let read_one = |(_, table): (&str, Fields)| {
        let devices = table
            .list("device", &matching)
            .map_or_else(|| matching("*").unwrap_or_default(), |found| found.concat());
        if table.keys().all(|key| ["device", "at", "for"].contains(&key)) {
            table.refuse_all(
                "does nothing; give it delay, jitter, loss_pct, corrupt_pct, echo, frozen, error_pct, resolution_kw, restart or unplug",
            );
        }
        let restarts = table.flag("restart").or(false);
        let lasts = table.period("for").optional().or(restarts.then_some(USUAL_RESTART));
        Misbehaviour {
            delay: table.delay("delay").or(Duration::ZERO),
            jitter: table.delay("jitter").or(Duration::ZERO),
            loss: table.percent("loss_pct", Range::PERCENT).or(0.0),
            corruption: table.percent("corrupt_pct", Range::PERCENT).or(0.0),
            echoes: table.flag("echo").or(false),
            freezes: table.flag("frozen").or(false),
            error: table.percent("error_pct", Range::within(-1e6, 1e6)).or(0.0),
            resolution_kw: table.number("resolution_kw", Range::POSITIVE).optional(),
            restarts,
            unplugs: table.flag("unplug").or(false),
            ..Misbehaviour::new(
                devices.into_iter().map(str::to_owned).collect(),
                table.delay("at").or(Duration::ZERO),
                lasts,
            )
        }
    };
    root.elements("misbehaviour").into_iter().map(read_one).collect()
}
