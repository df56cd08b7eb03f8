//! A line of one to three conductors as one pi section.

use nalgebra::{DMatrix, Matrix3};

use super::branch::{Primitive, Terminal, ZeroSequence};
use super::{BusSpec, Intake};
use crate::phasor::{Abc, Block, Complex, J, ZERO, power, times};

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

/// A line that keeps its phases and its voltage level, in the form in which its flow is quickest to find.
#[derive(Clone, Debug)]
pub(super) struct Section {
    buses: [u32; 2],
    series: Block,
    /// The susceptance at one end.
    shunt: Matrix3<f64>,
}

impl Section {
    pub(super) fn intake(&self, voltages: &[Abc]) -> Intake {
        let [from, to] = self.buses.map(|bus| &voltages[bus as usize]);
        let drop = from - to;
        let series = times(&self.series, &drop);
        let current = Abc::from_fn(|phase, _| {
            let charge = from.x * self.shunt[(phase, 0)]
                + from.y * self.shunt[(phase, 1)]
                + from.z * self.shunt[(phase, 2)];
            series[phase] + Complex::new(-charge.im, charge.re)
        });
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let largest = larger(larger(current.x.norm_sqr(), current.y.norm_sqr()), current.z.norm_sqr());
        Intake {
            first_pu: power(from, &current),
            current_pu: largest.sqrt(),
            loss_pu: power(&drop, &series).re,
        }
    }
}

impl LineSpec {
    pub(super) fn section(&self, buses: &[BusSpec]) -> Option<Section> {
        let [base_ohm, other] = self.buses.map(|bus| buses[bus].base_ohm());
        // A shunt that is not symmetric would have losses of its own.
        let is_plain = base_ohm == other
            && self.phases[0] == self.phases[1]
            && self.shunt_siemens == self.shunt_siemens.transpose();
        let conductor = |phase: usize| self.phases[0].iter().position(|&own| own == phase);
        let pair = |row: usize, col: usize| conductor(row).zip(conductor(col));
        is_plain.then(|| Section {
            buses: self.buses.map(|bus| bus as u32),
            series: Block::from_fn(|row, col| {
                pair(row, col).map_or(ZERO, |pair| self.series_siemens[pair] * base_ohm)
            }),
            shunt: Matrix3::from_fn(|row, col| {
                pair(row, col).map_or(0.0, |pair| self.shunt_siemens[pair] * base_ohm / 2.0)
            }),
        })
    }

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
