//! Polynomials of at most second degree in a problem's variables.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Neg, Sub, SubAssign};

/// Coefficients below this are what rounding leaves of terms that cancel.
const NEGLIGIBLE: f64 = 1e-11;

/// A variable's place in its problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Var(pub(crate) usize);

#[derive(Clone, Debug, Default)]
pub(crate) struct Expr {
    pub(crate) constant: f64,
    pub(crate) linear: Vec<(Var, f64)>,
    /// Each pair has its later variable first.
    pub(crate) quadratic: Vec<((Var, Var), f64)>,
}

impl Expr {
    pub(crate) fn as_constant(&self) -> Option<f64> {
        (self.linear.is_empty() && self.quadratic.is_empty()).then_some(self.constant)
    }

    /// The variable, if the expression is nothing else.
    pub(crate) fn as_var(&self) -> Option<Var> {
        match self.linear[..] {
            [(var, 1.0)] if self.constant == 0.0 && self.quadratic.is_empty() => Some(var),
            _ => None,
        }
    }

    pub(crate) fn value(&self, x: &[f64]) -> f64 {
        let linear: f64 = self.linear.iter().map(|&(var, factor)| factor * x[var.0]).sum();
        let quadratic: f64 = self.quadratic.iter().map(|&((a, b), factor)| factor * x[a.0] * x[b.0]).sum();
        self.constant + linear + quadratic
    }

    /// Sorts the terms, merges equal ones and drops those that vanish.
    pub(crate) fn simplified(mut self) -> Self {
        merge(&mut self.linear);
        merge(&mut self.quadratic);
        self
    }

    /// The product of two linear expressions.
    pub(crate) fn times(&self, other: &Self) -> Self {
        assert!(
            self.quadratic.is_empty() && other.quadratic.is_empty(),
            "a product would pass second degree"
        );
        let mut product = Self::from(self.constant * other.constant);
        for (terms, constant) in [(&self.linear, other.constant), (&other.linear, self.constant)] {
            if constant != 0.0 {
                product.linear.extend(terms.iter().map(|&(var, factor)| (var, factor * constant)));
            }
        }
        for &(a, left) in &self.linear {
            product
                .quadratic
                .extend(other.linear.iter().map(|&(b, right)| ((a.max(b), a.min(b)), left * right)));
        }
        product
    }
}

fn merge<K: Ord + Copy>(terms: &mut Vec<(K, f64)>) {
    terms.sort_by_key(|term| term.0);
    terms.dedup_by(|later, earlier| {
        let same = later.0 == earlier.0;
        if same {
            earlier.1 += later.1;
        }
        same
    });
    terms.retain(|term| term.1.abs() > NEGLIGIBLE);
}

impl From<f64> for Expr {
    fn from(constant: f64) -> Self {
        Self { constant, ..Self::default() }
    }
}

impl From<Var> for Expr {
    fn from(var: Var) -> Self {
        Self { linear: vec![(var, 1.0)], ..Self::default() }
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        expr.clone()
    }
}

impl<T: Into<Expr>> AddAssign<T> for Expr {
    fn add_assign(&mut self, other: T) {
        let other = other.into();
        self.constant += other.constant;
        self.linear.extend(other.linear);
        self.quadratic.extend(other.quadratic);
    }
}

impl<T: Into<Expr>> SubAssign<T> for Expr {
    fn sub_assign(&mut self, other: T) {
        self.add_assign(other.into().neg());
    }
}

impl<T: Into<Expr>> Add<T> for Expr {
    type Output = Self;

    fn add(mut self, other: T) -> Self {
        self += other;
        self
    }
}

impl<T: Into<Expr>> Sub<T> for Expr {
    type Output = Self;

    fn sub(mut self, other: T) -> Self {
        self -= other;
        self
    }
}

impl Mul<f64> for Expr {
    type Output = Self;

    fn mul(mut self, factor: f64) -> Self {
        if factor == 0.0 {
            return Self::default();
        }
        self.constant *= factor;
        self.linear.iter_mut().for_each(|term| term.1 *= factor);
        self.quadratic.iter_mut().for_each(|term| term.1 *= factor);
        self
    }
}

impl Neg for Expr {
    type Output = Self;

    fn neg(self) -> Self {
        self * -1.0
    }
}

impl<T: Into<Expr>> Add<T> for &Expr {
    type Output = Expr;

    fn add(self, other: T) -> Expr {
        self.clone() + other
    }
}

impl<T: Into<Expr>> Sub<T> for &Expr {
    type Output = Expr;

    fn sub(self, other: T) -> Expr {
        self.clone() - other
    }
}

impl Mul<f64> for &Expr {
    type Output = Expr;

    fn mul(self, factor: f64) -> Expr {
        self.clone() * factor
    }
}

impl<T: Into<Expr>> Sum<T> for Expr {
    fn sum<I: Iterator<Item = T>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}
