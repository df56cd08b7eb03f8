//! One party's step: `min cost + sum h (price y + (y - y_last)^2 / (2 tau))`, over what it takes from the others.

use crate::Failure;
use crate::problem::{Expr, Problem};
use crate::solver::{Budget, Conic};

pub(super) struct Proximal {
    conic: Conic,
    /// Each `y`, with the hours of its step.
    taken: Vec<(Expr, f64)>,
    tau: f64,
    /// The last solution: each `y`, and the problem's variables.
    pub(super) values: Vec<f64>,
    pub(super) x: Vec<f64>,
}

impl Proximal {
    /// It starts from these `values` of `y`.
    pub(super) fn new(
        problem: &Problem,
        taken: Vec<(Expr, f64)>,
        values: Vec<f64>,
        tau: f64,
        budget: &Budget,
    ) -> Result<Self, Failure> {
        let taken: Vec<_> = taken.into_iter().map(|(y, hours)| (y.simplified(), hours)).collect();
        let squares = taken.iter().map(|(y, hours)| y.times(y) * (hours / (2.0 * tau))).sum();
        Ok(Self { conic: Conic::new(problem, squares, false, budget)?, taken, tau, values, x: Vec::new() })
    }

    /// The solution at `prices`, without moving there.
    pub(super) fn solve(&mut self, prices: &[f64]) -> Result<Vec<f64>, Failure> {
        let terms =
            self.taken.iter().zip(prices).zip(&self.values).flat_map(|(((y, hours), price), last)| {
                let slope = hours * (price - last / self.tau);
                y.linear.iter().map(move |&(var, factor)| (var, slope * factor))
            });
        Ok(self.conic.solve(terms)?.x)
    }

    pub(super) fn step(&mut self, prices: &[f64]) -> Result<(), Failure> {
        self.x = self.solve(prices)?;
        self.values = self.taken.iter().map(|(y, _)| y.value(&self.x)).collect();
        Ok(())
    }
}
