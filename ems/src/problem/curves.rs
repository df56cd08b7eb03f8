//! Convex functions in a linear problem: each is a variable that lies on or above its tangents.

use super::{Expr, Problem, UNBOUNDED, Var};

#[derive(Clone, Debug)]
pub(crate) enum Curve {
    /// Of a value that is zero unless `on`.
    Square { value: Expr, on: Expr },
    /// Of the vector of two values, each counted from zero up.
    Length([Expr; 2]),
}

impl Curve {
    /// `at` is a value for a square, and an angle for a length.
    pub(crate) fn tangent(&self, at: f64) -> Expr {
        match self {
            Self::Square { value, on } => value * (2.0 * at) - on * (at * at),
            Self::Length([first, second]) => first * at.cos() + second * at.sin(),
        }
    }

    /// Where its tangent touches at `x`.
    pub(crate) fn place(&self, x: &[f64]) -> f64 {
        match self {
            Self::Square { value, .. } => value.value(x),
            Self::Length([first, second]) => second.value(x).max(0.0).atan2(first.value(x).max(0.0)),
        }
    }

    fn value(&self, x: &[f64]) -> f64 {
        match self {
            Self::Square { value, .. } => value.value(x).powi(2),
            Self::Length([first, second]) => first.value(x).max(0.0).hypot(second.value(x).max(0.0)),
        }
    }
}

impl Problem {
    /// With a tangent at each of `places`. It may depend on the curves before it.
    pub(crate) fn curve(&mut self, curve: Curve, places: impl Iterator<Item = f64>) -> Expr {
        let above = self.variable(0.0, UNBOUNDED, 0.0);
        places.for_each(|at| self.at_least(&above - curve.tangent(at), 0.0));
        self.curves.push((Var(self.variables.len() - 1), curve));
        above
    }

    /// Puts each curve's variable on its curve.
    pub(crate) fn tighten(&self, x: &mut [f64]) {
        for (var, curve) in &self.curves {
            x[var.0] = curve.value(x);
        }
    }

    /// Adds the tangents at a tightened `x`.
    pub(crate) fn cut(&mut self, x: &[f64]) {
        for (var, curve) in self.curves.clone().into_iter().filter(|(var, _)| x[var.0] > 0.0) {
            self.at_least(Expr::from(var) - curve.tangent(curve.place(x)), 0.0);
        }
    }
}
