//! One optimisation stage: what assets and network models write into, and are read back from.
//!
//! Powers are per unit of `base_kw` and energies are in per-unit hours.

mod inputs;
mod reading;

pub(crate) use inputs::Inputs;
pub(crate) use reading::Solved;

use gridloop_models::source::SourceSpec;

use crate::assets::{DcTerms, DemandTerms, RatingTerms};
use crate::problem::{Curve, Expr, Problem, UNBOUNDED, Var};
use crate::{Measure, Notice, NoticeKind, PlanStep};

/// Less than this, in per unit, is a solver's tolerance and not a decision.
pub(crate) const NEGLIGIBLE_PU: f64 = 1e-6;
/// A kWh through a battery or a balancer costs this share of the shedding price, so that it rests
/// when energy is free.
const WEAR: f64 = 1e-7;
/// Giving up now, not at the end of the horizon, adds this share to its price.
const URGENCY: f64 = 1e-2;
/// A linear stage first sees a square as tangents at the ends of this many equal spans.
const SPANS: u8 = 8;

/// How much a stage may give up. Each level is tried only when the one before has no solution,
/// so that a little load is never shed just to save a start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Latitude {
    None,
    Storage,
    Reserve,
    Load,
}

impl Latitude {
    pub(crate) const ALL: [Self; 4] = [Self::None, Self::Storage, Self::Reserve, Self::Load];

    /// The price of giving up a kWh, as a share of the price of shedding one.
    fn weight(self) -> f64 {
        match self {
            Self::None => 0.0,
            Self::Storage => 0.2,
            Self::Reserve => 0.3,
            Self::Load => 1.0,
        }
    }
}

/// One unit in one step.
#[derive(Clone, Default)]
pub(crate) struct UnitTerms {
    pub(crate) on: Expr,
    /// At the source; negative when it takes power.
    pub(crate) power: Expr,
    /// Above zero if a minimum time is waived.
    pub(crate) emergency: Expr,
    /// An engine's, where that is a decision.
    pub(crate) reserve: Option<Expr>,
}

impl UnitTerms {
    /// Of a unit that is not committed.
    pub(crate) fn new(on: bool, power: Expr) -> Self {
        Self { on: f64::from(on).into(), power, ..Self::default() }
    }
}

/// One step.
#[derive(Clone, Default)]
pub(crate) struct StepTerms {
    pub(crate) units: Vec<UnitTerms>,
    /// What each load is scaled by, and how much of that is shed.
    pub(crate) levels: Vec<Expr>,
    pub(crate) shed: Vec<Expr>,
    pub(crate) demands: Vec<DemandTerms>,
    /// Each battery's level at the end of the step, by unit.
    pub(crate) battery_levels: Vec<Option<Expr>>,
    /// Each tank's level at the end of the step, as heating value.
    pub(crate) tank_levels: Vec<Expr>,
    /// Heating value per hour into each tank.
    pub(crate) tank_inflows: Vec<Expr>,
    /// What running units could give on top.
    pub(crate) headroom: Expr,
    /// The generation that the reserve must cover a share of.
    pub(crate) generation: Expr,
    /// The part of that from PV and wind.
    pub(crate) renewables: Expr,
    pub(crate) ratings: Vec<RatingTerms>,
    /// The load on top that a robust plan has room for.
    pub(crate) margin_kw: f64,
    pub(crate) dc: DcTerms,
}

impl StepTerms {
    /// What a load draws at nominal voltage, if this is `step`.
    pub(crate) fn served(&self, inputs: &Inputs, load: usize, step: usize) -> Expr {
        (&self.levels[load] - &self.shed[load]) * (inputs.load_kw(load, step) / inputs.base_kw)
    }

    /// What all the AC loads draw.
    pub(crate) fn all_served(&self, inputs: &Inputs, step: usize) -> Expr {
        (0..self.levels.len()).map(|load| self.served(inputs, load, step)).sum()
    }

    /// The margin in kW for the errors of those demands that `count`.
    pub(crate) fn margin_of(&self, inputs: &Inputs, counts: impl Fn(usize) -> bool) -> f64 {
        let spreads_kw = self
            .demands
            .iter()
            .enumerate()
            .filter(|demand| counts(demand.0))
            .map(|demand| demand.1.spread_kw);
        inputs.settings.robust.map_or(0.0, |robust| robust.margin_kw(spreads_kw))
    }
}

