//! The passive network as a sparse admittance matrix of 3x3 blocks, with its switches and taps.

mod branch;
mod line;
mod no_load;
mod shunt;
mod topology;
mod transformer;

pub use branch::{BranchKind, BranchSpec, Leg, Node};
pub use line::LineSpec;
pub use shunt::ShuntSpec;
pub use transformer::{TransformerSpec, WindingSpec};

pub use crate::switch::{SwitchSpec, SyncCheck};

use std::collections::BTreeSet;

use crate::Microgrid;
use crate::phasor::{Abc, Block, Complex, ONE, ZERO, from_sequences, times};
use branch::Branch;
use line::Section;
use topology::Topology;

/// The three-phase power base of all network quantities.
pub const BASE_KVA: f64 = 1000.0;

/// A bus of one to three phases.
#[derive(Clone, Debug)]
pub struct BusSpec {
    /// Unique name.
    pub name: String,
    /// Nominal voltage, as `sqrt(3)` times that from phase to earth.
    pub kv: f64,
    /// Which of the phases a, b and c it has.
    pub phases: [bool; 3],
    /// The angle of phase a that a power flow starts from, if not the one at no load.
    pub start_deg: Option<f64>,
    /// The lowest and the highest voltage of a plan, where they are not those of all buses.
    pub limits_pu: (Option<f64>, Option<f64>),
}

impl BusSpec {
    /// The impedance that is 1 pu here.
    pub fn base_ohm(&self) -> f64 {
        self.kv * self.kv * 1000.0 / BASE_KVA
    }

    /// The voltage from phase to earth that is 1 pu here.
    pub fn base_v(&self) -> f64 {
        1000.0 * self.kv / 3f64.sqrt()
    }

    /// The current that is 1 pu here.
    pub fn base_a(&self) -> f64 {
        BASE_KVA / (3f64.sqrt() * self.kv)
    }
}

/// What flows into a branch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Intake {
    /// Complex power at its first terminal.
    pub(crate) first_pu: Complex,
    /// The largest phase current there.
    pub(crate) current_pu: f64,
    /// Real power over all its terminals.
    pub(crate) loss_pu: f64,
}

/// The admittance matrix and the topology behind it.
#[derive(Clone, Debug)]
pub struct Network {
    branches: Vec<Branch>,
    /// By branch, with whether it is closed.
    sections: Vec<Option<(Section, bool)>>,
    rows: Vec<Vec<(usize, Block)>>,
    /// The sum of the blocks in each row.
    row_sums: Vec<Block>,
    pub(crate) topology: Topology,
    no_load: Vec<Abc>,
    is_stale: bool,
    revision: u64,
}

impl Network {
    /// Assembles the network of `grid`, with its switches and taps as they begin.
    pub fn new(grid: &Microgrid) -> Self {
        let branches: Vec<Branch> =
            grid.branches.iter().map(|branch| Branch::new(branch, &grid.buses)).collect();
        let mut neighbours: Vec<_> = (0..grid.buses.len()).map(|bus| BTreeSet::from([bus])).collect();
        for branch in &branches {
            branch
                .nodes
                .iter()
                .for_each(|node| neighbours[node.bus].extend(branch.nodes.iter().map(|other| other.bus)));
        }
        let section = |(spec, branch): (&BranchSpec, &Branch)| match &spec.kind {
            BranchKind::Line(line) => Some((line.section(&grid.buses)?, branch.closed)),
            _ => None,
        };
        let mut network = Self {
            sections: grid.branches.iter().zip(&branches).map(section).collect(),
            rows: neighbours
                .into_iter()
                .map(|row| row.into_iter().map(|bus| (bus, Block::zeros())).collect())
                .collect(),
            row_sums: vec![Block::zeros(); grid.buses.len()],
            topology: Topology::new(grid, &branches),
            no_load: no_load::no_load_phasors(grid, &branches),
            branches,
            is_stale: true,
            revision: 0,
        };
        network.refresh();
        network
    }

    /// Opens or closes a branch that has a switch, from the next [`Self::refresh`].
    pub fn set_closed(&mut self, branch: usize, closed: bool) {
        self.is_stale |= std::mem::replace(&mut self.branches[branch].closed, closed) != closed;
        self.sections[branch].iter_mut().for_each(|section| section.1 = closed);
    }

    /// Moves the tap of a transformer's winding, from the next [`Self::refresh`].
    pub fn set_tap(&mut self, branch: usize, winding: usize, tap_pu: f64) {
        let branch = &mut self.branches[branch];
        if std::mem::replace(&mut branch.taps[winding], tap_pu) != tap_pu {
            branch.apply_taps();
            self.is_stale = true;
        }
    }

