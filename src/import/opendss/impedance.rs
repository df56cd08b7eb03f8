//! The impedance and capacitance of a unit of length, which lines and line codes give alike.

use std::f64::consts::TAU;

use gridloop_models::phasor::Complex;
use nalgebra::DMatrix;

use super::object::{Assignment, END};
use crate::import::Outcome;

pub(super) const MOST_CONDUCTORS: usize = 12;

#[derive(Clone)]
pub(super) struct PerLength {
    pub(super) z_ohm: DMatrix<Complex>,
    pub(super) c_nf: DMatrix<f64>,
    /// The positive and the zero sequence.
    pub(super) sequence_ohm: [Complex; 2],
    pub(super) sequence_nf: [f64; 2],
    /// Whether the matrices follow from the sequences.
    pub(super) is_symmetrical: bool,
    pub(super) base_hz: f64,
    /// The part of every entry that is the earth's, which varies with frequency by Carson's rule.
    earth_ohm: Complex,
    pub(super) earth_ohm_m: f64,
}

/// A symmetric matrix from its lower triangle. Rows that `|` parts may be written in full.
pub(super) fn matrix(set: &Assignment, size: usize) -> Outcome<DMatrix<f64>> {
    let row = |text: &str| Assignment { value: text.to_owned(), ..set.clone() }.numbers();
    let mut rows = set.value.split('|').map(row).collect::<Outcome<Vec<_>>>()?;
    if let [all] = &rows[..] {
        let first = |row: usize| if all.len() == size * size { row * size } else { row * (row + 1) / 2 };
        rows = (0..size).map(|row| all.iter().skip(first(row)).copied().take(row + 1).collect()).collect();
    }
    if (0..size).any(|row| rows.get(row).is_none_or(|numbers| numbers.len() <= row)) {
        return Err(set.refuse(format_args!("has too few numbers for {size} conductors")));
    }
    Ok(DMatrix::from_fn(size, size, |row, col| rows[row.max(col)][row.min(col)]))
}

/// The matrix of a transposed line.
pub(super) fn transposed([z1, z0]: [Complex; 2], size: usize) -> DMatrix<Complex> {
    DMatrix::from_fn(size, size, |row, col| (z0 - z1) / 3.0 + z1 * f64::from(row == col))
}

impl PerLength {
    pub(super) fn new(base_hz: f64) -> Self {
        let mut new = Self {
            z_ohm: DMatrix::zeros(0, 0),
            c_nf: DMatrix::zeros(0, 0),
            sequence_ohm: [Complex::new(0.058, 0.1206), Complex::new(0.1784, 0.4047)],
            sequence_nf: [3.4, 1.6],
            is_symmetrical: true,
            base_hz,
            earth_ohm: Complex::new(0.01805, 0.155081),
            earth_ohm_m: 100.0,
        };
        new.fill_from_sequences(3, false);
        new
    }

    pub(super) fn size(&self) -> usize {
        self.z_ohm.nrows()
    }

    /// A line of one phase, though not its code, has the positive sequence alone.
    pub(super) fn fill_from_sequences(&mut self, size: usize, is_line: bool) {
        let zero = usize::from(!(is_line && size == 1));
        self.z_ohm = transposed([self.sequence_ohm[0], self.sequence_ohm[zero]], size);
        self.c_nf =
            transposed([self.sequence_nf[0].into(), self.sequence_nf[zero].into()], size).map(|c| c.re);
    }

    /// Applies a property, if it is one of theirs. Returns whether it gave an impedance or capacitance.
    pub(super) fn apply(&mut self, set: &Assignment) -> Outcome<bool> {
        let side = usize::from(set.property.ends_with('0'));
        match set.property {
            "r1" | "r0" => self.sequence_ohm[side].re = set.number()?,
            "x1" | "x0" => self.sequence_ohm[side].im = set.number()?,
            "c1" | "c0" => self.sequence_nf[side] = set.number()?,
            "b1" | "b0" => self.sequence_nf[side] = set.number()? * 1e3 / (TAU * self.base_hz),
            "rmatrix" => self.z_ohm.zip_apply(&matrix(set, self.size())?, |z, r| z.re = r),
            "xmatrix" => self.z_ohm.zip_apply(&matrix(set, self.size())?, |z, x| z.im = x),
            "cmatrix" => self.c_nf = matrix(set, self.size())?,
            other => {
                match other {
                    // A matrix that is already given keeps its susceptance.
                    "basefreq" => {
                        self.c_nf *= std::mem::replace(&mut self.base_hz, set.positive()?) / self.base_hz
                    }
                    "rg" => self.earth_ohm.re = set.number()?,
                    "xg" => self.earth_ohm.im = set.number()?,
                    "rho" => self.earth_ohm_m = set.positive()?,
                    _ => {}
                }
                return Ok(false);
            }
        }
        self.is_symmetrical = !set.property.ends_with("matrix");
        Ok(true)
    }

    /// Kron's reduction of a conductor that is at earth throughout.
    pub(super) fn earth_conductor(&mut self, at: usize) {
        let z = &self.z_ohm - self.z_ohm.column(at) * self.z_ohm.row(at) / self.z_ohm[(at, at)];
        self.z_ohm = z.remove_row(at).remove_column(at);
        self.c_nf = self.c_nf.clone().remove_row(at).remove_column(at);
    }

    /// Moves the impedances to another frequency.
    pub(super) fn retune(&mut self, hz: f64) {
        let ratio = hz / self.base_hz;
        let x_per_log = self.earth_ohm.im / (658.5 * (self.earth_ohm_m / self.base_hz).sqrt()).ln();
        let (more_r, less_x) = (self.earth_ohm.re * (ratio - 1.0), 0.5 * x_per_log * ratio.ln());
        self.z_ohm.apply(|z| *z = Complex::new(z.re + more_r, (z.im - less_x) * ratio));
        self.base_hz = hz;
    }

    /// A line code, with the metres in its unit of length.
    pub(super) fn of_code<'a>(
        sets: impl Iterator<Item = &'a Assignment>,
        base_hz: f64,
    ) -> Outcome<(Self, Option<f64>)> {
        let (mut code, mut metres, mut neutral) = (Self::new(base_hz), None, 3);
        for set in sets {
            match set.property {
                "nphases" => {
                    neutral = set.count(1, MOST_CONDUCTORS)?;
                    if neutral != code.size() {
                        code.fill_from_sequences(neutral, false);
                    }
                }
                "units" => metres = set.metres()?,
                "neutral" => neutral = set.count(0, code.size())?,
                "kron" if set.flag()? && !code.is_symmetrical && neutral > 0 && code.size() > 1 => {
                    code.earth_conductor(std::mem::take(&mut neutral) - 1);
                }
                END if code.is_symmetrical => code.fill_from_sequences(code.size(), false),
                _ => drop(code.apply(set)?),
            }
        }
        Ok((code, metres))
    }
}
