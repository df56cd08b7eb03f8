//! Three-phase phasors and symmetrical components.

use nalgebra::{Matrix3, Vector3};

/// A phasor, impedance or complex power.
pub type Complex = num_complex::Complex64;
/// One phasor for each of the phases a, b and c.
pub type Abc = Vector3<Complex>;
/// A linear map between two sets of phase quantities.
pub type Block = Matrix3<Complex>;

/// Zero.
pub const ZERO: Complex = Complex::new(0.0, 0.0);
/// One.
pub const ONE: Complex = Complex::new(1.0, 0.0);
/// The imaginary unit.
pub const J: Complex = Complex::new(0.0, 1.0);

const A: Complex = Complex::new(-0.5, 0.866_025_403_784_438_6);
const A2: Complex = Complex::new(A.re, -A.im);

/// The positive-sequence set with phase a at 1: `[1, a^2, a]`.
pub const POSITIVE: Abc = Vector3::new(ONE, A2, A);
/// The negative-sequence set with phase a at 1: `[1, a, a^2]`.
pub const NEGATIVE: Abc = Vector3::new(ONE, A, A2);

/// The letters of the phases.
pub const PHASE_NAMES: [char; 3] = ['a', 'b', 'c'];

/// The positive-sequence component.
pub fn positive(x: &Abc) -> Complex {
    (x[0] + A * x[1] + A2 * x[2]) / 3.0
}

/// The negative-sequence component.
pub fn negative(x: &Abc) -> Complex {
    (x[0] + A2 * x[1] + A * x[2]) / 3.0
}

/// The phase matrix that acts as `zero`, `positive` and `negative` on those sequences.
pub fn from_sequences(zero: Complex, positive: Complex, negative: Complex) -> Block {
    Block::from_fn(|row, col| {
        let forward = POSITIVE[row] * POSITIVE[col].conj();
        (zero + positive * forward + negative * forward.conj()) / 3.0
    })
}

/// Three-phase complex power in per unit: the mean over the phases of `V conj(I)`.
pub fn power(v: &Abc, i: &Abc) -> Complex {
    (v[0] * i[0].conj() + v[1] * i[1].conj() + v[2] * i[2].conj()) / 3.0
}

/// The absolute value. `norm` guards against an overflow that per-unit values cannot reach, slowly.
pub fn magnitude(x: Complex) -> f64 {
    x.norm_sqr().sqrt()
}
