//! What a utility asks for a while: a price, or a limit.

use std::ops::Range;
use std::time::Duration;

/// Limits at the connection to the utility, and on every voltage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limit {
    /// The most that is bought.
    pub import_kw: f64,
    /// The most that is sold.
    pub export_kw: f64,
    /// The most apparent power.
    pub kva: f64,
    /// The lowest voltage.
    pub v_min_pu: f64,
}

impl Limit {
    /// No limit at all.
    pub const NONE: Self =
        Self { import_kw: f64::INFINITY, export_kw: f64::INFINITY, kva: f64::INFINITY, v_min_pu: 0.0 };
}

/// Each with its times on the profiles' clock.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GridEvents {
    /// Prices per kWh. Where they overlap, the earlier in the list holds.
    pub prices: Vec<(Range<Duration>, f64)>,
    /// Where these overlap, all hold.
    pub limits: Vec<(Range<Duration>, Limit)>,
}

impl GridEvents {
    /// What holds in any part of `span`.
    pub(crate) fn limit(&self, span: &Range<Duration>) -> Limit {
        let touching = self.limits.iter().filter(|(own, _)| own.start < span.end && span.start < own.end);
        touching.fold(Limit::NONE, |all, (_, limit)| Limit {
            import_kw: all.import_kw.min(limit.import_kw),
            export_kw: all.export_kw.min(limit.export_kw),
            kva: all.kva.min(limit.kva),
            v_min_pu: all.v_min_pu.max(limit.v_min_pu),
        })
    }

    /// The mean over `span`, with the `usual` price where there is no other.
    pub(crate) fn price(&self, span: &Range<Duration>, usual: f64) -> f64 {
        let (mut time, mut mean) = (span.start, 0.0);
        while time < span.end {
            let edges = self.prices.iter().flat_map(|(own, _)| [own.start, own.end]);
            let until = edges.filter(|&edge| edge > time).fold(span.end, Duration::min);
            let price =
                self.prices.iter().find(|(own, _)| own.contains(&time)).map_or(usual, |event| event.1);
            mean += price * (until - time).div_duration_f64(span.end - span.start);
            time = until;
        }
        mean
    }

    /// Those that are not over at `time`.
    pub(crate) fn after(&self, time: Duration) -> Self {
        let mut left = self.clone();
        left.prices.retain(|(own, _)| own.end > time);
        left.limits.retain(|(own, _)| own.end > time);
        left
    }
}
