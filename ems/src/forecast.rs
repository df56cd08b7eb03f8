//! Forecasts: what each profile's predictor says, blurred by a seeded error that grows with lead time.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use gridloop_models::hours;
use gridloop_models::profile::Profile;
use gridloop_models::source::UtilitySpec;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::{Follower, GridEvents, Horizon, Limit, Predictor};

/// Errors for times this far apart are independent; nearer ones are alike.
const KNOT_SPACING_H: f64 = 2.0;

/// How a profile's forecast falls short: by its predictor, and by a relative error with these standard deviations.
#[derive(Clone, Copy, Debug, Default)]
pub struct ForecastError {
    /// What the error is laid over.
    pub predictor: Predictor,
    /// One hour ahead.
    pub at_1h: f64,
    /// A day or more ahead.
    pub at_24h: f64,
}

impl ForecastError {
    /// Grows like a random walk in the first hour, then in a straight line.
    fn deviation(&self, lead_h: f64) -> f64 {
        if lead_h < 1.0 {
            self.at_1h * lead_h.sqrt()
        } else {
            self.at_1h + (self.at_24h - self.at_1h) * ((lead_h - 1.0) / 23.0).min(1.0)
        }
    }
}

/// The expected mean of each profile in each step of a horizon.
#[derive(Clone, Debug)]
pub struct Forecast {
    steps: Vec<Vec<f64>>,
    /// For their past alone.
    profiles: Arc<[Profile]>,
    time: Duration,
    horizon: Horizon,
    /// There is none if it is exact.
    seed: Option<u64>,
    /// What the utility has announced.
    pub events: GridEvents,
}

impl Forecast {
    /// The profiles' values in one step.
    pub fn step(&self, step: usize) -> &[f64] {
        &self.steps[step]
    }

    /// A profile's mean over as much of `span` from `start` as has passed.
    pub(crate) fn past(&self, profile: usize, start: Duration, span: Duration) -> f64 {
        self.profiles[profile].mean(start.min(self.time), span.min(self.time.saturating_sub(start)))
    }

    /// Takes a profile to have one value throughout.
    pub(crate) fn assume(&mut self, profile: usize, value: f64) {
        self.steps.iter_mut().for_each(|step| step[profile] = value);
    }

    pub(crate) fn span(&self, step: usize) -> Range<Duration> {
        self.time + self.horizon.start(step)..self.time + self.horizon.start(step + 1)
    }

    pub(crate) fn price(&self, step: usize, utility: &UtilitySpec) -> f64 {
        self.events.price(&self.span(step), utility.price(self.step(step)))
    }

    pub(crate) fn limit(&self, step: usize) -> Limit {
        self.events.limit(&self.span(step))
    }

    /// When it begins, on the profiles' clock.
    pub(crate) fn time(&self) -> Duration {
        self.time
    }

    pub(crate) fn horizon(&self) -> &Horizon {
        &self.horizon
    }

    /// A standard normal value of its own for each name and each time at which a step begins.
    pub(crate) fn white_noise(&self, name: &str, step: usize) -> f64 {
        self.seed.map_or(0.0, |seed| normal(!seed, name, (self.time + self.horizon.start(step)).as_secs()))
    }
}

/// The only part of the EMS that holds the profiles' future.
#[derive(Clone, Debug)]
pub struct Forecaster {
    profiles: Arc<[Profile]>,
    errors: Vec<ForecastError>,
    seed: u64,
    /// Those that the scenario has.
    pub events: GridEvents,
    /// Where a leader is not forecast exactly, its followers take on its errors.
    pub followers: Vec<Follower>,
    /// A profile, and the value that it is taken to have whatever it has.
    pub assumed: Option<(usize, f64)>,
}

impl Forecaster {
    /// Takes one error for each profile. A profile without one is forecast exactly.
    pub fn new(profiles: &[Profile], errors: &[ForecastError], seed: u64) -> Self {
        Self {
            profiles: profiles.into(),
            errors: errors.to_vec(),
            seed,
            events: GridEvents::default(),
            followers: Vec::new(),
            assumed: None,
        }
    }

