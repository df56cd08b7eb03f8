//! Unknowns that linear equations settle, so that they need never be variables of the problem.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::{Expr, Var};

/// Unknowns are numbered from here, beyond any variable.
const FIRST: usize = usize::MAX / 2;
/// A factor below this is rounding, which would only spoil the solver's scaling.
const FAINT: f64 = 1e-9;

#[derive(Default)]
pub(crate) struct Elimination {
    count: usize,
    /// Each unknown in the problem's variables, once they are solved for.
    values: Vec<Expr>,
}

impl Elimination {
    pub(crate) fn unknown(&mut self) -> Expr {
        self.count += 1;
        Var(FIRST + self.count - 1).into()
    }

    /// Takes one expression that is zero for each unknown. Returns `None` if they settle nothing.
    pub(crate) fn solve(&mut self, zeros: &[Expr]) -> Option<()> {
        let terms = || zeros.iter().flat_map(|expr| &expr.linear).filter(|term| term.0.0 < FIRST);
        let mut columns: BTreeMap<Var, usize> = terms().map(|term| (term.0, 0)).collect();
        columns.values_mut().zip(1..).for_each(|(column, place)| *column = place);
        let (mut own, mut rest) =
            (DMatrix::zeros(self.count, self.count), DMatrix::zeros(self.count, 1 + columns.len()));
        for (row, expr) in zeros.iter().enumerate() {
            rest[(row, 0)] = -expr.constant;
            for &(var, factor) in &expr.linear {
                match columns.get(&var) {
                    Some(&column) => rest[(row, column)] -= factor,
                    None => own[(row, var.0 - FIRST)] += factor,
                }
            }
        }
        let solved = if self.count == 0 { rest } else { own.lu().solve(&rest)? };
        let value = |row: usize| Expr {
            constant: solved[(row, 0)],
            linear: columns.iter().map(|(&var, &column)| (var, solved[(row, column)])).collect(),
            ..Expr::default()
        };
        self.values = (0..self.count).map(value).collect();
        solved.iter().all(|entry| entry.is_finite()).then_some(())
    }

    /// A linear expression with the unknowns put in.
    pub(crate) fn resolve(&self, expr: Expr) -> Expr {
        let mut expr = expr.simplified();
        let unknowns = expr.linear.split_off(expr.linear.partition_point(|term| term.0.0 < FIRST));
        unknowns.into_iter().for_each(|(var, factor)| expr += &self.values[var.0 - FIRST] * factor);
        let mut expr = expr.simplified();
        expr.linear.retain(|term| term.1.abs() > FAINT);
        expr
    }
}
