//! One state, stepped by second-order exponential Runge-Kutta.
//!
//! Each state names its own fast decay `L`, which is integrated exactly; with `L = 0` this is
//! Heun's method. Equilibria are kept exactly, and a motor's fast-turning flux stays stable at 10 ms.

use nalgebra::ComplexField;

use crate::phasor::{Bearing, Complex};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Moves nothing, and notes the fastest state.
    Probe,
    Predict,
    Correct,
}

/// One pass over the states.
pub(crate) struct Pass {
    pub(crate) stage: Stage,
    /// The step, in seconds.
    pub(crate) h: f64,
    /// Nominal frequency, in radians per second.
    pub(crate) wb: f64,
    /// The name and the rate of the fastest state that a probe has met.
    pub(crate) fastest: (&'static str, f64),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct State<T = f64> {
    pub(crate) x: T,
    name: &'static str,
    start: T,
    first_slope: T,
    predicted: T,
    /// `h L`, and the two weights that follow from it.
    z: T,
    weights: (T, T),
}

impl<T: ComplexField<RealField = f64> + Copy> State<T> {
    pub(crate) fn new(name: &'static str) -> Self {
        let zero = T::zero();
        Self {
            x: zero,
            name,
            start: zero,
            first_slope: zero,
            predicted: zero,
            z: zero,
            weights: weights(zero),
        }
    }

    /// Takes its derivative at the present point, and its own decay `rate`.
    pub(crate) fn step(&mut self, pass: &mut Pass, slope: T, rate: T) {
        match pass.stage {
            Stage::Probe if slope.abs() > pass.fastest.1 => pass.fastest = (self.name, slope.abs()),
            Stage::Probe => {}
            Stage::Predict => {
                let z = rate.scale(pass.h);
                if z != self.z {
                    (self.z, self.weights) = (z, weights(z));
                }
                (self.start, self.first_slope) = (self.x, slope);
                self.predicted = self.x + (self.weights.0 * slope).scale(pass.h);
                self.x = self.predicted;
            }
            Stage::Correct => {
                let change = (slope - self.first_slope).scale(pass.h) - self.z * (self.x - self.start);
                self.x = self.predicted + self.weights.1 * change;
            }
        }
    }
}

impl State {
    /// `T x' = input - x`.
    pub(crate) fn lag(&mut self, pass: &mut Pass, input: f64, time_s: f64) {
        self.step(pass, (input - self.x) / time_s, -1.0 / time_s);
    }

    /// Without windup: it does not move while it sits on a limit and points outward.
    pub(crate) fn step_within(&mut self, pass: &mut Pass, slope: f64, rate: f64, (low, high): (f64, f64)) {
        let is_held = (self.x >= high && slope > 0.0) || (self.x <= low && slope < 0.0);
        self.step(pass, if is_held { 0.0 } else { slope }, rate);
        self.x = self.x.min(high).max(low);
    }

    /// A lag without windup.
    pub(crate) fn lag_within(&mut self, pass: &mut Pass, input: f64, time_s: f64, limits: (f64, f64)) {
        self.step_within(pass, (input - self.x) / time_s, -1.0 / time_s, limits);
    }
}

/// An angle in its island's frame, which keeps `e^(j angle)` up to date.
pub(crate) struct Angle {
    state: State,
    bearing: Bearing,
    pub(crate) direction: Complex,
}

impl Angle {
    pub(crate) fn new(name: &'static str) -> Self {
        Self { state: State::new(name), bearing: Bearing::EAST, direction: Complex::ONE }
    }

    pub(crate) fn set(&mut self, angle: f64) {
        (self.state.x, self.direction) = (angle, self.bearing.direction_of(angle));
    }

    pub(crate) fn turn(&mut self, angle: f64) {
        self.set(self.state.x + angle);
    }

    /// Takes its speed against the frame, in per unit.
    pub(crate) fn step(&mut self, pass: &mut Pass, slip: f64) {
        self.state.step(pass, pass.wb * slip, 0.0);
        self.set(self.state.x);
    }
}

/// `(e^z - 1) / z` and `(e^z - 1 - z) / z^2`.
fn weights<T: ComplexField<RealField = f64> + Copy>(z: T) -> (T, T) {
    let one = T::one();
    if z.abs() < 1e-3 {
        return (
            one + z.scale(0.5) + (z * z).unscale(6.0),
            one.scale(0.5) + z.unscale(6.0) + (z * z).unscale(24.0),
        );
    }
    let first = (z.exp() - one) / z;
    (first, (first - one) / z)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run<T: ComplexField<RealField = f64> + Copy>(
        start: T,
        steps: u32,
        h: f64,
        slope: impl Fn(T) -> T,
        rate: T,
    ) -> T {
        let mut state = State { x: start, ..State::new("x") };
        for stage in (0..steps).flat_map(|_| [Stage::Predict, Stage::Correct]) {
            state.step(&mut Pass { stage, h, wb: 0.0, fastest: ("", 0.0) }, slope(state.x), rate);
        }
        state.x
    }

    #[test]
    fn its_own_decay_is_exact_at_any_step() {
        let rate = Complex::new(-3.0, -377.0);
        assert!((run(Complex::ONE, 10, 0.01, |x| rate * x, rate) - (rate * 0.1).exp()).norm() < 1e-12);
    }

    #[test]
    fn the_rest_is_of_second_order() {
        // x' = -x - x^2 from 1 gives 1 / (2 e^t - 1).
        let error = |steps| {
            (run(1.0, steps, 1.0 / f64::from(steps), |x| -x - x * x, -1.0) - 1.0 / (2.0 * 1f64.exp() - 1.0))
                .abs()
        };
        assert!((3.8..4.2).contains(&(error(100) / error(200))));
    }
}
