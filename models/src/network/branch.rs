//! Branches: anything passive, as a dense admittance matrix between some nodes.

use nalgebra::DMatrix;

use super::{BusSpec, LineSpec, ShuntSpec, SwitchSpec, TransformerSpec};
use crate::phasor::{Abc, Complex, ZERO};

/// One phase of one bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Node {
    /// The bus.
    pub bus: usize,
    /// 0, 1 or 2 for a, b or c.
    pub phase: usize,
}

/// Two terminals on one bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leg {
    /// The phase that current leaves the bus by.
    pub phase: usize,
    /// The phase that it returns by, or `None` for the neutral.
    pub back: Option<usize>,
}

impl Leg {
    /// The square of the leg's nominal voltage, in per unit of the phase voltage.
    pub fn nominal_squared(self) -> f64 {
        if self.back.is_some() { 3.0 } else { 1.0 }
    }

    /// The phases that `legs` touch, in order.
    pub fn phases_of(legs: &[Self]) -> Vec<usize> {
        (0..3).filter(|&phase| legs.iter().any(|leg| leg.phase == phase || leg.back == Some(phase))).collect()
    }

    /// A row for each leg, which gives its voltage from those of `phases` and then the neutral.
    pub(super) fn incidence(legs: &[Self], phases: &[usize]) -> DMatrix<Complex> {
        DMatrix::from_fn(legs.len(), phases.len() + 1, |row, col| {
            let (leg, node) = (legs[row], phases.get(col).copied());
            (f64::from(node == Some(leg.phase)) - f64::from(node == leg.back)).into()
        })
    }

    /// The voltage across it, with the neutral at earth.
    pub(crate) fn across(self, v: &Abc) -> Complex {
        v[self.phase] - self.back.map_or(ZERO, |back| v[back])
    }

    /// Adds its `current` to the phase currents.
    pub(crate) fn add_to(self, phases: &mut Abc, current: Complex) {
        phases[self.phase] += current;
        if let Some(back) = self.back {
            phases[back] -= current;
        }
    }
}

/// A passive element.
#[derive(Clone, Debug)]
pub struct BranchSpec {
    /// Unique name.
    pub name: String,
    /// What it is.
    pub kind: BranchKind,
    /// Its switch, if it has one.
    pub switch: Option<SwitchSpec>,
}

/// The kinds of branch.
#[derive(Clone, Debug)]
pub enum BranchKind {
    /// A line, a series reactor or a breaker.
    Line(LineSpec),
    /// A transformer.
    Transformer(TransformerSpec),
    /// A capacitor, a reactor or a fault.
    Shunt(ShuntSpec),
}

impl BranchSpec {
    /// Its buses. Its signals are measured at the first.
    pub fn buses(&self) -> Vec<usize> {
        match &self.kind {
            BranchKind::Line(line) => line.buses.to_vec(),
            BranchKind::Transformer(transformer) => {
                transformer.windings.iter().map(|winding| winding.bus).collect()
            }
            BranchKind::Shunt(shunt) => vec![shunt.bus],
        }
    }

    /// Whether it is a short circuit.
    pub fn is_fault(&self) -> bool {
        matches!(&self.kind, BranchKind::Shunt(shunt) if shunt.is_fault)
    }

    pub(super) fn primitive(&self, buses: &[BusSpec]) -> Primitive {
        match &self.kind {
            BranchKind::Line(line) => line.primitive(buses),
            BranchKind::Transformer(transformer) => transformer.primitive(buses),
            BranchKind::Shunt(shunt) => shunt.primitive(buses),
        }
    }
}

/// How a branch's terminal at one bus deals with zero-sequence current.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ZeroSequence {
    /// It passes to the branch's other terminals of this kind.
    Passes,
    /// It returns to earth.
    Earths,
    /// It is blocked.
    Blocks,
}

/// A branch's nodes at one bus.
#[derive(Clone, Debug)]
pub(super) struct Terminal {
    pub(super) bus: usize,
    pub(super) phases: Vec<usize>,
    pub(super) zero_sequence: ZeroSequence,
}

/// A branch in per unit. Its nodes are those of its terminals, in order.
#[derive(Clone, Debug)]
pub(super) struct Primitive {
    pub(super) terminals: Vec<Terminal>,
    /// With every tap at 1.
    pub(super) y: DMatrix<Complex>,
    /// Admittance to earth at each node, which no tap changes.
    pub(super) leak: Vec<Complex>,
    /// Pairs of its nodes that are live or dead together.
    pub(super) joins: Vec<[usize; 2]>,
}

/// A branch as it stands now.
#[derive(Clone, Debug)]
pub(super) struct Branch {
    pub(super) primitive: Primitive,
    pub(super) nodes: Vec<Node>,
    /// The terminal of each node.
    pub(super) terminal_of: Vec<usize>,
    /// The turns at each terminal, over its rated turns.
    pub(super) taps: Vec<f64>,
    pub(super) y: DMatrix<Complex>,
    pub(super) closed: bool,
}

impl Branch {
    pub(super) fn new(spec: &BranchSpec, buses: &[BusSpec]) -> Self {
        let primitive = spec.primitive(buses);
        let terminals = primitive.terminals.iter().enumerate();
        let (terminal_of, nodes) = terminals
            .flat_map(|(index, terminal)| {
                terminal.phases.iter().map(move |&phase| (index, Node { bus: terminal.bus, phase }))
            })
            .unzip();
        let mut branch = Self {
            nodes,
            terminal_of,
            taps: match &spec.kind {
                BranchKind::Transformer(transformer) => {
                    transformer.windings.iter().map(|winding| winding.tap_pu).collect()
                }
                _ => vec![1.0; primitive.terminals.len()],
            },
            y: primitive.y.clone(),
            closed: spec.switch.as_ref().is_none_or(|switch| switch.closed),
            primitive,
        };
        branch.apply_taps();
        branch
    }

    pub(super) fn apply_taps(&mut self) {
        for (col, &to) in self.terminal_of.iter().enumerate() {
            for (row, &from) in self.terminal_of.iter().enumerate() {
                self.y[(row, col)] = self.primitive.y[(row, col)] / (self.taps[from] * self.taps[to]);
            }
            self.y[(col, col)] += self.primitive.leak[col];
        }
    }

    /// The current that enters at each node, with its terminal.
    pub(super) fn currents<'a>(
        &'a self,
        voltages: &'a [Abc],
    ) -> impl Iterator<Item = (usize, Node, Complex)> + 'a {
        let nodes = if self.closed { &self.nodes[..] } else { &[] };
        // The matrix is stored by columns, and need not be symmetric.
        nodes.iter().enumerate().map(move |(row, &node)| {
            let along_row = self.y.as_slice()[row..].iter().step_by(nodes.len());
            let current = along_row.zip(nodes).map(|(y, other)| y * voltages[other.bus][other.phase]).sum();
            (self.terminal_of[row], node, current)
        })
    }
}

/// Removes the last `count` nodes of `y`, into which no current flows from outside.
pub(super) fn eliminate(mut y: DMatrix<Complex>, count: usize) -> DMatrix<Complex> {
    let scale = y.camax();
    for _ in 0..count {
        let last = y.nrows() - 1;
        let mut kept = y.view((0, 0), (last, last)).into_owned();
        // A node that nothing holds, such as the last of two floating neutrals, has no effect.
        if y[(last, last)].norm() > 1e-12 * scale {
            kept -= y.view((0, last), (last, 1)) * y.view((last, 0), (1, last)) / y[(last, last)];
        }
        y = kept;
    }
    y
}