    /// Forecasts `horizon` from `time` on the profiles' clock.
    pub fn forecast(&self, time: Duration, horizon: &Horizon) -> Forecast {
        let predictor =
            |index: usize| self.errors.get(index).map_or(Predictor::Truth, |error| error.predictor);
        let predicted: Vec<_> = (0..self.profiles.len())
            .map(|index| predictor(index).predict(&self.profiles, index, time, horizon))
            .collect();
        let value = |step: usize, index: usize, profile: &Profile| {
            let expected = predicted[index][step];
            let lead = horizon.start(step) + horizon.length(step) / 2;
            let deviation = self.errors.get(index).map_or(0.0, |error| error.deviation(hours(lead)));
            if deviation == 0.0 {
                return expected;
            }
            expected * (1.0 + deviation * self.noise(profile.name(), time + lead)).max(0.0)
        };
        let step_values = |step| {
            let mut values: Vec<f64> = self
                .profiles
                .iter()
                .enumerate()
                .map(|(index, profile)| value(step, index, profile))
                .collect();
            for follower in self.followers.iter().filter(|follower| !self.is_exact(follower.leader)) {
                values[follower.profile] = follower.response.of(values[follower.leader]);
            }
            self.assumed.inspect(|&(profile, value)| values[profile] = value);
            values
        };
        Forecast {
            steps: (0..horizon.steps()).map(step_values).collect(),
            profiles: self.profiles.clone(),
            time,
            horizon: horizon.clone(),
            seed: (!self.errors.is_empty()).then_some(self.seed),
            events: self.events.clone(),
        }
    }

    fn is_exact(&self, profile: usize) -> bool {
        self.errors
            .get(profile)
            .is_none_or(|error| error.predictor == Predictor::Truth && error.at_1h + error.at_24h == 0.0)
    }

    /// For each profile that is not forecast exactly: its name, and each step's hours and error.
    pub fn misses<'a>(&'a self, forecast: &'a Forecast) -> impl Iterator<Item = (&'a str, Vec<(f64, f64)>)> {
        let inexact = self.profiles.iter().enumerate().filter(|(index, _)| !self.is_exact(*index));
        inexact.map(|(index, profile)| {
            let miss = |step: usize| {
                let truth = profile.mean(forecast.span(step).start, forecast.horizon.length(step));
                (forecast.horizon.hours(step), forecast.step(step)[index] - truth)
            };
            (profile.name(), (0..forecast.horizon.steps()).map(miss).collect())
        })
    }

    /// A standard normal value that depends on the forecast time alone, so that successive
    /// forecasts of one moment converge on the truth instead of scattering around it.
    fn noise(&self, profile: &str, time: Duration) -> f64 {
        let knot = |index: u64| normal(self.seed, profile, index);
        let place = hours(time) / KNOT_SPACING_H;
        // Weights whose squares sum to one keep the variance between knots.
        let (next, this) = (place.fract() * FRAC_PI_2).sin_cos();
        this * knot(place as u64) + next * knot(place as u64 + 1)
    }
}

fn normal(seed: u64, name: &str, index: u64) -> f64 {
    let name = name.bytes().fold(0u64, |hash, byte| hash.wrapping_mul(257).wrapping_add(byte.into()));
    let mut key = [0; 32];
    for (bytes, word) in key.chunks_exact_mut(8).zip([seed, name, index]) {
        bytes.copy_from_slice(&word.to_le_bytes());
    }
    StandardNormal.sample(&mut ChaCha8Rng::from_seed(key))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ERROR: ForecastError = ForecastError { predictor: Predictor::Truth, at_1h: 0.10, at_24h: 0.25 };

    fn flat() -> [Profile; 1] {
        [Profile::new("wind", &[(Duration::ZERO, 1.0)], None).unwrap()]
    }

    /// Steps 0 and 2 have their middles 1 h and 24 h ahead.
    fn horizon() -> Horizon {
        Horizon::new([2, 21, 2].map(|hours| Duration::from_secs(hours * 3600)))
    }

    #[test]
    fn errors_are_unbiased_with_the_stated_deviations() {
        let draws = 4000;
        for (step, deviation) in [(0, ERROR.at_1h), (2, ERROR.at_24h)] {
            let errors: Vec<f64> = (0..draws)
                .map(|seed| {
                    Forecaster::new(&flat(), &[ERROR], seed)
                        .forecast(Duration::from_secs(seed * 300), &horizon())
                })
                .map(|forecast| forecast.step(step)[0] - 1.0)
                .collect();
            let mean = errors.iter().sum::<f64>() / draws as f64;
            let spread = (errors.iter().map(|error| error * error).sum::<f64>() / draws as f64).sqrt();
            // Four standard errors of each estimate.
            assert!(mean.abs() < 4.0 * deviation / (draws as f64).sqrt(), "{mean}");
            assert!((spread / deviation - 1.0).abs() < 4.0 / (2.0 * draws as f64).sqrt(), "{spread}");
        }
    }

    #[test]
    fn without_errors_the_forecast_is_the_truth() {
        let forecast = Forecaster::new(&flat(), &[], 7).forecast(Duration::ZERO, &horizon());
        assert_eq!(forecast.step(2), [1.0]);
    }
}
