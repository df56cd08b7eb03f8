//! A sparse LU of 3x3 blocks, one for each pair of buses.
//!
//! It pivots only within a block. What is left after each elimination is again a network's
//! admittance, with the other buses earthed, and so no nearer to singular than the whole.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::network::Network;
use crate::phasor::{Abc, Block, ONE, ZERO, times};
use crate::sparse::fill_reducing_order;

pub(super) struct BlockLu {
    /// The buses in the order of their elimination, and each bus's place in that.
    order: Vec<u32>,
    places: Vec<usize>,
    /// Where each place's entries begin, and the later bus of each entry, rising.
    starts: Vec<u32>,
    later: Vec<u32>,
    /// Once it is factored: `D^-1` by place, and `A D^-1` and `D^-1 A` by entry.
    pivots: Vec<Block>,
    lower: Vec<Block>,
    upper: Vec<Block>,
}

/// The later buses that each one touches when its turn in `order` comes.
fn eliminate(network: &Network, order: &[usize], places: &[usize]) -> Vec<BTreeSet<usize>> {
    let mut later = vec![BTreeSet::new(); order.len()];
    for &bus in order {
        later[bus].extend(
            network.row(bus).iter().map(|entry| entry.0).filter(|&other| places[other] > places[bus]),
        );
        if let Some(&next) = later[bus].iter().min_by_key(|&&other| places[other]) {
            let others: Vec<usize> = later[bus].iter().copied().filter(|&other| other != next).collect();
            later[next].extend(others);
        }
    }
    later
}

fn places_in(order: &[usize]) -> Vec<usize> {
    let mut places = vec![0; order.len()];
    order.iter().enumerate().for_each(|(place, &bus)| places[bus] = place);
    places
}

impl BlockLu {
    pub(super) fn new(network: &Network, buses: usize) -> Self {
        let pairs = (0..buses).flat_map(|bus| network.row(bus).iter().map(move |entry| (bus, entry.0)));
        let mut order = fill_reducing_order(buses, pairs);
        let later = eliminate(network, &order, &places_in(&order));
        // Buses of one height do not wait for each other, so the processor overlaps them.
        let mut heights = vec![0; buses];
        for &bus in &order {
            later[bus].iter().for_each(|&other| heights[other] = heights[other].max(heights[bus] + 1));
        }
        order.sort_by_key(|&bus| (heights[bus], bus));

        let (mut starts, mut entries) = (vec![0], Vec::new());
        for &bus in &order {
            entries.extend(later[bus].iter().map(|&other| other as u32));
            starts.push(entries.len() as u32);
        }
        Self {
            places: places_in(&order),
            order: order.into_iter().map(|bus| bus as u32).collect(),
            starts,
            pivots: vec![Block::zeros(); buses],
            lower: vec![Block::zeros(); entries.len()],
            upper: vec![Block::zeros(); entries.len()],
            later: entries,
        }
    }

    fn entries(&self, place: usize) -> Range<usize> {
        self.starts[place] as usize..self.starts[place + 1] as usize
    }

    pub(super) fn clear(&mut self) {
        [&mut self.pivots, &mut self.lower, &mut self.upper]
            .into_iter()
            .for_each(|blocks| blocks.fill(Block::zeros()));
    }

    /// The block of the matrix between two buses that a branch joins, or of one bus.
    pub(super) fn block(&mut self, row: usize, col: usize) -> &mut Block {
        let (first, second) = if self.places[row] < self.places[col] { (row, col) } else { (col, row) };
        if first == second {
            return &mut self.pivots[self.places[row]];
        }
        let entries = self.entries(self.places[first]);
        let entry = entries.start + self.later[entries].partition_point(|&bus| (bus as usize) < second);
        if first == row { &mut self.upper[entry] } else { &mut self.lower[entry] }
    }

    /// Nodes that are not `reached` are left out, and get zero in a solve. Returns false if it is singular.
    pub(super) fn factor(&mut self, reached: &[[bool; 3]]) -> bool {
        for place in 0..self.order.len() {
            let Some(inverse) = invert(self.pivots[place], reached[self.order[place] as usize]) else {
                return false;
            };
            self.pivots[place] = inverse;
            for below in self.entries(place) {
                self.lower[below] *= inverse;
                for beside in self.entries(place) {
                    let taken = self.lower[below] * self.upper[beside];
                    *self.block(self.later[below] as usize, self.later[beside] as usize) -= taken;
                }
            }
            self.entries(place).for_each(|beside| self.upper[beside] = inverse * self.upper[beside]);
        }
        true
    }

    pub(super) fn solve_in_place(&self, x: &mut [Abc]) {
        for (place, (&bus, pivot)) in self.order.iter().zip(&self.pivots).enumerate() {
            let own = x[bus as usize];
            for entry in self.entries(place) {
                x[self.later[entry] as usize] -= times(&self.lower[entry], &own);
            }
            x[bus as usize] = times(pivot, &own);
        }
        for (place, &bus) in self.order.iter().enumerate().rev() {
            let mut own = x[bus as usize];
            for entry in self.entries(place) {
                own -= times(&self.upper[entry], &x[self.later[entry] as usize]);
            }
            x[bus as usize] = own;
        }
    }
}

/// The inverse among the phases that are `kept`, with zeros for the others.
fn invert(block: Block, kept: [bool; 3]) -> Option<Block> {
    let masked = |block: &Block, rest| {
        Block::from_fn(|row, col| match (kept[row] && kept[col], row == col) {
            (true, _) => block[(row, col)],
            (false, true) => rest,
            (false, false) => ZERO,
        })
    };
    Some(masked(&masked(&block, ONE).lu().try_inverse()?, ZERO))
}
