//! A transformer as one or three equal cores, each with a coil of every winding.

use nalgebra::DMatrix;

use super::branch::{Primitive, Terminal, ZeroSequence, eliminate};
use super::{BASE_KVA, BusSpec, Leg};
use crate::phasor::{Complex, J, ONE, ZERO, from_sequences};

/// One side of a transformer.
#[derive(Clone, Debug)]
pub struct WindingSpec {
    /// Its bus.
    pub bus: usize,
    /// Where its coil on each core is connected.
    pub coils: Vec<Leg>,
    /// Whether the neutral of a wye is earthed.
    pub earthed: bool,
    /// The admittance from a neutral that is not earthed solidly to the earth.
    pub neutral_siemens: Complex,
    /// The phase that it takes for its neutral, if it is a wye on phases alone.
    pub neutral_phase: Option<usize>,
    /// The rated voltage across one coil; negative if the coils are wound the other way.
    pub coil_kv: f64,
    /// Its turns over its rated turns.
    pub tap_pu: f64,
}

impl WindingSpec {
    fn is_delta(&self) -> bool {
        self.coils.iter().any(|coil| coil.back.is_some())
    }

    fn is_earthed_wye(&self) -> bool {
        (self.earthed || self.neutral_siemens != ZERO) && !self.is_delta()
    }
}

/// A transformer of two or three windings.
#[derive(Clone, Debug)]
pub struct TransformerSpec {
    /// The rating of all cores together, which its per-unit values are on.
    pub kva: f64,
    /// Its windings, each with as many coils as there are cores.
    pub windings: Vec<WindingSpec>,
    /// The short-circuit impedances between windings 1 and 2, then 1 and 3, and 2 and 3.
    pub z_pu: Vec<Complex>,
    /// The admittance of the core, seen from the second winding.
    pub magnetising_pu: Complex,
    /// A reactance to earth that draws this share of the rating at each winding, half at each end
    /// of each coil and one end's more at a neutral. It is what gives a floating network its voltages to earth.
    pub leak_pu: f64,
    /// How far a phase shifter puts the positive sequence at the second of two three-phase windings ahead.
    pub shifter_deg: f64,
}

impl TransformerSpec {
    /// The admittance between one core's coils, on their rated voltages and the core's rating.
    fn core(&self) -> DMatrix<Complex> {
        let others = self.windings.len() - 1;
        let z = DMatrix::from_fn(others, others, |row, col| {
            if row == col { self.z_pu[row] } else { (self.z_pu[row] + self.z_pu[col] - self.z_pu[2]) / 2.0 }
        });
        // The voltage of each other coil less that of the first.
        let drops = DMatrix::from_fn(others, others + 1, |row, col| {
            Complex::from(f64::from(col == row + 1) - f64::from(col == 0))
        });
        let mut y =
            drops.transpose() * z.try_inverse().unwrap_or_else(|| DMatrix::zeros(others, others)) * drops;
        y[(1, 1)] += self.magnetising_pu;
        y
    }

    fn zero_sequence(&self, winding: &WindingSpec) -> ZeroSequence {
        if self.leak_pu != 0.0
            || (winding.is_earthed_wye() && self.windings.iter().any(WindingSpec::is_delta))
        {
            ZeroSequence::Earths
        } else if self.windings.iter().all(WindingSpec::is_earthed_wye) {
            ZeroSequence::Passes
        } else {
            ZeroSequence::Blocks
        }
    }