/// Something given up, to be reported if it is above zero in a solution.
struct Watched {
    amount: Expr,
    /// Its amount is that of one per unit.
    notice: Notice,
}

pub(crate) struct Stage<'a> {
    pub(crate) inputs: &'a Inputs<'a>,
    /// The commitment stage's result, if this is the dispatch stage.
    pub(crate) schedule: Option<&'a [PlanStep]>,
    /// Its objective holds only penalties, until the rule adds the measures.
    pub(crate) problem: Problem,
    pub(crate) cost: Expr,
    pub(crate) emissions_t: Expr,
    pub(crate) aged_h: Expr,
    pub(crate) excess_kwh: Expr,
    pub(crate) discomfort: Expr,
    /// What the products would bring if all were made that could be, and how much less they do.
    pub(crate) sales: f64,
    pub(crate) lost_sales: Expr,
    /// What the appliances would be worth with all that they want.
    pub(crate) worth: f64,
    pub(crate) steps: Vec<StepTerms>,
    /// By DC unit: whether a candidate battery is built, where that is decided.
    pub(crate) built: Vec<Option<bool>>,
    latitude: Latitude,
    watched: Vec<Watched>,
    /// Variables that stand for the highest of some values.
    highests: Vec<(Var, Vec<Expr>)>,
}

impl<'a> Stage<'a> {
    pub(crate) fn new(inputs: &'a Inputs, schedule: Option<&'a [PlanStep]>, latitude: Latitude) -> Self {
        let (grid, settings) = (inputs.grid, inputs.settings);
        let step = StepTerms {
            units: vec![UnitTerms::default(); grid.units.len()],
            battery_levels: vec![None; grid.units.len()],
            tank_inflows: vec![Expr::default(); grid.tanks.len()],
            ..StepTerms::default()
        };
        let count = if schedule.is_some() { settings.dispatch_steps() } else { settings.horizon.steps() };
        Self {
            inputs,
            schedule,
            problem: Problem {
                is_continuous: schedule.is_some() || settings.network.is_convex(),
                ..Problem::default()
            },
            cost: Expr::default(),
            emissions_t: Expr::default(),
            aged_h: Expr::default(),
            excess_kwh: Expr::default(),
            discomfort: Expr::default(),
            sales: 0.0,
            lost_sales: Expr::default(),
            worth: 0.0,
            steps: vec![step; count],
            built: vec![None; grid.dc.units.len()],
            latitude,
            watched: Vec::new(),
            highests: Vec::new(),
        }
    }

    pub(crate) fn hours(&self, step: usize) -> f64 {
        self.inputs.settings.horizon.hours(step)
    }

    pub(crate) fn measure(&self, measure: Measure) -> Expr {
        let sum = match measure {
            Measure::Cost => self.cost.clone(),
            Measure::Profit => -(&self.cost + &self.lost_sales) + self.sales,
            Measure::Emissions => self.emissions_t.clone(),
            Measure::Ageing => self.aged_h.clone(),
            Measure::Excess => self.excess_kwh.clone(),
            Measure::Discomfort => self.discomfort.clone(),
        };
        sum.simplified()
    }

    /// The highest of some linear `values`, none of which is to count below zero. Only a price on it holds it
    /// down in a solution, so the measures are read with it put in its place.
    pub(crate) fn highest(&mut self, values: Vec<Expr>) -> Expr {
        let highest = self.problem.variable(0.0, UNBOUNDED, 0.0);
        values.iter().for_each(|value| self.problem.at_least(&highest - value, 0.0));
        self.highests.extend(highest.as_var().map(|var| (var, values)));
        highest
    }

    /// Charges `price` for the square of a `value` that lies within `range`, whatever the goal.
    pub(crate) fn pay_square(&mut self, value: Expr, (low, high): (f64, f64), price: f64) {
        if price == 0.0 {
            return;
        }
        let square = if self.problem.is_continuous {
            value.times(&value)
        } else {
            let places = (0..=SPANS).map(|index| low + (high - low) * f64::from(index) / f64::from(SPANS));
            self.problem.curve(Curve::Square { value, on: 1.0.into() }, places)
        };
        self.problem.objective += square * price;
    }

