//! The passive three-phase network as a sparse admittance matrix of 3x3 blocks.

mod line;
mod transformer;

pub use line::LineSpec;
pub use transformer::{TransformerSpec, Winding};

use std::collections::BTreeMap;

use crate::Microgrid;
use crate::coupling::CouplingSpec;
use crate::phasor::{Abc, Block, Complex, ONE, ZERO, from_sequences, power};

/// The three-phase power base of all network quantities.
pub const BASE_KVA: f64 = 1000.0;

/// Current into a branch at each end (rows) from the voltage at each end (columns).
type TwoPort = [[Block; 2]; 2];

/// A three-phase bus.
#[derive(Clone, Debug)]
pub struct BusSpec {
    /// Unique name.
    pub name: String,
    /// Nominal line-to-line voltage.
    pub kv: f64,
}

impl BusSpec {
    /// The impedance that is 1 pu here.
    pub fn base_ohm(&self) -> f64 {
        self.kv * self.kv * 1000.0 / BASE_KVA
    }
}

/// Something between two buses.
#[derive(Clone, Debug)]
pub struct BranchSpec {
    /// Unique name.
    pub name: String,
    /// The `from` and the `to` bus.
    pub buses: [usize; 2],
    /// What it is.
    pub kind: BranchKind,
}

/// The kinds of branch.
#[derive(Clone, Debug)]
pub enum BranchKind {
    /// A line.
    Line(LineSpec),
    /// A transformer.
    Transformer(TransformerSpec),
}

impl BranchSpec {
    fn transformer(&self) -> Option<&TransformerSpec> {
        match &self.kind {
            BranchKind::Line(_) => None,
            BranchKind::Transformer(transformer) => Some(transformer),
        }
    }
}

/// A branch in per unit.
#[derive(Clone, Debug)]
pub(crate) struct Branch {
    buses: [usize; 2],
    y: TwoPort,
}

impl Branch {
    /// The power that enters at each end, from the branch's own currents.
    pub(crate) fn power_in(&self, voltages: &[Abc]) -> [Complex; 2] {
        let v = self.buses.map(|bus| voltages[bus]);
        [0, 1].map(|end| power(&v[end], &(self.y[end][0] * v[0] + self.y[end][1] * v[1])))
    }
}

/// The admittance matrix and the topology behind it.
#[derive(Clone, Debug)]
pub struct Network {
    pub(crate) branches: Vec<Branch>,
    /// Buses that would float, tied to earth by [`earthing`].
    earthed: Vec<usize>,
    rows: Vec<Vec<(usize, Block)>>,
    island_of: Vec<usize>,
    island_count: usize,
    no_load_phasor: Vec<Complex>,
}

impl Network {
    /// Assembles the network of `grid`.
    pub fn new(grid: &Microgrid) -> Self {
        let branches: Vec<Branch> = grid
            .branches
            .iter()
            .map(|branch| Branch {
                buses: branch.buses,
                y: match &branch.kind {
                    BranchKind::Line(line) => line.two_port(grid.buses[branch.buses[0]].base_ohm()),
                    BranchKind::Transformer(transformer) => transformer.two_port(),
                },
            })
            .collect();
        let earthed = floating_buses(grid);

        let mut rows: Vec<_> =
            (0..grid.buses.len()).map(|bus| BTreeMap::from([(bus, Block::zeros())])).collect();
        let mut add = |row: usize, col: usize, y: Block| {
            *rows[row].entry(col).or_insert_with(Block::zeros) += y;
        };
        for branch in &branches {
            for (row, col) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                add(branch.buses[row], branch.buses[col], branch.y[row][col]);
            }
        }
        for &bus in &earthed {
            add(bus, bus, earthing());
        }

