//! Complex expressions, as real and imaginary parts.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};

use gridloop_models::network::Leg;
use gridloop_models::phasor::{Abc, Block, Complex};

use super::Expr;

#[derive(Clone, Debug, Default)]
pub(crate) struct Phasor {
    pub(crate) re: Expr,
    pub(crate) im: Expr,
}

/// One expression for each phase.
pub(crate) type Phases = [Phasor; 3];

impl Phasor {
    /// A constant times a real expression.
    pub(crate) fn along(direction: Complex, length: &Expr) -> Self {
        Self { re: length * direction.re, im: length * direction.im }
    }

    pub(crate) fn value(&self, x: &[f64]) -> Complex {
        Complex::new(self.re.value(x), self.im.value(x))
    }

    pub(crate) fn simplified(self) -> Self {
        Self { re: self.re.simplified(), im: self.im.simplified() }
    }

    pub(crate) fn conj(&self) -> Self {
        Self { re: self.re.clone(), im: -self.im.clone() }
    }

    pub(crate) fn times_real(&self, factor: &Expr) -> Self {
        Self { re: self.re.times(factor), im: self.im.times(factor) }
    }

    /// `self conj(other)`.
    pub(crate) fn times_conj(&self, other: &Self) -> Self {
        Self {
            re: self.re.times(&other.re) + self.im.times(&other.im),
            im: self.im.times(&other.re) - self.re.times(&other.im),
        }
    }

    pub(crate) fn norm_sqr(&self) -> Expr {
        self.re.times(&self.re) + self.im.times(&self.im)
    }

    /// The three phases of one sequence, whose phase a is `self`.
    pub(crate) fn spread(&self, sequence: &Abc) -> Phases {
        [0, 1, 2].map(|phase| self * sequence[phase])
    }

    /// The part of `phases` in one sequence.
    pub(crate) fn component(phases: &Phases, sequence: &Abc) -> Self {
        (0..3).map(|phase| &phases[phase] * (sequence[phase].conj() / 3.0)).sum::<Self>().simplified()
    }

    pub(crate) fn across(v: &Phases, leg: Leg) -> Self {
        v[leg.phase].clone() - leg.back.map_or(Self::default(), |back| v[back].clone())
    }

    /// Adds a leg's `current` to the phase currents.
    pub(crate) fn add_to_leg(phases: &mut Phases, leg: Leg, current: Self) {
        if let Some(back) = leg.back {
            phases[back] -= current.clone();
        }
        phases[leg.phase] += current;
    }

    /// `block` times `phases`.
    pub(crate) fn mapped(block: &Block, phases: &Phases) -> Phases {
        [0, 1, 2].map(|row| (0..3).map(|col| &phases[col] * block[(row, col)]).sum())
    }

    /// The mean over the phases of `V conj(I)`.
    pub(crate) fn power(v: &Phases, i: &Phases) -> Self {
        (0..3)
            .map(|phase| &v[phase].times_conj(&i[phase]) * Complex::from(1.0 / 3.0))
            .sum::<Self>()
            .simplified()
    }
}

impl From<Complex> for Phasor {
    fn from(value: Complex) -> Self {
        Self { re: value.re.into(), im: value.im.into() }
    }
}

impl AddAssign for Phasor {
    fn add_assign(&mut self, other: Self) {
        self.re += other.re;
        self.im += other.im;
    }
}

impl SubAssign for Phasor {
    fn sub_assign(&mut self, other: Self) {
        self.re -= other.re;
        self.im -= other.im;
    }
}

impl Add for Phasor {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Sub for Phasor {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl Mul<Complex> for &Phasor {
    type Output = Phasor;

    fn mul(self, factor: Complex) -> Phasor {
        Phasor {
            re: &self.re * factor.re - &self.im * factor.im,
            im: &self.re * factor.im + &self.im * factor.re,
        }
    }
}

impl Sum for Phasor {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}
