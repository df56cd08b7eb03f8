//! The distribution of a duration, in constant memory.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

const LONGEST_NS: u64 = 86_400 * 1_000_000_000;

/// Percentiles are good to three digits; the mean and the maximum are exact.
pub(super) struct Spread {
    histogram: Histogram<u64>,
    sum: Duration,
    max: Duration,
}

#[derive(Default, Serialize)]
pub(super) struct Figures {
    pub(super) mean: f64,
    pub(super) p50: f64,
    pub(super) p99: f64,
    pub(super) max: f64,
}

impl Default for Spread {
    fn default() -> Self {
        let histogram = Histogram::new_with_max(LONGEST_NS, 3).expect("these bounds are valid");
        Self { histogram, sum: Duration::ZERO, max: Duration::ZERO }
    }
}

impl Spread {
    pub(super) fn add(&mut self, duration: Duration) {
        self.histogram.saturating_record(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX));
        self.sum = self.sum.saturating_add(duration);
        self.max = self.max.max(duration);
    }

    pub(super) fn count(&self) -> u64 {
        self.histogram.len()
    }

    pub(super) fn sum(&self) -> Duration {
        self.sum
    }

    /// In multiples of `unit`.
    pub(super) fn figures(&self, unit: Duration) -> Figures {
        let quantile = |share: f64| {
            Duration::from_nanos(self.histogram.value_at_quantile(share)).min(self.max).div_duration_f64(unit)
        };
        Figures {
            mean: self.sum.div_duration_f64(unit) / self.count().max(1) as f64,
            p50: quantile(0.5),
            p99: quantile(0.99),
            max: self.max.div_duration_f64(unit),
        }
    }
}
