//! Damped Newton iteration that keeps its Jacobian for as long as it converges quickly.

use crate::sparse::SparseLu;

/// Convergence is judged on the step, as the residual's scale varies with the admittances.
const TOLERANCE: f64 = 1e-10;
/// A solution this close is left as it is, so that a plant at rest repeats its values to the bit.
const ROUNDING: f64 = 1e-13;
/// A fresh Jacobian that cannot shrink a step this small has met rounding noise.
const NOISE: f64 = 1e-7;
const MOST_ITERATIONS: usize = 100;
/// A Jacobian is renewed when a step is not at least this much smaller than the last.
const SLOW: f64 = 0.1;
const LEAST_DAMPING: f64 = 1.0 / 64.0;

pub(super) trait Equations {
    fn residual(&mut self, x: &[f64], residual: &mut [f64]);
    fn jacobian(&mut self, x: &[f64], jacobian: &mut SparseLu<f64>);
}

pub(super) struct Newton {
    lu: SparseLu<f64>,
    factored: bool,
    /// The step that counts as converged. It rises above any rounding noise that has been met.
    tolerance: f64,
    step: Vec<f64>,
    trial: Vec<f64>,
    trial_step: Vec<f64>,
}

impl Newton {
    pub(super) fn new(size: usize, pattern: Vec<(usize, usize)>) -> Self {
        let zeros = vec![0.0; size];
        Self {
            lu: SparseLu::new(size, pattern),
            factored: false,
            tolerance: TOLERANCE,
            step: zeros.clone(),
            trial: zeros.clone(),
            trial_step: zeros,
        }
    }

    /// Marks the Jacobian as one of other equations.
    pub(super) fn forget(&mut self) {
        self.factored = false;
    }

    /// Moves `x` to a root, and returns whether it got there.
    pub(super) fn solve(&mut self, equations: &mut impl Equations, x: &mut [f64]) -> bool {
        let mut fresh = !self.factored;
        let mut size = self.restart(equations, x, fresh);
        if size < ROUNDING {
            return true;
        }
        let mut damping = 1.0;
        for _ in 0..MOST_ITERATIONS {
            for ((trial, x), step) in self.trial.iter_mut().zip(&*x).zip(&self.step) {
                *trial = x - damping * step;
            }
            if size < self.tolerance {
                x.copy_from_slice(&self.trial);
                return true;
            }
            if fresh && !size.is_finite() {
                break;
            }
            let next_size = correction(&mut self.lu, equations, &self.trial, &mut self.trial_step);
            let shrinks = next_size < (1.0 - damping / 4.0) * size;
            if fresh && !shrinks {
                if size < NOISE {
                    self.tolerance = (4.0 * size).min(NOISE);
                    return true;
                }
                if damping > LEAST_DAMPING {
                    damping /= 2.0;
                    continue;
                }
            }
            // A fresh step that never shrinks ends at a limit's corner: cross it.
            if shrinks || fresh {
                x.copy_from_slice(&self.trial);
            }
            damping = 1.0;
            fresh = next_size.is_nan() || next_size > SLOW * size;
            if fresh {
                size = self.restart(equations, x, true);
            } else {
                std::mem::swap(&mut self.step, &mut self.trial_step);
                size = next_size;
            }
        }
        self.factored = false;
        false
    }

    /// Computes the step at `x` and returns its size.
    fn restart(&mut self, equations: &mut impl Equations, x: &[f64], renew: bool) -> f64 {
        if renew {
            self.lu.clear();
            equations.jacobian(x, &mut self.lu);
            self.factored = self.lu.factor();
        }
        if self.factored { correction(&mut self.lu, equations, x, &mut self.step) } else { f64::NAN }
    }
}

/// Fills `step` with `J^-1 F(x)` and returns its length.
fn correction(lu: &mut SparseLu<f64>, equations: &mut impl Equations, x: &[f64], step: &mut [f64]) -> f64 {
    equations.residual(x, step);
    lu.solve_in_place(step);
    step.iter().map(|value| value * value).sum::<f64>().sqrt()
}