    pub(super) fn primitive(&self, buses: &[BusSpec]) -> Primitive {
        let terminal = |winding: &WindingSpec| Terminal {
            bus: winding.bus,
            phases: Leg::phases_of(&winding.coils),
            zero_sequence: self.zero_sequence(winding),
        };
        let terminals: Vec<Terminal> = self.windings.iter().map(terminal).collect();
        let nodes: usize = terminals.iter().map(|terminal| terminal.phases.len()).sum();
        let (cores, sides) = (self.windings[0].coils.len(), self.windings.len());

        // Each coil's voltage in per unit, from the nodes and then one neutral for each winding.
        let mut coils = vec![DMatrix::zeros(sides, nodes + sides); cores];
        let mut first = 0;
        for (side, (winding, terminal)) in self.windings.iter().zip(&terminals).enumerate() {
            let count = terminal.phases.len();
            let ratio = buses[winding.bus].kv / 3f64.sqrt() / winding.coil_kv;
            let incidence = Leg::incidence(&winding.coils, &terminal.phases).scale(ratio);
            for (core, coil) in coils.iter_mut().enumerate() {
                coil.view_mut((side, first), (1, count)).copy_from(&incidence.view((core, 0), (1, count)));
                coil[(side, nodes + side)] = if winding.earthed { ZERO } else { incidence[(core, count)] };
            }
            first += count;
        }

        let core_pu = 3.0 * self.kva / cores as f64 / BASE_KVA;
        let core = self.core().scale(core_pu);
        let mut y: DMatrix<Complex> = coils.iter().map(|coil| coil.transpose() * &core * coil).sum();
        let ends_at = |node: usize| coils.iter().map(|coil| coil.column(node).norm_squared()).sum::<f64>();
        let mut leak: Vec<Complex> =
            (0..nodes + sides).map(|node| -J * self.leak_pu * core_pu / 2.0 * ends_at(node)).collect();
        let (with_neutral, mut first) = (1.0 + (cores as f64).recip(), 0);
        for (side, (winding, terminal)) in self.windings.iter().zip(&terminals).enumerate() {
            // The tap divides the whole matrix, and is not meant for this part.
            let earthing_pu =
                winding.neutral_siemens * buses[winding.bus].base_ohm() * winding.tap_pu.powi(2);
            y[(nodes + side, nodes + side)] += leak[nodes + side] * with_neutral + earthing_pu;
            if let Some(at) = terminal.phases.iter().position(|&phase| Some(phase) == winding.neutral_phase) {
                leak[first + at] *= with_neutral;
            }
            first += terminal.phases.len();
        }
        leak.truncate(nodes);

        let mut joins = Vec::new();
        for coil in &coils {
            let touched: Vec<usize> =
                (0..nodes).filter(|&node| coil.column(node).norm_squared() > 0.0).collect();
            joins.extend(touched.windows(2).map(|pair| [pair[0], pair[1]]));
        }
        let mut y = eliminate(y, sides);
        if self.shifter_deg != 0.0 {
            let (back, mut turn) =
                (Complex::cis(-self.shifter_deg.to_radians()), DMatrix::identity(nodes, nodes));
            turn.view_mut((3, 3), (3, 3)).copy_from(&from_sequences(ONE, back, back.conj()));
            y = turn.transpose() * y * turn;
        }
        Primitive { terminals, y, leak, joins }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delta_wye_equals_the_textbook_blocks() {
        let bus = |kv| BusSpec {
            name: String::new(),
            kv,
            phases: [true; 3],
            start_deg: None,
            limits_pu: (None, None),
        };
        let coils =
            |back: fn(usize) -> Option<usize>| (0..3).map(|phase| Leg { phase, back: back(phase) }).collect();
        let winding = |bus, coils, coil_kv| WindingSpec {
            bus,
            coils,
            earthed: true,
            neutral_siemens: ZERO,
            neutral_phase: None,
            coil_kv,
            tap_pu: 1.0,
        };
        let spec = TransformerSpec {
            kva: 500.0,
            windings: vec![
                winding(0, coils(|phase| Some((phase + 1) % 3)), 0.48),
                winding(1, coils(|_| None), 12.0 / 3f64.sqrt()),
            ],
            z_pu: vec![J * 0.05],
            magnetising_pu: ZERO,
            leak_pu: 0.0,
            shifter_deg: 0.0,
        };
        let y = -J * 10.0;
        let n = DMatrix::from_row_slice(
            3,
            3,
            &[1.0, -1.0, 0.0, 0.0, 1.0, -1.0, -1.0, 0.0, 1.0].map(|x| Complex::from(x / 3f64.sqrt())),
        );
        let got = spec.primitive(&[bus(0.48), bus(12.0)]).y;
        for (corner, expected) in [
            ((0, 0), n.transpose() * &n * y),
            ((0, 3), -n.transpose() * y),
            ((3, 0), -&n * y),
            ((3, 3), DMatrix::identity(3, 3) * y),
        ] {
            assert!((got.view(corner, (3, 3)) - expected).norm() < 1e-12, "{corner:?}");
        }
    }
}
