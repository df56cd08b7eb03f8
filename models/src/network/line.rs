//! A line of one to three conductors as one pi section.

use nalgebra::DMatrix;

use super::BusSpec;
use super::branch::{Primitive, Terminal, ZeroSequence};
use crate::phasor::{Complex, J, ZERO};

/// A whole line.
#[derive(Clone, Debug)]
pub struct LineSpec {
    /// The `from` and the `to` bus.
    pub buses: [usize; 2],
    /// The phase of each conductor, at each end.
    pub phases: [Vec<usize>; 2],
    /// The inverse of the conductors' impedance matrix.
    pub series_siemens: DMatrix<Complex>,
    /// Their shunt susceptance, half at each end.
    pub shunt_siemens: DMatrix<f64>,
    /// The most current that an optimal power flow sends through a conductor.
    pub most_a: f64,
}

impl LineSpec {
    pub(super) fn primitive(&self, buses: &[BusSpec]) -> Primitive {
        let count = self.phases[0].len();
        let y = DMatrix::from_fn(2 * count, 2 * count, |row, col| {
            let (ends, conductors) = ((row / count, col / count), (row % count, col % count));
            let series = self.series_siemens[conductors];
            let siemens =
                if ends.0 == ends.1 { series + J * self.shunt_siemens[conductors] / 2.0 } else { -series };
            siemens * (buses[self.buses[ends.0]].base_ohm() * buses[self.buses[ends.1]].base_ohm()).sqrt()
        });
        let terminal = |end: usize| Terminal {
            bus: self.buses[end],
            phases: self.phases[end].clone(),
            zero_sequence: ZeroSequence::Passes,
        };
        Primitive {
            terminals: vec![terminal(0), terminal(1)],
            y,
            leak: vec![ZERO; 2 * count],
            joins: (0..count).map(|conductor| [conductor, count + conductor]).collect(),
        }
    }
}
