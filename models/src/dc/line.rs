//! A cable, with a switch in each conductor and a watch on its current.

use super::circuit::Wire;
use super::{Conductor, DcEvent, DcNode};
use crate::Event;
use crate::signals::{SignalId, Signals};

/// A current counts as too high from this share of the limit, since plans go right up to it.
const PICKUP: f64 = 1.02;

/// One conductor of a cable.
#[derive(Clone, Debug)]
pub struct WireSpec {
    /// Which one.
    pub conductor: Conductor,
    /// Its resistance.
    pub ohm: f64,
    /// The most current that a plan sends through it. Nothing in the plant holds the current down.
    pub most_a: f64,
}

/// A cable between two buses.
#[derive(Clone, Debug)]
pub struct DcLineSpec {
    /// Unique name.
    pub name: String,
    /// The buses that its currents are counted from and to.
    pub buses: [usize; 2],
    /// Its conductors.
    pub wires: Vec<WireSpec>,
    /// The inductance of each.
    pub henry: f64,
    /// How it stands at the start.
    pub closed: bool,
    /// After how long a current above the limit opens it.
    pub trip_after_s: Option<f64>,
}

impl DcLineSpec {
    /// The two nodes of one of its conductors.
    pub fn ends(&self, wire: &WireSpec) -> [DcNode; 2] {
        self.buses.map(|bus| DcNode { bus, conductor: wire.conductor })
    }
}

struct Strand {
    spec: WireSpec,
    /// Its place in the circuit.
    wire: usize,
    /// How long its current has been too high.
    over_s: Option<f64>,
    current_a: SignalId,
    close: SignalId,
}

pub(super) struct Line {
    index: usize,
    strands: Vec<Strand>,
    trip_after_s: f64,
    is_closed: bool,
    close: SignalId,
    closed: SignalId,
}

impl Line {
    pub(super) fn new(index: usize, spec: &DcLineSpec, wires: &mut Vec<Wire>, signals: &mut Signals) -> Self {
        let mut declare = signals.declare(&spec.name);
        let strand = |own: &WireSpec| {
            wires.push(Wire::new(spec.ends(own).map(DcNode::index), own.ohm, spec.henry));
            Strand {
                spec: own.clone(),
                wire: wires.len() - 1,
                over_s: None,
                current_a: declare.output(&format!("{}_a", own.conductor)),
                close: declare.command(&format!("close_{}", own.conductor), 1.0),
            }
        };
        Self {
            index,
            strands: spec.wires.iter().map(strand).collect(),
            trip_after_s: spec.trip_after_s.unwrap_or(f64::INFINITY),
            is_closed: spec.closed,
            close: declare.command("close", spec.closed.into()),
            closed: declare.output("closed"),
        }
    }

    /// Obeys its commands.
    pub(super) fn operate(&mut self, wires: &mut [Wire], signals: &mut Signals, events: &mut Vec<Event>) {
        let (was_closed, is_closed) = (self.is_closed, signals.flag(self.close));
        if was_closed != is_closed {
            events.push(Event::Dc(DcEvent::Switched(self.index, None, is_closed)));
        }
        for strand in &self.strands {
            let wanted = is_closed && signals.flag(strand.close);
            if std::mem::replace(&mut wires[strand.wire].is_closed, wanted) != wanted
                && was_closed
                && is_closed
            {
                events.push(Event::Dc(DcEvent::Switched(self.index, Some(strand.spec.conductor), wanted)));
            }
        }
        self.is_closed = is_closed;
        signals.set_flag(self.closed, is_closed);
    }

    pub(super) fn measure(&self, wires: &[Wire], signals: &mut Signals) {
        self.strands
            .iter()
            .for_each(|strand| signals.set(strand.current_a, wires[strand.wire].current_a + 0.0));
    }

    pub(super) fn protect(&mut self, seconds: f64, signals: &mut Signals, events: &mut Vec<Event>) {
        for strand in &mut self.strands {
            let current_a = signals[strand.current_a].abs();
            let is_over = current_a > strand.spec.most_a * if strand.over_s.is_some() { 1.0 } else { PICKUP };
            if is_over && strand.over_s.is_none() {
                events.push(Event::Dc(DcEvent::Overcurrent(self.index, strand.spec.conductor, current_a)));
            }
            strand.over_s = is_over.then(|| strand.over_s.unwrap_or(0.0) + seconds);
            // The margin keeps a sum of steps from falling just short.
            let is_due = strand.over_s.is_some_and(|over_s| over_s + 1e-9 >= self.trip_after_s);
            if is_due && current_a > PICKUP * strand.spec.most_a {
                signals.set_flag(self.close, false);
            }
        }
    }
}
