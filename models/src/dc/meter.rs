//! A load-priority meter: it cuts each circuit whose user would not pay the local price, and bills the rest.

use super::load::DcLoad;
use super::{DcEvent, DcGrid, PRICE_SIGNALS, Port};
use crate::Event;
use crate::signals::{SignalId, Signals};

const MONTH_H: f64 = 30.0 * 24.0;
/// A load that sets the price is offered its own willingness, up to the solver's tolerance.
const SAME_PRICE: f64 = 1e-3;

/// A meter. Its circuits are the loads that name it.
#[derive(Clone, Debug)]
pub struct MeterSpec {
    /// Unique name.
    pub name: String,
    /// The bus whose prices it gets.
    pub bus: usize,
    /// The fixed part of the bill.
    pub fee_per_day: f64,
    /// What has been paid in advance, if it is prepaid.
    pub credit: Option<f64>,
    /// The most to spend in each 30 days.
    pub monthly_cap: f64,
    /// The share by which the price must exceed a circuit's willingness before that is cut.
    pub hysteresis: f64,
    /// The least time for which a circuit stays cut.
    pub least_off_s: f64,
}

struct Feeder {
    load: usize,
    willingness: f64,
    price: SignalId,
    /// How long it has been cut.
    cut_s: Option<f64>,
}

pub(super) struct Meter {
    index: usize,
    spec: MeterSpec,
    feeders: Vec<Feeder>,
    /// The hours into this month, and the bill when that began.
    month: (f64, f64),
    is_supplying: bool,
    p_kw: SignalId,
    bill: SignalId,
    supplying: SignalId,
    credit: Option<SignalId>,
}

impl Meter {
    /// Call it when the buses have declared their prices.
    pub(super) fn new(index: usize, grid: &DcGrid, signals: &mut Signals) -> Self {
        let spec = &grid.meters[index];
        let own = grid.loads.iter().enumerate().filter(|(_, load)| load.meter == Some(index));
        let feeders = own.filter_map(|(place, load)| {
            let kind = Port::all_at(spec.bus).iter().position(|port| *port == load.converter.port)?;
            Some(Feeder {
                load: place,
                willingness: load.shed_price_per_kwh.unwrap_or(f64::INFINITY),
                price: signals.find(&grid.buses[spec.bus].name, PRICE_SIGNALS[kind])?,
                cut_s: None,
            })
        });
        let feeders = feeders.collect();
        let mut declare = signals.declare(&spec.name);
        Self {
            index,
            spec: spec.clone(),
            feeders,
            month: (0.0, 0.0),
            is_supplying: true,
            p_kw: declare.output("p_kw"),
            bill: declare.output("bill"),
            supplying: declare.output("supplying"),
            credit: spec.credit.map(|credit| declare.command("credit", credit)),
        }
    }

    /// Decides for the step of `seconds` that begins, and marks each of its loads as fed or not.
    pub(super) fn advance(
        &mut self,
        seconds: f64,
        is_fed: &mut [bool],
        signals: &mut Signals,
        events: &mut Vec<Event>,
    ) {
        let bill = signals[self.bill];
        let has_credit = self.credit.is_none_or(|credit| bill < signals[credit]);
        let is_supplying = has_credit && bill - self.month.1 < self.spec.monthly_cap;
        if std::mem::replace(&mut self.is_supplying, is_supplying) != is_supplying {
            events.push(Event::Dc(match (is_supplying, has_credit) {
                (true, _) => DcEvent::Supplies(self.index),
                (false, false) => DcEvent::CutsOff(self.index, "its credit has run out"),
                (false, true) => DcEvent::CutsOff(self.index, "its monthly cap is reached"),
            }));
        }
        signals.set_flag(self.supplying, is_supplying);
        for feeder in &mut self.feeders {
            let is_above = |margin: f64| signals[feeder.price] > feeder.willingness * (1.0 + margin);
            let is_cut = match feeder.cut_s {
                Some(cut_s) => is_above(SAME_PRICE) || cut_s + 1e-9 < self.spec.least_off_s,
                None => is_above(self.spec.hysteresis.max(SAME_PRICE)),
            };
            feeder.cut_s = is_cut.then(|| feeder.cut_s.unwrap_or(0.0) + seconds);
            is_fed[feeder.load] = is_supplying && !is_cut;
        }
    }

    pub(super) fn integrate(&mut self, hours: f64, loads: &[DcLoad], signals: &mut Signals) {
        let (mut p_kw, mut per_h) = (0.0, self.spec.fee_per_day / 24.0);
        for feeder in &self.feeders {
            p_kw += loads[feeder.load].drawn_kw;
            per_h += loads[feeder.load].drawn_kw * signals[feeder.price];
        }
        signals.set(self.p_kw, p_kw);
        signals.add(self.bill, per_h * hours);
        self.month.0 += hours;
        if self.month.0 + 1e-9 >= MONTH_H {
            self.month = (self.month.0 - MONTH_H, signals[self.bill]);
        }
    }
}
