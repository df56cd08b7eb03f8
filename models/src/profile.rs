//! Time series that hold each value until the next.

use std::time::Duration;

/// A staircase over scenario time. The last value holds from its time on.
#[derive(Clone, Debug)]
pub struct Profile {
    name: String,
    starts: Vec<Duration>,
    values: Vec<f64>,
    period: Option<Duration>,
}

impl Profile {
    /// Takes `(start, value)` rows in rising time. With a `period`, the profile repeats.
    /// Returns `None` unless the first row is at time zero and the period is above zero.
    pub fn new(name: &str, rows: &[(Duration, f64)], period: Option<Duration>) -> Option<Self> {
        let valid = rows.first()?.0.is_zero()
            && rows.is_sorted_by(|earlier, later| earlier.0 < later.0)
            && period != Some(Duration::ZERO);
        let (starts, values) = rows.iter().copied().unzip();
        valid.then(|| Self { name: name.to_owned(), starts, values, period })
    }

    /// The name it has in its scenario.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The lowest value.
    pub fn lowest(&self) -> f64 {
        self.values.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The highest value.
    pub fn highest(&self) -> f64 {
        self.values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
    }

    /// The mean over `span` from `from`, or the value at `from` if the span is zero.
    pub fn mean(&self, from: Duration, span: Duration) -> f64 {
        let (first, held) = self.stair(from);
        if held >= span {
            return first;
        }
        let (mut covered, mut area) = (Duration::ZERO, 0.0);
        while covered < span {
            let (value, held) = self.stair(from + covered);
            let width = held.min(span - covered);
            area += value * width.as_secs_f64();
            covered += width;
        }
        area / span.as_secs_f64()
    }

    /// The value at `time`, and how much longer it holds.
    fn stair(&self, time: Duration) -> (f64, Duration) {
        let time =
            self.period.map_or(time, |period| Duration::from_nanos_u128(time.as_nanos() % period.as_nanos()));
        let next = self.starts.partition_point(|&start| start <= time);
        let end = self.starts.get(next).copied().unwrap_or(Duration::MAX);
        (self.values[next - 1], end.min(self.period.unwrap_or(Duration::MAX)) - time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn s(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    #[test]
    fn mean_weights_each_stair_by_its_overlap() {
        let profile = Profile::new("p", &[(s(0), 1.0), (s(10), 4.0)], None).unwrap();
        assert_eq!(profile.mean(s(10), s(0)), 4.0);
        assert_eq!(profile.mean(s(0), s(10)), 1.0);
        assert_eq!(profile.mean(s(8), s(6)), 3.0);
    }

    #[test]
    fn a_period_wraps() {
        let profile = Profile::new("p", &[(s(0), 1.0), (s(10), 4.0)], Some(s(20))).unwrap();
        assert_eq!(profile.mean(s(41), s(1)), 1.0);
        assert_eq!(profile.mean(s(15), s(10)), 2.5);
    }

    #[test]
    fn rows_must_start_at_zero_and_rise() {
        assert!(Profile::new("p", &[], None).is_none());
        assert!(Profile::new("p", &[(s(1), 1.0)], None).is_none());
        assert!(Profile::new("p", &[(s(0), 1.0), (s(0), 1.0)], None).is_none());
    }
}
