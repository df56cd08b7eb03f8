//! Three-phase phasors and symmetrical components.

use nalgebra::{Matrix3, Vector3};
use wide::f64x2;

/// A phasor, impedance or complex power.
pub type Complex = num_complex::Complex64;
/// One phasor for each of the phases a, b and c.
pub type Abc = Vector3<Complex>;
/// A linear map between two sets of phase quantities.
pub type Block = Matrix3<Complex>;

/// Zero.
pub const ZERO: Complex = Complex::new(0.0, 0.0);
/// One.
pub(crate) const ONE: Complex = Complex::new(1.0, 0.0);
/// The imaginary unit.
pub const J: Complex = Complex::new(0.0, 1.0);

const THIRD: f64 = 1.0 / 3.0;
const A: Complex = Complex::new(-0.5, 0.866_025_403_784_438_6);
const A2: Complex = Complex::new(A.re, -A.im);

/// The positive-sequence set with phase a at 1: `[1, a^2, a]`.
pub const POSITIVE: Abc = Vector3::new(ONE, A2, A);
/// The negative-sequence set with phase a at 1: `[1, a, a^2]`.
pub const NEGATIVE: Abc = Vector3::new(ONE, A, A2);

/// The letters of the phases.
pub const PHASE_NAMES: [char; 3] = ['a', 'b', 'c'];

/// The positive-sequence component.
pub(crate) fn positive(x: &Abc) -> Complex {
    (x.x + A * x.y + A2 * x.z) * THIRD
}

/// The negative-sequence component.
pub(crate) fn negative(x: &Abc) -> Complex {
    (x.x + A2 * x.y + A * x.z) * THIRD
}

/// The phase matrix that acts as `zero`, `positive` and `negative` on those sequences.
pub fn from_sequences(zero: Complex, positive: Complex, negative: Complex) -> Block {
    Block::from_fn(|row, col| {
        let forward = POSITIVE[row] * POSITIVE[col].conj();
        (zero + positive * forward + negative * forward.conj()) / 3.0
    })
}

/// Three-phase complex power in per unit: the mean over the phases of `V conj(I)`.
pub(crate) fn power(v: &Abc, i: &Abc) -> Complex {
    (v[0] * i[0].conj() + v[1] * i[1].conj() + v[2] * i[2].conj()) * THIRD
}

/// The absolute value. `norm` guards against an overflow that per-unit values cannot reach, slowly.
pub(crate) fn magnitude(x: Complex) -> f64 {
    x.norm_sqr().sqrt()
}

/// `block * x`, with both parts of each number in one instruction. No fused ones, so every processor gives the same bits.
#[inline(always)]
pub(crate) fn times(block: &Block, x: &Abc) -> Abc {
    let lanes = |row: usize, col: usize| f64x2::from_array([block[(row, col)].re, block[(row, col)].im]);
    let row = |row: usize| {
        let by =
            |x: [f64; 3]| (lanes(row, 0) * x[0] + lanes(row, 1) * x[1] + lanes(row, 2) * x[2]).to_array();
        let (by_re, by_im) = (by([x.x.re, x.y.re, x.z.re]), by([x.x.im, x.y.im, x.z.im]));
        Complex::new(by_re[0] - by_im[1], by_re[1] + by_im[0])
    };
    Abc::new(row(0), row(1), row(2))
}

/// A direction with its angle. Series from it are exact to rounding nearby, and several times faster than the library.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bearing {
    angle: f64,
    direction: Complex,
}

impl Bearing {
    pub(crate) const EAST: Self = Self { angle: 0.0, direction: ONE };
    const NEAR: f64 = 1.0 / 32.0;

    fn at(angle: f64) -> Self {
        Self { angle, direction: Complex::cis(angle) }
    }

    /// The angle of `x`, up to whole turns.
    pub(crate) fn angle_of(&mut self, x: Complex) -> f64 {
        let turned = x * self.direction.conj();
        if turned.im.abs() < Self::NEAR * turned.re {
            let t = turned.im / turned.re;
            let t2 = t * t;
            return self.angle
                + t * (1.0 - t2 * (1.0 / 3.0 - t2 * (1.0 / 5.0 - t2 * (1.0 / 7.0 - t2 * (1.0 / 9.0)))));
        }
        *self = Self::at(x.arg());
        self.angle
    }

    /// `e^(j angle)`.
    pub(crate) fn direction_of(&mut self, angle: f64) -> Complex {
        let a = angle - self.angle;
        if a.abs() < Self::NEAR {
            let a2 = a * a;
            let cos = 1.0 - a2 * (1.0 / 2.0 - a2 * (1.0 / 24.0 - a2 * (1.0 / 720.0)));
            let sin = a * (1.0 - a2 * (1.0 / 6.0 - a2 * (1.0 / 120.0 - a2 * (1.0 / 5040.0))));
            return self.direction * Complex::new(cos, sin);
        }
        *self = Self::at(angle);
        self.direction
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bearing_agrees_with_the_library_all_round() {
        let (mut reader, mut turner) = (Bearing::EAST, Bearing::EAST);
        for angle in (-7000..7000).map(|index| f64::from(index) * 1e-3) {
            let exact = Complex::cis(angle);
            assert!((turner.direction_of(angle) - exact).norm() < 1e-15);
            assert!((Complex::cis(reader.angle_of(exact * 0.7)) - exact).norm() < 1e-15);
        }
    }
}
