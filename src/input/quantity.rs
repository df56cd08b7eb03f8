//! Numbers with their allowed ranges, and durations.

use std::fmt;
use std::time::Duration;

/// Far above any real value, and far below where arithmetic on it could overflow.
const LARGEST: f64 = 1e12;
const LONGEST: Duration = Duration::from_secs(3660 * 86_400);

/// The values that a number may have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Range {
    low: f64,
    high: f64,
    low_allowed: bool,
}

impl Range {
    pub(crate) const ANY: Self = Self::within(-LARGEST, LARGEST);
    pub(crate) const NOT_NEGATIVE: Self = Self::within(0.0, LARGEST);
    pub(crate) const POSITIVE: Self = Self::above(0.0, LARGEST);
    pub(crate) const FRACTION: Self = Self::within(0.0, 1.0);
    pub(crate) const EFFICIENCY: Self = Self::above(0.0, 1.0);
    pub(crate) const PERCENT: Self = Self::within(0.0, 100.0);

    /// A limit that is NaN, because its own key was wrong, is no limit.
    pub(crate) const fn within(low: f64, high: f64) -> Self {
        Self { low: low.max(-LARGEST), high: high.min(LARGEST), low_allowed: true }
    }

    pub(crate) const fn above(low: f64, high: f64) -> Self {
        Self { low_allowed: false, ..Self::within(low, high) }
    }

    /// The least range that holds both.
    pub(crate) fn union(self, other: Self) -> Self {
        let lower =
            if (self.low, !self.low_allowed) <= (other.low, !other.low_allowed) { self } else { other };
        Self { high: self.high.max(other.high), ..lower }
    }

    /// Its limits, by their keywords in JSON Schema.
    pub(crate) fn limits(self) -> impl Iterator<Item = (&'static str, f64)> {
        let low = if self.low_allowed { "minimum" } else { "exclusiveMinimum" };
        [(low, self.low), ("maximum", self.high)].into_iter().filter(|(_, limit)| limit.abs() < LARGEST)
    }

    pub(crate) fn contains(self, number: f64) -> bool {
        number <= self.high && (number > self.low || (number == self.low && self.low_allowed))
    }

    /// Reads a number in this range, or says what is allowed.
    pub(crate) fn parse(self, text: &str) -> Result<f64, String> {
        let number =
            text.trim().replace('\u{2212}', "-").parse::<f64>().ok().filter(|number| number.is_finite());
        match number {
            None if text.contains(|letter: char| letter.is_ascii_digit())
                && text.contains([',', '%', '\'', ' ']) =>
            {
                Err(format!(
                    "is not a number; allowed: {self}, with a decimal point and without a unit or digit grouping"
                ))
            }
            None => Err(format!("is not a number; allowed: {self}")),
            Some(number) if number.abs() > LARGEST => {
                Err(format!("is too large; allowed: {self}, up to {LARGEST:e}"))
            }
            Some(number) if !self.contains(number) => Err(format!("is out of range; allowed: {self}")),
            Some(number) => Ok(number),
        }
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [low, high] = [self.low, self.high].map(show_number);
        match (self.low > -LARGEST, self.low_allowed, self.high < LARGEST) {
            (false, _, false) => write!(f, "any number"),
            (false, _, true) => write!(f, "at most {high}"),
            (true, true, false) => write!(f, "{low} or more"),
            (true, true, true) => write!(f, "{low} to {high}"),
            (true, false, false) => write!(f, "above {low}"),
            (true, false, true) => write!(f, "above {low}, up to {high}"),
        }
    }
}

/// Reads `5min`, `1h 30min`, or a clock time such as `17:50`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    let duration = if text.contains(':') {
        parse_clock(text)
    } else {
        humantime::parse_duration(&text.to_lowercase()).ok()
    };
    match duration {
        None => Err("is not a duration; write it with a unit, as in 10ms, 30s, 5min, 2h or 17:50".to_owned()),
        Some(duration) if duration > LONGEST => Err("is out of range; allowed: up to 10 years".to_owned()),
        Some(duration) => Ok(duration),
    }
}

fn parse_clock(text: &str) -> Option<Duration> {
    let parts: Vec<u64> =
        text.split(':').map(|part| part.parse::<u32>().ok().map(u64::from)).collect::<Option<_>>()?;
    match parts[..] {
        [hours, minutes @ ..60] => Some(Duration::from_secs(hours * 3600 + minutes * 60)),
        [hours, minutes @ ..60, seconds @ ..60] => {
            Some(Duration::from_secs(hours * 3600 + minutes * 60 + seconds))
        }
        _ => None,
    }
}

/// The shortest exact spelling that [`parse_duration`] reads back.
pub(crate) fn show_duration(duration: Duration) -> String {
    const UNITS: [(u128, &str); 5] = [
        (3_600_000_000_000, "h"),
        (60_000_000_000, "min"),
        (1_000_000_000, "s"),
        (1_000_000, "ms"),
        (1000, "us"),
    ];
    let nanos = duration.as_nanos();
    let (size, unit) = UNITS.into_iter().find(|(size, _)| nanos.is_multiple_of(*size)).unwrap_or((1, "ns"));
    if nanos == 0 { "0s".to_owned() } else { format!("{}{unit}", nanos / size) }
}

/// With up to eight significant digits.
pub(crate) fn show_number(value: f64) -> String {
    let rounded = format!("{value:.7e}").parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-5..1e12).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// `HH:MM:SS`, with hours that run on past 24.
pub(crate) fn show_clock(time: Duration) -> String {
    let seconds = time.as_secs();
    let millis =
        if time.subsec_nanos() == 0 { String::new() } else { format!(".{:03}", time.subsec_millis()) };
    format!("{:02}:{:02}:{:02}{millis}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
