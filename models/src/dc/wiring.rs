//! Which nodes are joined to each other, to earth and to a source.

use super::{DcGrid, DcNode, Port};
use crate::sets::Sets;

/// Nodes in groups: by the conductors between them, and by any ports that are joined.
#[derive(Clone, Debug)]
pub struct Wiring {
    sets: Sets,
    earths: Vec<DcNode>,
    size: usize,
}

impl Wiring {
    /// `is_closed` takes a line and the place of one of its conductors.
    pub fn new(grid: &DcGrid, is_closed: impl Fn(usize, usize) -> bool) -> Self {
        let size = grid.places().count();
        let mut sets = Sets::new(size);
        for (index, line) in grid.lines.iter().enumerate() {
            for (_, wire) in line.wires.iter().enumerate().filter(|(wire, _)| is_closed(index, *wire)) {
                let [from, to] = line.ends(wire);
                sets.join(from.index(), to.index());
            }
        }
        Self { sets, earths: grid.nodes().filter(|&node| grid.is_earthed(node)).collect(), size }
    }

    /// Puts the two sides of each port into one group.
    pub fn joined(mut self, ports: impl IntoIterator<Item = Port>) -> Self {
        ports.into_iter().for_each(|port| self.sets.join(port.high.index(), port.low.index()));
        self
    }

    /// By node: the index of the first node in its group.
    pub fn groups(&mut self) -> Vec<usize> {
        (0..self.size).map(|node| self.sets.find(node)).collect()
    }

    /// By node: whether its group has an earth, or a side of one of `sources`. If not, it floats.
    pub fn held(&mut self, sources: impl IntoIterator<Item = Port>) -> Vec<bool> {
        let (groups, mut is_held) = (self.groups(), vec![false; self.size]);
        for node in sources.into_iter().flat_map(Port::nodes).chain(self.earths.iter().copied()) {
            is_held[groups[node.index()]] = true;
        }
        groups.into_iter().map(|group| is_held[group]).collect()
    }
}
