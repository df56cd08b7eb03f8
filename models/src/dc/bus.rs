//! Buses, their nodes, and the ports between those.

use std::fmt;

use super::circuit::Circuit;
use crate::signals::{SignalId, Signals};
use crate::totals::{Totals, widen};

/// The commands that hold a bus's prices, in the order of [`Port::KINDS`].
pub const PRICE_SIGNALS: [&str; 3] = ["pos_price_per_kwh", "neg_price_per_kwh", "full_price_per_kwh"];
/// A pole below this share of its nominal voltage is dead.
const LIVE_PU: f64 = 0.1;

/// One of a bus's wires, from the highest potential to the lowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Conductor {
    /// The positive pole.
    Pos,
    /// The midpoint.
    Neutral,
    /// The negative pole.
    Neg,
}

impl Conductor {
    /// All three, in order.
    pub const ALL: [Self; 3] = [Self::Pos, Self::Neutral, Self::Neg];

    /// The word for it in keys and signals.
    pub fn name(self) -> &'static str {
        ["pos", "neutral", "neg"][self as usize]
    }

    /// The sign of its voltage to earth.
    pub fn sign(self) -> f64 {
        [1.0, 0.0, -1.0][self as usize]
    }
}

impl fmt::Display for Conductor {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// One conductor at one bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DcNode {
    /// The bus.
    pub bus: usize,
    /// The conductor.
    pub conductor: Conductor,
}

impl DcNode {
    /// Its place in a list of node voltages.
    pub fn index(self) -> usize {
        3 * self.bus + self.conductor as usize
    }
}

/// The two nodes that a device sits across.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Port {
    /// The node of the higher potential.
    pub high: DcNode,
    /// The other.
    pub low: DcNode,
}

impl Port {
    /// The conductors of each kind of port.
    pub const KINDS: [[Conductor; 2]; 3] = [
        [Conductor::Pos, Conductor::Neutral],
        [Conductor::Neutral, Conductor::Neg],
        [Conductor::Pos, Conductor::Neg],
    ];

    /// The ports of one bus, in the order of [`Self::KINDS`].
    pub fn all_at(bus: usize) -> [Self; 3] {
        Self::KINDS.map(|[high, low]| Self {
            high: DcNode { bus, conductor: high },
            low: DcNode { bus, conductor: low },
        })
    }

    /// What a list of node values has across it.
    pub fn across(self, values: &[f64]) -> f64 {
        values[self.high.index()] - values[self.low.index()]
    }

    /// Its two nodes.
    pub fn nodes(self) -> [DcNode; 2] {
        [self.high, self.low]
    }
}

/// A DC bus.
#[derive(Clone, Debug)]
pub struct DcBusSpec {
    /// Unique name.
    pub name: String,
    /// The nominal voltage of each pole to earth.
    pub pole_v: f64,
    /// For each conductor that it has, the lowest and the highest voltage to earth that a plan may use.
    pub bands_v: [Option<(f64, f64)>; 3],
    /// Whether its neutral is earthed.
    pub earthed: bool,
    /// The capacitor across each of its ports that has something on it.
    pub port_farad: f64,
}

impl DcBusSpec {
    /// Whether it has this conductor.
    pub fn has(&self, conductor: Conductor) -> bool {
        self.bands_v[conductor as usize].is_some()
    }
}

/// A bus's signals.
pub(super) struct Bus {
    /// Each node with its voltage's signal.
    voltages: Vec<(DcNode, SignalId)>,
    pole_v: f64,
}

impl Bus {
    pub(super) fn new(bus: usize, spec: &DcBusSpec, signals: &mut Signals) -> Self {
        let mut declare = signals.declare(&spec.name);
        let own = Conductor::ALL.into_iter().filter(|&conductor| spec.has(conductor));
        let voltages = own
            .map(|conductor| (DcNode { bus, conductor }, declare.output(&format!("{conductor}_v"))))
            .collect();
        for (name, conductors) in PRICE_SIGNALS.into_iter().zip(Port::KINDS) {
            if conductors.into_iter().all(|conductor| spec.has(conductor)) {
                declare.command(name, 0.0);
            }
        }
        Self { voltages, pole_v: spec.pole_v }
    }

    pub(super) fn measure(&self, circuit: &Circuit, signals: &mut Signals, totals: &mut Totals) {
        for &(node, id) in &self.voltages {
            signals.set(id, circuit.voltages[node.index()]);
            let v_pu = signals[id] * node.conductor.sign() / self.pole_v;
            if v_pu > LIVE_PU {
                widen(&mut totals.v_pu, v_pu);
            }
        }
    }
}
