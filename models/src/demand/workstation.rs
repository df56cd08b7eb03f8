//! Workstations in a line. Each takes its parts from the stock of the one before, and waits when that is
//! empty or its own is full.

use std::time::Duration;

use super::{Demand, DemandKind, DemandSpec, Moment};
use crate::hours;
use crate::signals::{Declare, SignalId, Signals};

/// What the products of a line's last station are for.
#[derive(Clone, Copy, Debug)]
pub struct Sale {
    /// What each sells for.
    pub price: f64,
    /// How many are ordered.
    pub target: f64,
    /// By when, since the start of the run.
    pub due: Duration,
    /// What each of those costs that is missing.
    pub shortfall_price: f64,
}

/// A workstation.
#[derive(Clone, Debug)]
pub struct WorkstationSpec {
    /// The demand that it takes its parts from, which comes before it and feeds no other.
    pub feeder: Option<usize>,
    /// What it makes.
    pub units_per_kwh: f64,
    /// The least that a plan leaves in its stock, and the most that this holds.
    pub stock_limits: (f64, f64),
    /// Its stock at the start.
    pub initial_stock: f64,
    /// Plans run it at whole numbers of its rating over this.
    pub speeds: u32,
    /// Its setpoint at the start.
    pub initial_kw: f64,
    /// If it is the last of its line.
    pub sale: Option<Sale>,
}

/// One station, as the others of its line see it.
struct Member {
    kw: f64,
    units_per_kwh: f64,
    most_stock: f64,
    stock: SignalId,
    p_set_kw: SignalId,
}

impl Member {
    fn asked_per_h(&self, signals: &Signals) -> f64 {
        signals[self.p_set_kw].clamp(0.0, self.kw) * self.units_per_kwh
    }
}

pub(super) struct Workstation {
    own: Member,
    /// From the first of the line on, and from the last one back.
    upstream: Vec<Member>,
    downstream: Vec<Member>,
    sale: Option<(Sale, SignalId)>,
    per_h: f64,
    p_kw: SignalId,
    made: SignalId,
}

fn station(demand: &DemandSpec) -> Option<&WorkstationSpec> {
    if let DemandKind::Workstation(spec) = &demand.kind { Some(spec) } else { None }
}

/// The station that takes its parts from the one at `index`.
pub fn fed_by(demands: &[DemandSpec], index: usize) -> Option<usize> {
    demands.iter().position(|demand| station(demand).is_some_and(|spec| spec.feeder == Some(index)))
}

impl Workstation {
    pub(super) fn new(spec: &WorkstationSpec, kw: f64, declare: &mut Declare) -> Self {
        Self {
            p_kw: declare.output("p_kw"),
            made: declare.output("made"),
            sale: spec.sale.map(|sale| (sale, declare.output("sales"))),
            own: Member {
                kw,
                units_per_kwh: spec.units_per_kwh,
                most_stock: spec.stock_limits.1,
                stock: declare.state("stock", spec.initial_stock),
                p_set_kw: declare.command("p_set_kw", spec.initial_kw),
            },
            upstream: Vec::new(),
            downstream: Vec::new(),
            per_h: 0.0,
        }
    }
}

impl Demand for Workstation {
    fn meet(&mut self, index: usize, all: &[DemandSpec], signals: &Signals) {
        let member = |index: usize| {
            let (demand, spec) = (&all[index], station(&all[index])?);
            Some(Member {
                kw: demand.kw,
                units_per_kwh: spec.units_per_kwh,
                most_stock: spec.stock_limits.1,
                stock: signals.find(&demand.name, "stock")?,
                p_set_kw: signals.find(&demand.name, "p_set_kw")?,
            })
        };
        let from_far_end = |next: &dyn Fn(usize) -> Option<usize>| {
            let mut line: Vec<_> =
                std::iter::successors(next(index), |&at| next(at)).filter_map(member).collect();
            line.reverse();
            line
        };
        self.upstream = from_far_end(&|at| station(&all[at])?.feeder);
        self.downstream = from_far_end(&|at| fed_by(all, at));
    }

    /// All move at once, so parts may pass through a stock that is empty or full.
    fn advance(&mut self, moment: &Moment, signals: &mut Signals) -> f64 {
        let per_h = |units: f64| if units > 0.0 { units / hours(moment.step) } else { 0.0 };
        let room = |member: &Member| per_h(member.most_stock - signals[member.stock]);
        let supply = self.upstream.iter().fold(f64::INFINITY, |supply, member| {
            supply.min(member.asked_per_h(signals)) + per_h(signals[member.stock])
        });
        let taken = self
            .downstream
            .iter()
            .fold(0.0, |taken, member| member.asked_per_h(signals).min(taken + room(member)));
        self.per_h = self.own.asked_per_h(signals).min(supply).min(taken + room(&self.own));
        self.per_h / self.own.units_per_kwh / self.own.kw
    }

    fn integrate(&mut self, fed: f64, hours: f64, signals: &mut Signals) {
        // A feeder that has lost its power has not made the parts that were counted on.
        let parts = self.upstream.last().map(|feeder| feeder.stock);
        let made = (fed * self.per_h * hours).min(parts.map_or(f64::INFINITY, |stock| signals[stock]));
        parts.inspect(|&stock| signals.add(stock, -made));
        signals.add(self.own.stock, made);
        signals.add(self.made, made);
        signals.set(self.p_kw, fed * self.per_h / self.own.units_per_kwh);
        self.sale.inspect(|&(sale, id)| signals.set(id, sale.price * signals[self.made].min(sale.target)));
    }
}