        let islands = Groups::find(grid, |_| true);
        Self {
            branches,
            earthed,
            rows: rows.into_iter().map(|row| row.into_iter().collect()).collect(),
            island_of: islands.group_of,
            island_count: islands.count,
            no_load_phasor: islands.angle_deg.iter().map(|deg| Complex::cis(deg.to_radians())).collect(),
        }
    }

    /// The blocks in one row of the admittance matrix, each with the bus of its column.
    pub fn row(&self, bus: usize) -> &[(usize, Block)] {
        &self.rows[bus]
    }

    /// How many unconnected parts there are.
    pub fn island_count(&self) -> usize {
        self.island_count
    }

    /// The part that `bus` belongs to. Parts are numbered in the order of their first buses.
    pub fn island_of(&self, bus: usize) -> usize {
        self.island_of[bus]
    }

    /// Phase a at no load: 1 pu at the transformers' shifts, and at 0 degrees on the island's
    /// first bus unless a stiff source says otherwise.
    pub fn no_load_phasor(&self, bus: usize) -> Complex {
        self.no_load_phasor[bus]
    }

    /// Real power lost in the earthing of floating buses.
    pub(crate) fn earthing_loss_pu(&self, voltages: &[Abc]) -> f64 {
        self.earthed.iter().map(|&bus| (voltages[bus].sum() / 3.0).norm_sqr()).sum()
    }
}

/// 1 pu to earth in the zero sequence only. It carries no current unless a load returns some.
fn earthing() -> Block {
    from_sequences(ONE, ZERO, ZERO)
}

/// One bus for each zero-sequence network that hangs on a transformer and has no lasting earth.
fn floating_buses(grid: &Microgrid) -> Vec<usize> {
    let groups =
        Groups::find(grid, |branch| branch.transformer().is_none_or(TransformerSpec::passes_zero_sequence));
    let mut has_earth = vec![false; groups.count];
    for unit in &grid.units {
        has_earth[groups.group_of[unit.bus]] |= matches!(unit.coupling, CouplingSpec::Stiff(_));
    }
    let mut unearthed_sides = Vec::new();
    for branch in &grid.branches {
        let Some(transformer) = branch.transformer() else { continue };
        for (side, bus) in branch.buses.into_iter().enumerate() {
            has_earth[groups.group_of[bus]] |= transformer.earths(side);
            if !transformer.passes_zero_sequence() {
                unearthed_sides.push(bus);
            }
        }
    }
    unearthed_sides.retain(|&bus| !std::mem::replace(&mut has_earth[groups.group_of[bus]], true));
    unearthed_sides
}

/// Sets of buses that some of the branches join.
struct Groups {
    count: usize,
    group_of: Vec<usize>,
    angle_deg: Vec<f64>,
}

impl Groups {
    fn find(grid: &Microgrid, joins: impl Fn(&BranchSpec) -> bool) -> Self {
        let mut neighbours = vec![Vec::new(); grid.buses.len()];
        for branch in grid.branches.iter().filter(|branch| joins(branch)) {
            let shift_deg = branch.transformer().map_or(0.0, |transformer| transformer.shift_deg);
            let [from, to] = branch.buses;
            neighbours[from].push((to, shift_deg));
            neighbours[to].push((from, -shift_deg));
        }

        let mut group_of = vec![usize::MAX; grid.buses.len()];
        let mut angle_deg = vec![0.0; grid.buses.len()];
        let mut count = 0;
        for first in 0..grid.buses.len() {
            if group_of[first] != usize::MAX {
                continue;
            }
            group_of[first] = count;
            let mut open = vec![first];
            while let Some(bus) = open.pop() {
                for &(next, shift_deg) in &neighbours[bus] {
                    if group_of[next] == usize::MAX {
                        group_of[next] = count;
                        angle_deg[next] = angle_deg[bus] + shift_deg;
                        open.push(next);
                    }
                }
            }
            count += 1;
        }

        let mut offset_deg = vec![0.0; count];
        for unit in &grid.units {
            if let CouplingSpec::Stiff(stiff) = &unit.coupling {
                offset_deg[group_of[unit.bus]] = stiff.angle_deg - angle_deg[unit.bus];
            }
        }
        for (angle, &group) in angle_deg.iter_mut().zip(&group_of) {
            *angle += offset_deg[group];
        }
        Self { count, group_of, angle_deg }
    }
}
