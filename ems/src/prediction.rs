//! Forecasts from a profile's past alone, as a real EMS has to make them.

use std::time::Duration;

use gridloop_models::DAY;
use gridloop_models::profile::Profile;

use crate::Horizon;

const HOUR: Duration = Duration::from_secs(3600);
/// How many days the mean of a time of day, and the fit of the sun, look back.
const MEAN_DAYS: usize = 7;
const FIT_DAYS: usize = 14;
/// Hours with less than this share of the clear sky's best say little about clouds.
const DAYLIGHT: f64 = 0.05;
const LEAST_SAMPLES: usize = 8;

/// How one profile is forecast.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Predictor {
    /// By its true future.
    #[default]
    Truth,
    /// By the same time of the last day.
    Persistence,
    /// By the mean of the same time over the last week.
    WeeklyMean,
    /// By ARMA(1,1) on its ratio to a clear sky: this profile, or else the best of each time in the last days.
    Arma(Option<usize>),
    /// By this other profile.
    Other(usize),
}

/// A profile as it is known at one time.
struct Past<'a> {
    profile: &'a Profile,
    now: Duration,
}

impl Past<'_> {
    /// The means at the time of day of `span` from `start`, on the days that have passed, latest first.
    fn same_time(&self, start: Duration, span: Duration) -> impl Iterator<Item = f64> {
        let earlier = (0..).map_while(move |days| start.checked_sub(DAY * days));
        earlier.filter(move |&from| from + span <= self.now).map(move |from| self.profile.mean(from, span))
    }

    fn mean_of_days(&self, days: usize, start: Duration, span: Duration) -> Option<f64> {
        let (count, sum) = self
            .same_time(start, span)
            .take(days)
            .fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
        (count > 0.0).then(|| sum / count)
    }
}

/// `x - mean = phi (x_before - mean) + e + theta e_before`.
#[derive(Debug)]
struct Arma {
    mean: f64,
    phi: f64,
    /// What it expects of the next sample, less the mean.
    next: f64,
}

impl Arma {
    /// Least squares: for each `theta` the errors are linear in `phi`.
    fn fit(samples: &[f64]) -> Option<Self> {
        let mean = samples.iter().sum::<f64>() / samples.len() as f64;
        let fit = |theta: f64| {
            // The samples filtered by `1 / (1 + theta B)` are an AR(1) series.
            let filter = |last: &mut f64, sample: &f64| {
                *last = sample - mean - theta * *last;
                Some(*last)
            };
            let filtered: Vec<f64> = samples.iter().scan(0.0, filter).collect();
            let sum = |term: &dyn Fn(&[f64]) -> f64| filtered.windows(2).map(term).sum::<f64>();
            let phi = (sum(&|pair| pair[0] * pair[1]) / sum(&|pair| pair[0] * pair[0]).max(1e-12))
                .clamp(-0.99, 0.99);
            let (error, last) = (|pair: &[f64]| pair[1] - phi * pair[0], samples.len() - 1);
            let next = phi * (samples[last] - mean) + theta * error(&filtered[last - 1..]);
            (sum(&|pair| error(pair).powi(2)), Self { mean, phi, next })
        };
        let fits = (-19..=19)
            .take_while(|_| samples.len() >= LEAST_SAMPLES)
            .map(|twentieths| fit(f64::from(twentieths) / 20.0));
        fits.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }
}

