//! An air conditioner as a fitted difference equation:
//! `P[t] = sum over k from 0 of (b[k] . inputs[t - k] - a[k] P[t - 1 - k])`.
//!
//! Its state is a *carry*: what the past adds to the power of each coming period.

use std::time::Duration;

/// The air's temperature, the set point and the number of people.
pub type Drivers = [f64; 3];

/// The coefficients, for each lag.
#[derive(Clone, Debug)]
pub struct Arx {
    /// The period that it was fitted for, and holds at no other.
    pub period: Duration,
    /// `a` and `b`. There is at least one.
    pub lags: Vec<(f64, Drivers)>,
}

impl Arx {
    /// Plans forget a pulse after this many periods, so a model has to have forgotten it too.
    pub const MEMORY: usize = 200;

    fn driven_kw(&self, lag: usize, drivers: Drivers) -> f64 {
        self.lags
            .get(lag)
            .map_or(0.0, |(_, gains)| gains.iter().zip(drivers).map(|(gain, value)| gain * value).sum())
    }

    /// The power of the present period, which may be below zero.
    pub(super) fn kw(&self, carry: &[f64], drivers: Drivers) -> f64 {
        carry[0] + self.driven_kw(0, drivers)
    }

    /// Ends a period in which it drew `kw`.
    pub(super) fn advance(&self, carry: &mut [f64], drivers: Drivers, kw: f64) {
        for (lag, (feedback, _)) in self.lags.iter().enumerate() {
            carry[lag] =
                carry.get(lag + 1).unwrap_or(&0.0) + self.driven_kw(lag + 1, drivers) - feedback * kw;
        }
    }

    /// The carry after some periods with their powers, oldest first.
    pub fn carry_after(&self, past: impl Iterator<Item = (Drivers, f64)>) -> Vec<f64> {
        let mut carry = vec![0.0; self.lags.len()];
        past.for_each(|(drivers, kw)| self.advance(&mut carry, drivers, kw));
        carry
    }

    /// The power in each of the coming periods.
    pub fn course_kw(&self, mut carry: Vec<f64>, coming: impl Iterator<Item = Drivers>) -> Vec<f64> {
        let period = |drivers: Drivers| {
            let kw = self.kw(&carry, drivers);
            self.advance(&mut carry, drivers, kw);
            kw
        };
        coming.map(period).collect()
    }

    /// What a `pulse` of one period adds in that and the following ones.
    pub fn response_kw(&self, pulse: Drivers, periods: usize) -> Vec<f64> {
        let coming = std::iter::once(pulse).chain(std::iter::repeat([0.0; 3])).take(periods);
        self.course_kw(vec![0.0; self.lags.len()], coming)
    }

    /// What people add without the feedback, from their numbers with the latest first.
    pub fn direct_kw(&self, people: impl Iterator<Item = f64>) -> f64 {
        self.lags.iter().zip(people).map(|((_, gains), people)| gains[2] * people).sum()
    }
}
