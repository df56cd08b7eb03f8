//! Fits the smart houses' estimator by Levenberg-Marquardt, and simulates rows to fit it to.

use std::f64::consts::TAU;
use std::time::Duration;

use gridloop_models::demand::{Conditions, Estimator, INPUTS, Neuron, Street};
use gridloop_models::hours;
use nalgebra::{DMatrix, DVector};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Each neuron has a weight for each input, a bias and a weight in the output.
const PER_NEURON: usize = INPUTS + 2;
const MOST_DAMPING: f64 = 1e8;
/// Ontario's summer tariff of 2012: the hour from which each band holds, and how dear it is.
const BANDS: [(f64, u8); 5] = [(0.0, 0), (7.0, 1), (11.0, 2), (17.0, 1), (19.0, 0)];
const PRICES: [f64; 3] = [0.065, 0.095, 0.132];

/// What one house drew on average over five minutes.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// Hours since a midnight.
    pub time_h: f64,
    /// Its cap.
    pub cap_kw: f64,
    /// The tariff.
    pub price_per_kwh: f64,
    /// The outdoor temperature.
    pub outdoor_degc: f64,
    /// Its demand.
    pub house_kw: f64,
}

impl Sample {
    fn inputs(&self) -> [f64; INPUTS] {
        [self.time_h.rem_euclid(24.0), self.cap_kw, self.price_per_kwh, self.outdoor_degc]
    }

    /// Every fifth day is kept out of the fit, to judge it by.
    pub fn is_held_out(&self) -> bool {
        (self.time_h / 24.0).floor().rem_euclid(5.0) == 4.0
    }
}

/// The plant's houses through 66 days of a warming summer, under each cap from 2 to 5 kW.
pub fn simulated_samples() -> Vec<Sample> {
    let (step, mut samples) = (Duration::from_secs(300), Vec::new());
    for cap_kw in (4..=10).map(|halves| f64::from(halves) / 2.0) {
        let mut street = Street::default();
        for time in (0..66 * 288).map(|row| step * row) {
            let (time_h, day) = (hours(time), hours(time) / 24.0);
            let season = 17.0 + 8.0 * day / 65.0 + 3.0 * (TAU * day / 7.3).sin();
            let outdoor_degc = season + 6.0 * (TAU * (time_h - 15.0) / 24.0).cos();
            let dearness = BANDS[BANDS.partition_point(|band| band.0 <= time_h % 24.0) - 1].1;
            let house_kw = street.decide(time, step, Conditions { outdoor_degc, dearness }, cap_kw);
            street.integrate(1.0, hours(step));
            samples.push(Sample {
                time_h,
                cap_kw,
                price_per_kwh: PRICES[usize::from(dearness)],
                outdoor_degc,
                house_kw,
            });
        }
    }
    samples
}

/// How to train.
#[derive(Clone, Copy, Debug)]
pub struct Training {
    /// The size of the hidden layer.
    pub neurons: usize,
    /// The most rows to fit to, drawn at random.
    pub rows: usize,
    /// From how many random starts.
    pub starts: usize,
    /// The most iterations from each.
    pub iterations: usize,
    /// Of those draws.
    pub seed: u64,
}

/// How well an estimator predicts some rows.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    /// The share of their variance that it explains.
    pub r2: f64,
    /// The root of its mean squared error.
    pub rms_kw: f64,
    /// The share of its errors that is within 0.2 kW.
    pub close: f64,
}

impl Fit {
    /// For at least one row.
    pub fn of(estimator: &Estimator, samples: &[Sample]) -> Self {
        let mean = |of: &dyn Fn(&Sample) -> f64| samples.iter().map(of).sum::<f64>() / samples.len() as f64;
        let (mean_kw, error_kw) =
            (mean(&|row| row.house_kw), |row: &Sample| estimator.kw(row.inputs()) - row.house_kw);
        let squared = mean(&|row| error_kw(row).powi(2));
        Self {
            r2: 1.0 - squared / mean(&|row| (row.house_kw - mean_kw).powi(2)),
            rms_kw: squared.sqrt(),
            close: mean(&|row| f64::from(error_kw(row).abs() <= 0.2)),
        }
    }
}

impl Training {
    /// The best fit to `samples` from any start.
    pub fn fit(&self, samples: &[Sample]) -> Estimator {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        let range = |input: usize| {
            let values = samples.iter().map(|row| row.inputs()[input]);
            values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
                (low.min(value), high.max(value))
            })
        };
        let ranges = [(0.0, 24.0), range(1), range(2), range(3)];
        let mut rows = samples.to_vec();
        rows.shuffle(&mut random);
        rows.truncate(self.rows);
        let attempt = |_| {
            let weights =
                DVector::from_fn(PER_NEURON * self.neurons + 1, |_, _| random.random_range(-1.0..1.0));
            self.descend(ranges, weights, &rows)
        };
        (0..self.starts).map(attempt).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default().0
    }

    /// Returns where it ends, and the error there.
    fn descend(
        &self,
        ranges: [(f64, f64); INPUTS],
        mut weights: DVector<f64>,
        rows: &[Sample],
    ) -> (Estimator, f64) {
        let judge = |weights: &DVector<f64>| {
            let estimator = unpack(ranges, weights.as_slice());
            let rms_kw = Fit::of(&estimator, rows).rms_kw;
            (estimator, rms_kw)
        };
        let (mut best, mut damping) = (judge(&weights), 1.0);
        for _ in 0..self.iterations {
            let (slopes, errors) = linearise(&best.0, rows);
            let (normal, gradient) = (&slopes * slopes.transpose(), slopes * errors);
            while damping < MOST_DAMPING {
                let damped = &normal + DMatrix::identity(weights.len(), weights.len()) * damping;
                let trial = damped.cholesky().map(|factors| &weights - factors.solve(&gradient));
                if let Some((judged, trial)) =
                    trial.map(|trial| (judge(&trial), trial)).filter(|trial| trial.0.1 < best.1)
                {
                    (best, weights, damping) = (judged, trial, (damping / 5.0).max(1e-9));
                    break;
                }
                damping *= 4.0;
            }
            if damping >= MOST_DAMPING {
                break;
            }
        }
        best
    }
}

fn unpack(ranges: [(f64, f64); INPUTS], weights: &[f64]) -> Estimator {
    let (neurons, rest) = weights.as_chunks::<PER_NEURON>();
    let neuron = |&[a, b, c, d, bias, output_kw]: &[f64; PER_NEURON]| Neuron {
        weights: [a, b, c, d],
        bias,
        output_kw,
    };
    Estimator { ranges, neurons: neurons.iter().map(neuron).collect(), bias_kw: rest[0] }
}

/// A column of the output's derivatives for each row, and each row's error.
fn linearise(estimator: &Estimator, rows: &[Sample]) -> (DMatrix<f64>, DVector<f64>) {
    let (mut slopes, mut errors) = (Vec::new(), Vec::new());
    for row in rows {
        let (scaled, mut kw) = (estimator.scale(row.inputs()), estimator.bias_kw);
        for neuron in &estimator.neurons {
            let fired = neuron.fire(&scaled);
            let gain = neuron.output_kw * (1.0 - fired * fired);
            slopes.extend(scaled.map(|input| gain * input).into_iter().chain([gain, fired]));
            kw += neuron.output_kw * fired;
        }
        slopes.push(1.0);
        errors.push(kw - row.house_kw);
    }
    (DMatrix::from_vec(PER_NEURON * estimator.neurons.len() + 1, rows.len(), slopes), errors.into())
}
