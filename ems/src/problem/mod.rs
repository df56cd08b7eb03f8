//! The one problem builder: bounded variables, integers, and linear and quadratic rows.

mod curves;
mod elimination;
mod expr;
mod phasor;

pub(crate) use curves::Curve;
pub(crate) use elimination::Elimination;
pub(crate) use expr::{Expr, Var};
pub(crate) use phasor::{Phases, Phasor};

use gridloop_models::phasor::Complex;

pub(crate) const UNBOUNDED: f64 = f64::INFINITY;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Variable {
    pub(crate) low: f64,
    pub(crate) high: f64,
    /// Where a local solver starts.
    pub(crate) guess: f64,
    pub(crate) integer: bool,
}

impl Variable {
    /// The least and the most whole number of `step` in its range.
    pub(crate) fn whole_steps(&self, step: f64) -> (f64, f64) {
        ((self.low / step - 1e-9).ceil(), (self.high / step + 1e-9).floor())
    }
}

/// `low <= expr <= high`, with no constant in `expr`.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub(crate) expr: Expr,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

/// Two non-negative variables of which at most one may be above zero. That mostly holds by
/// itself, so solvers enforce it only where a solution breaks it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Exclusive {
    pub(crate) vars: [Var; 2],
    /// In a linear problem: 1 allows the first, 0 the second.
    pub(crate) switch: Option<Var>,
}

impl Exclusive {
    /// If `x` uses both by more than `tolerance`: the smaller one.
    pub(crate) fn offender(&self, x: &[f64], tolerance: f64) -> Option<Var> {
        let smaller = self.smaller(x);
        (x[smaller.0] > tolerance).then_some(smaller)
    }

    pub(crate) fn smaller(&self, x: &[f64]) -> Var {
        let [first, second] = self.vars;
        if x[first.0] < x[second.0] { first } else { second }
    }
}

/// A minimisation.
#[derive(Clone, Debug, Default)]
pub(crate) struct Problem {
    pub(crate) variables: Vec<Variable>,
    pub(crate) rows: Vec<Row>,
    pub(crate) exclusives: Vec<Exclusive>,
    /// In each, the first is at least the length of the vector of the others.
    pub(crate) cones: Vec<Vec<Expr>>,
    /// Variables that are to end up on a whole number of a step.
    pub(crate) stepped: Vec<(Var, f64)>,
    /// Each with the variable that stands for it.
    pub(crate) curves: Vec<(Var, Curve)>,
    pub(crate) objective: Expr,
    /// A small term that chooses among solutions of equal objective.
    pub(crate) tie_break: Expr,
    /// Whether it is for an interior-point solver, which takes products but no integers, and needs each variable
    /// with equal bounds made a constant. A simplex solver does better if the problem keeps its shape.
    pub(crate) is_continuous: bool,
}

impl Problem {
    pub(crate) fn variable(&mut self, low: f64, high: f64, guess: f64) -> Expr {
        if self.is_continuous && low == high {
            return low.into();
        }
        self.variables.push(Variable { low, high, guess: guess.min(high).max(low), integer: false });
        Var(self.variables.len() - 1).into()
    }

    /// A variable that is 0 or 1, unless it is `fixed`.
    pub(crate) fn binary(&mut self, fixed: Option<bool>) -> Expr {
        let (low, high) = fixed.map_or((0.0, 1.0), |on| (on.into(), on.into()));
        let expr = self.variable(low, high, low);
        if let Some(var) = expr.as_var() {
            self.variables[var.0].integer = true;
        }
        expr
    }

    /// A whole number from zero to `most`.
    pub(crate) fn whole(&mut self, most: f64) -> Expr {
        self.variables.push(Variable { low: 0.0, high: most, guess: 0.0, integer: true });
        Var(self.variables.len() - 1).into()
    }

    /// Makes `var` a whole number of `step`, written in binary. With no such value in its range, it is at the top.
    pub(crate) fn hold_to_steps(&mut self, var: Var, step: f64) {
        let Variable { low, high, .. } = self.variables[var.0];
        let (least, most) = self.variables[var.0].whole_steps(step);
        let (mut value, mut digit) = (Expr::from((least * step).clamp(low, high)), 1.0);
        while digit <= most - least {
            value += self.binary(None) * (digit * step);
            digit *= 2.0;
        }
        self.zero(value - Expr::from(var));
    }

    /// A value within `limits` while `on`, and zero otherwise.
    pub(crate) fn switched(&mut self, on: &Expr, (min, max): (f64, f64), guess: f64) -> Expr {
        if let Some(on) = on.as_constant() {
            return self.variable(min * on, max * on, guess);
        }
        let value = self.variable(min.min(0.0), max.max(0.0), guess);
        self.at_least(&value - on * min, 0.0);
        self.at_most(&value - on * max, 0.0);
        value
    }

    /// A linear expression with each of its variables half way between its bounds.
    pub(crate) fn middle(&self, expr: &Expr) -> f64 {
        let half_way = |var: Var| (self.variables[var.0].low + self.variables[var.0].high) / 2.0;
        expr.constant + expr.linear.iter().map(|&(var, factor)| factor * half_way(var)).sum::<f64>()
    }

    pub(crate) fn phasor(&mut self, guess: Complex) -> Phasor {
        Phasor {
            re: self.variable(-UNBOUNDED, UNBOUNDED, guess.re),
            im: self.variable(-UNBOUNDED, UNBOUNDED, guess.im),
        }
    }

    /// Adds a row and returns its index. A row without variables is left out.
    pub(crate) fn between(&mut self, low: f64, expr: Expr, high: f64) -> Option<usize> {
        let mut expr = expr.simplified();
        if expr.as_constant().is_some() {
            return None;
        }
        let constant = std::mem::take(&mut expr.constant);
        self.rows.push(Row { expr, low: low - constant, high: high - constant });
        Some(self.rows.len() - 1)
    }

    pub(crate) fn at_least(&mut self, expr: Expr, low: f64) {
        self.between(low, expr, UNBOUNDED);
    }

    pub(crate) fn at_most(&mut self, expr: Expr, high: f64) {
        self.between(-UNBOUNDED, expr, high);
    }

    pub(crate) fn zero(&mut self, expr: Expr) -> Option<usize> {
        self.between(0.0, expr, 0.0)
    }

    pub(crate) fn zero_phasor(&mut self, phasor: Phasor) {
        self.zero(phasor.re);
        self.zero(phasor.im);
    }

    /// Lets at most one of two variables, each from zero to `most`, be above zero.
    pub(crate) fn exclusive(&mut self, first: &Expr, second: &Expr, most: f64) {
        let (Some(a), Some(b)) = (first.as_var(), second.as_var()) else { return };
        let switch = (!self.is_continuous).then(|| {
            let switch = self.variable(0.0, 1.0, 0.0);
            self.at_most(first - &switch * most, 0.0);
            self.at_most(second + &switch * most, most);
            switch
        });
        self.exclusives.push(Exclusive { vars: [a, b], switch: switch.and_then(|switch| switch.as_var()) });
    }
}
