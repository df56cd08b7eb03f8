//! Where conductors are connected: `bus.1.2`, where node 0 is the earth and 1 to 3 are the phases.

use gridloop_models::phasor::PHASE_NAMES;

use super::object::{Assignment, Object};
use crate::import::Outcome;
use crate::import::keys::{Keys, allowed};

pub(super) const EARTH: usize = 0;

#[derive(Clone)]
pub(super) struct Terminal {
    pub(super) bus: String,
    /// One for each conductor.
    pub(super) nodes: Vec<usize>,
    pub(super) set: Assignment,
}

pub(super) fn is_phase(node: usize) -> bool {
    (1..=3).contains(&node)
}

pub(super) fn letters(nodes: &[usize]) -> String {
    nodes.iter().map(|&node| if is_phase(node) { PHASE_NAMES[node - 1] } else { 'n' }).collect()
}

/// The voltage across one leg of an element that is rated `kv`.
pub(super) fn leg_kv(kv: f64, phases: usize, is_delta: bool) -> f64 {
    if phases > 1 && !is_delta { kv / 3f64.sqrt() } else { kv }
}

impl Terminal {
    /// Conductors without a node go to the phases in order, and then to earth.
    pub(super) fn parse(set: &Assignment, phases: usize, conductors: usize) -> Outcome<Self> {
        let text = set.value.to_lowercase();
        let mut parts = text.split('.');
        let bus = allowed(parts.next().unwrap_or_default());
        let mut nodes: Vec<usize> =
            (1..=conductors).map(|node| if node <= phases { node } else { EARTH }).collect();
        for (node, part) in nodes.iter_mut().zip(parts.filter(|part| !part.is_empty())) {
            *node = part.trim().parse().map_err(|_| set.refuse("has a node that is not a whole number"))?;
        }
        Ok(Self { bus, nodes, set: set.clone() })
    }

    pub(super) fn of(object: &Object, property: &str, phases: usize, conductors: usize) -> Outcome<Self> {
        Self::parse(object.needed(property)?, phases, conductors)
    }

    /// The nodes at both ends of each leg.
    pub(super) fn pairs(&self, phases: usize, is_delta: bool) -> Vec<[usize; 2]> {
        let back = |leg: usize| {
            if !is_delta {
                phases
            } else if phases == 3 {
                (leg + 1) % 3
            } else {
                leg + 1
            }
        };
        (0..phases).map(|leg| [self.nodes[leg], self.nodes[back(leg)]]).collect()
    }
}

/// Legs that one element of a scenario can stand for.
pub(super) struct Part {
    nodes: Vec<usize>,
    is_delta: bool,
    /// Its legs over all the object's.
    pub(super) share: f64,
}

impl Part {
    /// One part for a wye or a whole delta, and otherwise one for each leg.
    pub(super) fn split(pairs: &[[usize; 2]]) -> Vec<Self> {
        let share = 1.0 / pairs.len() as f64;
        let mut legs: Vec<[usize; 2]> =
            pairs.iter().filter(|[a, b]| a != b).map(|&[a, b]| [a.min(b), a.max(b)]).collect();
        legs.sort_unstable();
        if legs == [[1, 2], [1, 3], [2, 3]] {
            return vec![Self { nodes: vec![1, 2, 3], is_delta: true, share: 1.0 }];
        }
        let mut parts: Vec<Self> = Vec::new();
        for [low, high] in legs {
            match parts.last_mut() {
                Some(wye) if low == EARTH && !wye.nodes.contains(&high) => {
                    wye.nodes.push(high);
                    wye.share += share;
                }
                _ if low == EARTH => parts.push(Self { nodes: vec![high], is_delta: false, share }),
                _ => parts.push(Self { nodes: vec![low, high], is_delta: true, share }),
            }
        }
        parts
    }

    pub(super) fn keys(&self, object: &Object, bus: &str) -> Keys {
        let keys = Keys::new(&object.origin).text("bus", bus).text("phases", letters(&self.nodes));
        keys.text_if("connection", self.is_delta.then_some("delta"))
    }
}