    /// Brings the matrix and the islands up to date with the switches and taps.
    pub fn refresh(&mut self) {
        if !std::mem::take(&mut self.is_stale) {
            return;
        }
        self.revision += 1;
        self.topology.refresh(&self.branches);
        self.rows.iter_mut().flatten().for_each(|(_, block)| block.fill(ZERO));
        for branch in self.branches.iter().filter(|branch| branch.closed) {
            for (row, from) in branch.nodes.iter().enumerate() {
                for (col, to) in branch.nodes.iter().enumerate() {
                    block(&mut self.rows, from.bus, to.bus)[(from.phase, to.phase)] += branch.y[(row, col)];
                }
            }
        }
        // 1 pu to earth in the zero sequence only, which carries nothing unless a load returns some.
        for &bus in &self.topology.floating {
            *block(&mut self.rows, bus, bus) += from_sequences(ONE, ZERO, ZERO);
        }
        for (sum, row) in self.row_sums.iter_mut().zip(&self.rows) {
            *sum = row.iter().map(|entry| entry.1).sum();
        }
    }

    /// The current that leaves `bus` into the network. Working with differences of voltages keeps
    /// the rounding of a switch's huge admittance from acting as a current of its own.
    pub(crate) fn current_out(&self, bus: usize, voltage_of: impl Fn(usize) -> Abc) -> Abc {
        let own = voltage_of(bus);
        let others = self.rows[bus].iter().filter(|entry| entry.0 != bus);
        others.fold(times(&self.row_sums[bus], &own), |sum, (other, y)| {
            sum + times(y, &(voltage_of(*other) - own))
        })
    }

    /// Finds the nodes that conductors join to any of `buses`.
    pub fn energise(&mut self, buses: impl Iterator<Item = usize>) {
        self.topology.energise(buses);
    }

    /// Which phases of `bus` the last [`Self::energise`] reached.
    pub fn reached(&self, bus: usize) -> [bool; 3] {
        self.topology.reached[bus]
    }

    /// Whether any of its phases is reached.
    pub fn is_reached(&self, bus: usize) -> bool {
        self.reached(bus).contains(&true)
    }

    /// Rises whenever the matrix changes.
    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// The blocks in one row of the admittance matrix, each with the bus of its column.
    pub fn row(&self, bus: usize) -> &[(usize, Block)] {
        &self.rows[bus]
    }

    /// The island of `bus`, as a number that it shares with the buses joined to it.
    pub fn island_of(&self, bus: usize) -> usize {
        self.topology.island_of(bus)
    }

    /// The phase voltages at no load, each of length 1, or 0 if nothing feeds that phase.
    pub fn no_load(&self, bus: usize) -> &Abc {
        &self.no_load[bus]
    }

    pub(crate) fn is_closed(&self, branch: usize) -> bool {
        self.branches[branch].closed
    }

    pub(crate) fn tap(&self, branch: usize, winding: usize) -> f64 {
        self.branches[branch].taps[winding]
    }

    /// The current that enters a branch at one phase of one terminal.
    pub(crate) fn current_in(
        &self,
        branch: usize,
        terminal: usize,
        phase: usize,
        voltages: &[Abc],
    ) -> Complex {
        let mut currents = self.branches[branch].currents(voltages);
        currents.find(|&(at, node, _)| (at, node.phase) == (terminal, phase)).map_or(ZERO, |found| found.2)
    }

    /// What enters a branch, from its own currents.
    #[inline]
    pub(crate) fn intake(&self, branch: usize, voltages: &[Abc]) -> Intake {
        match &self.sections[branch] {
            Some((section, true)) => section.intake(voltages),
            _ => self.any_intake(branch, voltages),
        }
    }

    fn any_intake(&self, branch: usize, voltages: &[Abc]) -> Intake {
        let mut intake = Intake::default();
        for (terminal, node, current) in self.branches[branch].currents(voltages) {
            let power = voltages[node.bus][node.phase] * current.conj() / 3.0;
            intake.loss_pu += power.re;
            if terminal == 0 {
                intake.first_pu += power;
                intake.current_pu = intake.current_pu.max(current.norm_sqr());
            }
        }
        Intake { current_pu: intake.current_pu.sqrt(), ..intake }
    }

    /// The largest apparent power at any terminal of a branch.
    pub(crate) fn apparent_pu(&self, branch: usize, voltages: &[Abc]) -> f64 {
        let mut powers = [ZERO; 3];
        for (terminal, node, current) in self.branches[branch].currents(voltages) {
            powers[terminal] += voltages[node.bus][node.phase] * current.conj() / 3.0;
        }
        powers.iter().map(|power| power.norm()).fold(0.0, f64::max)
    }

    /// Each node of a branch with its terminal, and the admittances that give the current which enters there.
    pub fn branch_rows(&self, branch: usize) -> impl Iterator<Item = (usize, Node, Vec<(Node, Complex)>)> {
        let Branch { nodes, terminal_of, y, .. } = &self.branches[branch];
        let admittances = |row: usize| nodes.iter().copied().zip(y.row(row).iter().copied()).collect();
        nodes.iter().enumerate().map(move |(row, &node)| (terminal_of[row], node, admittances(row)))
    }

    /// Real power lost in the earthing of floating buses.
    pub(crate) fn earthing_loss_pu(&self, voltages: &[Abc]) -> f64 {
        self.topology.floating.iter().map(|&bus| (voltages[bus].sum() / 3.0).norm_sqr()).sum()
    }
}

fn block(rows: &mut [Vec<(usize, Block)>], row: usize, col: usize) -> &mut Block {
    let place = rows[row].partition_point(|entry| entry.0 < col);
    &mut rows[row][place].1
}
