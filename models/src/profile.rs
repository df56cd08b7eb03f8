//! Time series that hold each value until the next.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

/// The factor that a profile gives among the profiles' `values`: 1 if there is none.
pub(crate) fn scale(profile: Option<usize>, values: &[f64]) -> f64 {
    profile.map_or(1.0, |profile| values[profile])
}

/// A staircase over scenario time. The last value holds from its time on.
#[derive(Clone, Debug)]
pub struct Profile {
    name: String,
    stairs: Stairs,
    values: Vec<f64>,
}

/// When each value begins.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Stairs {
    starts: Vec<Duration>,
    period: Option<Duration>,
}

impl Stairs {
    /// The stair at `time`, and how much longer it holds.
    fn at(&self, time: Duration) -> (usize, Duration) {
        let time =
            self.period.map_or(time, |period| Duration::from_nanos_u128(time.as_nanos() % period.as_nanos()));
        let next = self.starts.partition_point(|&start| start <= time);
        let end = self.starts.get(next).copied().unwrap_or(Duration::MAX);
        (next - 1, end.min(self.period.unwrap_or(Duration::MAX)) - time)
    }

    /// Each stair that `span` touches, with its seconds in that.
    fn over(&self, from: Duration, span: Duration) -> impl Iterator<Item = (usize, f64)> {
        let mut covered = Duration::ZERO;
        std::iter::from_fn(move || {
            let (stair, held) = (covered < span).then(|| self.at(from + covered))?;
            let width = held.min(span - covered);
            covered += width;
            Some((stair, width.as_secs_f64()))
        })
    }
}

impl Profile {
    /// Takes `(start, value)` rows in rising time. With a `period`, the profile repeats.
    /// Returns `None` unless the first row is at time zero and the period is above zero.
    pub fn new(name: &str, rows: &[(Duration, f64)], period: Option<Duration>) -> Option<Self> {
        let valid = rows.first()?.0.is_zero()
            && rows.is_sorted_by(|earlier, later| earlier.0 < later.0)
            && period != Some(Duration::ZERO);
        let (starts, values) = rows.iter().copied().unzip();
        valid.then(|| Self { name: name.to_owned(), stairs: Stairs { starts, period }, values })
    }

    /// The name it has in its scenario.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Another on the same stairs, with `change` done to each value.
    pub fn map(&self, name: &str, change: impl Fn(f64) -> f64) -> Self {
        Self {
            name: name.to_owned(),
            stairs: self.stairs.clone(),
            values: self.values.iter().copied().map(change).collect(),
        }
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
        match self.stairs.at(from) {
            (stair, held) if held >= span => self.values[stair],
            _ => {
                let areas = self.stairs.over(from, span).map(|(stair, seconds)| self.values[stair] * seconds);
                areas.sum::<f64>() / span.as_secs_f64()
            }
        }
    }
}

/// Profiles on the same stairs, with the values of each stair side by side.
struct Group {
    stairs: Stairs,
    members: Vec<usize>,
    rows: Vec<f64>,
    /// The times in which the means are known to stay as they are.
    steady: Range<Duration>,
}

/// A plant's profiles, laid out so that thousands of them move on in one pass through memory.
pub(crate) struct ProfileTable {
    groups: Vec<Group>,
    means: Vec<f64>,
}

impl ProfileTable {
    pub(crate) fn new(profiles: &[Profile]) -> Self {
        let mut sharing: HashMap<&Stairs, Vec<usize>> = HashMap::new();
        profiles
            .iter()
            .enumerate()
            .for_each(|(index, profile)| sharing.entry(&profile.stairs).or_default().push(index));
        let group = |(stairs, members): (&Stairs, Vec<usize>)| {
            let row = |stair: usize| members.iter().map(move |&member| profiles[member].values[stair]);
            let rows = (0..stairs.starts.len()).flat_map(row).collect();
            Group { stairs: stairs.clone(), members, rows, steady: Range::default() }
        };
        Self { groups: sharing.into_iter().map(group).collect(), means: vec![0.0; profiles.len()] }
    }

    /// The last means.
    pub(crate) fn present(&self) -> &[f64] {
        &self.means
    }

    /// [`Profile::mean`] of each.
    pub(crate) fn means(&mut self, from: Duration, span: Duration) -> &[f64] {
        let means = &mut self.means;
        for Group { stairs, members, rows, steady } in &mut self.groups {
            if steady.contains(&from) && from + span <= steady.end {
                continue;
            }
            let row = |stair: usize| members.iter().zip(&rows[stair * members.len()..]);
            let (stair, held) = stairs.at(from);
            if held >= span {
                row(stair).for_each(|(&member, &value)| means[member] = value);
                *steady = from..from.saturating_add(held);
                continue;
            }
            *steady = Range::default();
            members.iter().for_each(|&member| means[member] = 0.0);
            for (stair, seconds) in stairs.over(from, span) {
                row(stair).for_each(|(&member, value)| means[member] += value * seconds);
            }
            members.iter().for_each(|&member| means[member] /= span.as_secs_f64());
        }
        means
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
    fn the_table_has_the_mean_of_each_profile() {
        let profile =
            |second, value, period| Profile::new("p", &[(s(0), 1.0), (s(second), value)], period).unwrap();
        let profiles = [profile(10, 4.0, Some(s(20))), profile(7, 2.0, None), profile(10, -3.0, Some(s(20)))];
        let mut table = ProfileTable::new(&profiles);
        for (from, span) in
            [0, 1, 3, 45].into_iter().flat_map(|span| (0..50).map(move |from| (s(from), s(span))))
        {
            assert_eq!(table.means(from, span), profiles.each_ref().map(|profile| profile.mean(from, span)));
        }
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