impl Predictor {
    /// The value of profile `index` in each step. Where its past is too short, the present value stands in.
    pub(crate) fn predict(
        self,
        profiles: &[Profile],
        index: usize,
        now: Duration,
        horizon: &Horizon,
    ) -> Vec<f64> {
        let past = Past { profile: &profiles[index], now };
        let by_step = |value: &dyn Fn(Duration, Duration) -> Option<f64>| {
            let step = |step: usize| value(now + horizon.start(step), horizon.length(step));
            (0..horizon.steps())
                .map(|index| step(index).unwrap_or_else(|| past.profile.mean(now, Duration::ZERO)))
                .collect()
        };
        match self {
            Self::Truth => by_step(&|start, span| Some(past.profile.mean(start, span))),
            Self::Other(other) => by_step(&|start, span| Some(profiles[other].mean(start, span))),
            Self::Persistence => by_step(&|start, span| past.mean_of_days(1, start, span)),
            Self::WeeklyMean => by_step(&|start, span| past.mean_of_days(MEAN_DAYS, start, span)),
            Self::Arma(clear_sky) => {
                let clear = |start: Duration, span: Duration| match clear_sky {
                    Some(clear) => Some(profiles[clear].mean(start, span)),
                    None => {
                        past.same_time(start + DAY * FIT_DAYS as u32, span).take(FIT_DAYS).reduce(f64::max)
                    }
                };
                let hours = (1..=24 * FIT_DAYS as u32).rev().filter_map(|back| now.checked_sub(HOUR * back));
                let hours: Vec<_> = hours
                    .filter_map(|start| Some((past.profile.mean(start, HOUR), clear(start, HOUR)?)))
                    .collect();
                let dusk = DAYLIGHT * hours.iter().map(|hour| hour.1).fold(0.0, f64::max);
                let arma = Arma::fit(
                    &hours
                        .iter()
                        .filter(|hour| hour.1 > dusk)
                        .map(|(seen, clear)| seen / clear)
                        .collect::<Vec<_>>(),
                );
                by_step(&|start, span| {
                    let between = (0..)
                        .map(|hour| now + HOUR * hour)
                        .take_while(|&hour| hour + HOUR <= start + span / 2);
                    let ahead =
                        between.filter(|&hour| clear(hour, HOUR).is_some_and(|clear| clear > dusk)).count();
                    let ratio =
                        arma.as_ref().map_or(1.0, |arma| arma.mean + arma.next * arma.phi.powi(ahead as i32));
                    Some(clear(start, span)? * ratio.max(0.0))
                })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};

    use super::*;

    fn hourly(values: impl Iterator<Item = f64>) -> Profile {
        Profile::new("p", &(0..).map(|hour| HOUR * hour).zip(values).collect::<Vec<_>>(), None).unwrap()
    }

    #[test]
    fn persistence_is_yesterday_and_the_mean_is_of_seven_days() {
        let (ramp, horizon) = ([hourly((0..400).map(f64::from))], Horizon::new([HOUR; 26]));
        let predict = |predictor: Predictor, hour| predictor.predict(&ramp, 0, HOUR * hour, &horizon);
        assert_eq!([0, 23, 24].map(|step| predict(Predictor::Persistence, 240)[step]), [216.0, 239.0, 216.0]);
        assert_eq!(predict(Predictor::WeeklyMean, 240)[0], 240.0 - 4.0 * 24.0);
        assert_eq!([0, 20].map(|step| predict(Predictor::Persistence, 5)[step]), [5.0, 1.0]);
    }

    #[test]
    fn none_looks_at_the_future() {
        let sun =
            |hour: u32| (f64::from(hour % 24) / 3.82).sin().max(0.0) * (0.6 + 0.3 * f64::from(hour / 5 % 2));
        let futures = [0.0, 9.0]
            .map(|later| [hourly((0..400).map(|hour| if hour <= 244 { sun(hour) } else { later }))]);
        for predictor in [Predictor::Persistence, Predictor::WeeklyMean, Predictor::Arma(None)] {
            let [one, other] = futures
                .each_ref()
                .map(|own| predictor.predict(own, 0, HOUR * 244, &Horizon::new([HOUR; 30])));
            assert!(one == other && one[1] > 0.3, "{predictor:?}");
        }
    }

    #[test]
    fn the_fit_finds_the_process_that_made_the_samples() {
        let mut chance = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (mut x, mut last) = (0.0, 0.0);
        let mut sample = || {
            let error: f64 = StandardNormal.sample(&mut chance);
            x = 0.7 * x + error + 0.4 * std::mem::replace(&mut last, error);
            5.0 + x
        };
        let arma = Arma::fit(&(0..20_000).map(|_| sample()).collect::<Vec<_>>()).unwrap();
        assert!(
            (arma.phi - 0.7).abs() < 0.02 && (arma.next - (0.7 * x + 0.4 * last)).abs() < 0.1,
            "{arma:?}"
        );
    }
}