    /// Buys `power` through one step.
    pub(crate) fn buy(&mut self, power: &Expr, step: usize, price_per_kwh: f64, co2_t_per_kwh: f64) {
        let kwh = power * (self.inputs.base_kw * self.hours(step));
        self.cost += &kwh * price_per_kwh;
        self.emissions_t += kwh * co2_t_per_kwh;
    }

    /// Among equal totals, gives up `amount`, of `kwh` each, as late as it can: or each plan would put off helping anew.
    pub(crate) fn prefer_later(&mut self, amount: &Expr, step: usize, kwh: f64) {
        let horizon = &self.inputs.settings.horizon;
        let earliness = 1.0 - horizon.start(step).div_duration_f64(horizon.end());
        self.problem.tie_break += amount * (URGENCY * earliness * self.inputs.shed_price_per_kwh * kwh);
    }

    /// Charges `price_per_kwh` for `power` through one step, whatever the goal.
    pub(crate) fn pay_penalty(&mut self, power: Expr, step: usize, price_per_kwh: f64) {
        let price = price_per_kwh * self.inputs.base_kw * self.hours(step);
        self.problem.objective += power * price;
    }

    /// Among equal plans, prefers those with less of `power`.
    pub(crate) fn prefer_rest(&mut self, power: Expr, step: usize) {
        let price = WEAR * self.inputs.shed_price_per_kwh * self.inputs.base_kw * self.hours(step);
        self.problem.tie_break += power * price;
    }

    /// Whether a unit runs: a decision in the commitment stage, and a fact after it.
    pub(crate) fn commitment(&mut self, unit: usize, step: usize) -> Expr {
        let given = self.inputs.settings.given.commitment.iter().find(|given| given.0 == unit);
        let fixed = match self.schedule {
            Some(schedule) => Some(schedule[step].units[unit].on),
            None if !self.inputs.state.units[unit].available => Some(false),
            None if self.inputs.state.units[unit].manual_kw.is_some() || self.problem.is_continuous => {
                Some(true)
            }
            None if matches!(&self.inputs.grid.units[unit].source, SourceSpec::Engine(engine) if engine.must_run) => {
                Some(true)
            }
            None => given.map(|given| given.1[step]),
        };
        self.problem.binary(fixed)
    }

    /// The commitment stage's power for a unit, as a place to start from.
    pub(crate) fn scheduled(&self, unit: usize, step: usize) -> f64 {
        self.schedule.map_or(0.0, |schedule| schedule[step].units[unit].source_kw / self.inputs.base_kw)
    }

    /// A power between `min_kw` and `max_kw` while `on`, and zero otherwise.
    pub(crate) fn switched_power(&mut self, on: &Expr, (min_kw, max_kw): (f64, f64), guess: f64) -> Expr {
        self.problem.switched(on, (min_kw / self.inputs.base_kw, max_kw / self.inputs.base_kw), guess)
    }

    /// Up to `most` of something, which is given up only at `latitude`, at a price on the
    /// `kwh` that one unit of it stands for.
    pub(crate) fn shortfall(&mut self, latitude: Latitude, most: f64, kwh: f64) -> Expr {
        let amount = self.problem.variable(0.0, if self.allows(latitude) { most } else { 0.0 }, 0.0);
        self.problem.objective += &amount * (latitude.weight() * self.inputs.shed_price_per_kwh * kwh);
        amount
    }

    /// Generation that cannot be brought down to the load in one step.
    pub(crate) fn surplus(&mut self, step: usize) -> Expr {
        let surplus = self.shortfall(Latitude::Load, UNBOUNDED, self.inputs.base_kw * self.hours(step));
        self.watch_power(&surplus, NoticeKind::Surplus);
        surplus
    }

    pub(crate) fn allows(&self, latitude: Latitude) -> bool {
        latitude <= self.latitude
    }

    /// Reports `notice`, scaled by `amount`, if a solution has that above zero.
    pub(crate) fn watch(&mut self, amount: &Expr, notice: Notice) {
        if amount.as_constant() != Some(0.0) {
            self.watched.push(Watched { amount: amount.clone(), notice });
        }
    }

    /// Reports a power that concerns the whole grid.
    pub(crate) fn watch_power(&mut self, power: &Expr, kind: NoticeKind) {
        self.watch(power, Notice::new(kind, "", self.inputs.base_kw, "kW"));
    }
}
