//! A two-winding three-phase transformer without a magnetising branch.

use super::{BASE_KVA, TwoPort};
use crate::phasor::{Complex, ONE, ZERO, from_sequences};

/// How the three windings of one side are joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Winding {
    /// Delta.
    Delta,
    /// Wye with a floating neutral.
    Wye,
    /// Wye with an earthed neutral.
    WyeEarthed,
}

/// A transformer whose rated voltages are those of its two buses.
#[derive(Clone, Debug)]
pub struct TransformerSpec {
    /// Three-phase rating.
    pub kva: f64,
    /// Leakage impedance on that rating.
    pub z_pu: Complex,
    /// The windings at the `from` and the `to` bus.
    pub windings: [Winding; 2],
    /// How far the `to` side leads the `from` side in positive sequence.
    pub shift_deg: f64,
    /// Turns of the `to` side over its rated turns.
    pub tap_pu: f64,
}

impl TransformerSpec {
    /// Whether zero-sequence current passes from one side to the other.
    pub(super) fn passes_zero_sequence(&self) -> bool {
        self.windings == [Winding::WyeEarthed; 2]
    }

    /// Whether `side` returns zero-sequence current to earth, which needs a delta opposite.
    pub(super) fn earths(&self, side: usize) -> bool {
        self.windings[side] == Winding::WyeEarthed && self.windings[1 - side] == Winding::Delta
    }

    pub(super) fn two_port(&self) -> TwoPort {
        let y = self.kva / BASE_KVA / self.z_pu;
        let through = if self.passes_zero_sequence() { ONE } else { ZERO };
        let own = |side| {
            let zero = if self.earths(side) { ONE } else { through };
            from_sequences(zero, ONE, ONE) * y
        };
        // The negative sequence shifts the other way.
        let mutual = |shift_deg: f64| {
            let turn = Complex::cis(shift_deg.to_radians());
            from_sequences(through, turn, turn.conj()) * (-y / self.tap_pu)
        };
        [
            [own(0), mutual(-self.shift_deg)],
            [mutual(self.shift_deg), own(1) / Complex::from(self.tap_pu.powi(2))],
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phasor::{Block, J};

    #[test]
    fn delta_wye_equals_the_winding_incidence_form() {
        let spec = TransformerSpec {
            kva: 500.0,
            z_pu: J * 0.05,
            windings: [Winding::Delta, Winding::WyeEarthed],
            shift_deg: 30.0,
            tap_pu: 1.0,
        };
        let y = -J * 10.0;
        let n = Block::from_row_slice(
            &[1.0, -1.0, 0.0, 0.0, 1.0, -1.0, -1.0, 0.0, 1.0].map(|x| Complex::from(x / 3f64.sqrt())),
        );
        let expected = [[n.transpose() * n * y, -n.transpose() * y], [-n * y, Block::identity() * y]];
        for (got, expected) in spec.two_port().as_flattened().iter().zip(expected.as_flattened()) {
            assert!((got - expected).norm() < 1e-12);
        }
    }
}
