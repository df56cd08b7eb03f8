//! What is joined to what, as the switches stand.
//!
//! A *zone* is a set of buses that no switch can part. An *island* is a set of zones that closed
//! switches join, and goes by its lowest zone.

use super::branch::{Branch, ZeroSequence};
use crate::Microgrid;
use crate::sets::Sets;

/// A switch between two zones.
#[derive(Clone, Debug)]
pub(crate) struct Tie {
    branch: usize,
    pub(crate) zones: [usize; 2],
    /// The end that it reaches, on the way out from the island's lowest zone. Every other zone is
    /// reached by exactly one tie.
    pub(crate) spans: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Topology {
    pub(crate) zone_of: Vec<usize>,
    /// Each zone's first bus.
    pub(crate) first_bus: Vec<usize>,
    /// Each zone's island.
    pub(crate) island: Vec<usize>,
    pub(crate) ties: Vec<Tie>,
    /// Buses that would float, one for each zero-sequence network.
    pub(super) floating: Vec<usize>,
    /// Whether each node is reached from a grid-forming unit.
    pub(crate) reached: Vec<[bool; 3]>,
    phases: Vec<[bool; 3]>,
    stiff_buses: Vec<usize>,
    /// Each zone's ties, and the zones still to be searched from.
    ties_of: Vec<Vec<usize>>,
    open: Vec<usize>,
    zero_sequence: Sets,
    nodes: Sets,
    marked: Vec<bool>,
}

impl Topology {
    pub(super) fn new(grid: &Microgrid, branches: &[Branch]) -> Self {
        let count = grid.buses.len();
        let mut buses = Sets::new(count);
        for (branch, _) in branches.iter().zip(&grid.branches).filter(|(_, spec)| spec.switch.is_none()) {
            branch.nodes.iter().for_each(|node| buses.join(node.bus, branch.nodes[0].bus));
        }
        let first_bus: Vec<usize> = (0..count).filter(|&bus| buses.find(bus) == bus).collect();
        let zone_of: Vec<usize> =
            (0..count).map(|bus| first_bus.partition_point(|&first| first < buses.find(bus))).collect();

        let mut ties = Vec::new();
        for (index, branch) in branches.iter().enumerate() {
            let zones = branch
                .primitive
                .terminals
                .iter()
                .map(|terminal| [zone_of[branch.nodes[0].bus], zone_of[terminal.bus]]);
            ties.extend(zones.filter(|[a, b]| a != b).map(|zones| Tie { branch: index, zones, spans: None }));
        }
        let mut ties_of = vec![Vec::new(); first_bus.len()];
        for (index, tie) in ties.iter().enumerate() {
            tie.zones.iter().for_each(|&zone| ties_of[zone].push(index));
        }
        let stiff = grid.units.iter().filter(|unit| unit.coupling.is_stiff());
        Self {
            island: vec![0; first_bus.len()],
            ties_of,
            open: Vec::with_capacity(first_bus.len()),
            zone_of,
            first_bus,
            ties,
            floating: Vec::with_capacity(count),
            reached: vec![[false; 3]; count],
            phases: grid.buses.iter().map(|bus| bus.phases).collect(),
            stiff_buses: stiff.map(|unit| unit.bus).collect(),
            zero_sequence: Sets::new(count),
            nodes: Sets::new(3 * count),
            marked: vec![false; 3 * count],
        }
    }

    pub(super) fn refresh(&mut self, branches: &[Branch]) {
        self.ties.iter_mut().for_each(|tie| tie.spans = None);
        self.island.fill(usize::MAX);
        for lowest in 0..self.island.len() {
            if self.island[lowest] == usize::MAX {
                self.island[lowest] = lowest;
                self.open.push(lowest);
            }
            while let Some(zone) = self.open.pop() {
                for &index in &self.ties_of[zone] {
                    let tie = &mut self.ties[index];
                    let other = tie.zones[usize::from(tie.zones[0] == zone)];
                    if branches[tie.branch].closed && self.island[other] == usize::MAX {
                        (self.island[other], tie.spans) = (lowest, Some(other));
                        self.open.push(other);
                    }
                }
            }
        }

        self.nodes.separate();
        for branch in branches.iter().filter(|branch| branch.closed) {
            for pair in &branch.primitive.joins {
                let [a, b] = pair.map(|index| 3 * branch.nodes[index].bus + branch.nodes[index].phase);
                self.nodes.join(a, b);
            }
        }
        self.find_floating(branches);
    }

    /// The zero-sequence networks that hang on a transformer and have no lasting earth.
    fn find_floating(&mut self, branches: &[Branch]) {
        let closed =
            || branches.iter().filter(|branch| branch.closed).map(|branch| &branch.primitive.terminals);
        let of_kind = |kind| {
            closed()
                .flatten()
                .filter(move |terminal| terminal.zero_sequence == kind)
                .map(|terminal| terminal.bus)
        };
        self.zero_sequence.separate();
        for terminals in closed() {
            for pair in terminals.windows(2).filter(|pair| pair[0].zero_sequence == ZeroSequence::Passes) {
                self.zero_sequence.join(pair[0].bus, pair[1].bus);
            }
        }
        self.marked.fill(false);
        for bus in of_kind(ZeroSequence::Earths).chain(self.stiff_buses.iter().copied()) {
            self.marked[self.zero_sequence.find(bus)] = true;
        }
        self.floating.clear();
        for bus in of_kind(ZeroSequence::Blocks) {
            if !std::mem::replace(&mut self.marked[self.zero_sequence.find(bus)], true) {
                self.floating.push(bus);
            }
        }
    }

    /// Finds the nodes that conductors join to the buses of the grid-forming units.
    pub(super) fn energise(&mut self, forming_buses: impl Iterator<Item = usize>) {
        self.marked.fill(false);
        for node in forming_buses.flat_map(|bus| 3 * bus..3 * bus + 3) {
            self.marked[self.nodes.find(node)] = true;
        }
        for (bus, reached) in self.reached.iter_mut().enumerate() {
            *reached = [0, 1, 2]
                .map(|phase| self.phases[bus][phase] && self.marked[self.nodes.find(3 * bus + phase)]);
        }
    }

    pub(crate) fn island_of(&self, bus: usize) -> usize {
        self.island[self.zone_of[bus]]
    }
}
