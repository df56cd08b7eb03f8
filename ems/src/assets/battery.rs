//! A battery, which charges or discharges in a step but never both.

use gridloop_models::hours;
use gridloop_models::source::BatterySpec;

use super::storage::Store;
use crate::problem::{Expr, UNBOUNDED};
use crate::stage::{Inputs, Stage, UnitTerms};
use crate::{PlanStep, UnitState};

/// A battery on either side of the grid.
pub(super) struct Battery<'a> {
    pub(super) name: &'a str,
    pub(super) spec: &'a BatterySpec,
    pub(super) rated_kw: f64,
    pub(super) state: &'a UnitState,
    /// By step: whether its current has a path.
    pub(super) is_connected: &'a dyn Fn(usize) -> bool,
    /// The least at the end of the dispatch stage, if that is given.
    pub(super) given_kwh: Option<f64>,
    /// Reads its power and its level from a step of a plan.
    pub(super) planned: &'a dyn Fn(&PlanStep) -> (f64, Option<f64>),
}

/// A battery's two powers in one step.
#[derive(Default)]
pub(super) struct Flows {
    pub(super) discharge: Expr,
    pub(super) charge: Expr,
}

impl Flows {
    pub(super) fn power(&self) -> Expr {
        &self.discharge - &self.charge
    }

    pub(super) fn inflow(&self, spec: &BatterySpec) -> Expr {
        &self.discharge * spec.stored_kw(1.0) + &self.charge * spec.stored_kw(-1.0)
    }
}

impl Battery<'_> {
    pub(super) fn flows(&self, stage: &mut Stage, step: usize) -> Flows {
        let inputs = stage.inputs;
        if !self.state.available {
            return Flows::default();
        }
        let rated = self.rated_kw * self.spec.capacity_pu(inputs.forecast.step(step)) / inputs.base_kw;
        let most = rated * f64::from((self.is_connected)(step));
        let guess = stage.schedule.map_or(0.0, |schedule| (self.planned)(&schedule[step]).0 / inputs.base_kw);

        let is_lossless = self.spec.charge_efficiency * self.spec.discharge_efficiency == 1.0;
        if inputs.settings.network.is_convex() && is_lossless && self.spec.wear.per_kwh == 0.0 {
            // Without losses, one variable does for both directions.
            return Flows { discharge: stage.problem.variable(-most, most, guess), charge: Expr::default() };
        }
        let [discharge, charge] = [guess, -guess].map(|guess| stage.problem.variable(0.0, most, guess));
        if !inputs.settings.allows_overlap {
            stage.problem.exclusive(&discharge, &charge, rated);
            stage.prefer_rest(&discharge + &charge, step);
        }
        Flows { discharge, charge }
    }

    /// Returns its power in each step, and its level at the end of that.
    pub(super) fn add(&self, stage: &mut Stage) -> Vec<(Expr, Expr)> {
        let flows: Vec<_> = (0..stage.steps.len()).map(|step| self.flows(stage, step)).collect();
        let Inputs { settings, forecast, .. } = *stage.inputs;
        let capacity_pu = |step: usize| self.spec.capacity_pu(forecast.step(step));
        let growth = |step: usize| if settings.carries_shares { 1.0 } else { capacity_pu(step) };
        let store = Store {
            growth: self.spec.derating.0.map(|_| &growth as _),
            kept: &|hours| self.spec.kept(hours),
            name: self.name,
            unit: "kWh",
            kwh_per_unit: 1.0,
            level: self.state.level_kwh
                * self
                    .state
                    .capacity_pu
                    .filter(|_| settings.derating_degc.is_none() && !settings.carries_shares)
                    .unwrap_or(growth(0)),
            limits: (self.spec.min_kwh, self.spec.max_kwh),
            end: self.spec.end_kwh,
            target: self.spec.target,
            given: self.given_kwh,
            planned: &|step| (self.planned)(step).1.unwrap_or(0.0),
        };
        let inflow =
            |(step, flows): (usize, &Flows)| flows.inflow(self.spec) * (growth(step) / capacity_pu(step));
        let levels = store.add(stage, flows.iter().enumerate().map(inflow).collect());
        // Its life is the harmonic mean of that in each step.
        let horizon = &settings.horizon;
        let aged_h: f64 = (0..horizon.steps())
            .map(|step| self.spec.ageing_pu(forecast.step(step)) * horizon.hours(step))
            .sum();
        for (step, flows) in flows.iter().enumerate() {
            stage.buy(
                &flows.discharge,
                step,
                self.spec.wear.per_kwh * aged_h / hours(horizon.end()) / capacity_pu(step),
                0.0,
            );
        }
        let terms: Vec<_> = flows.iter().map(Flows::power).zip(levels).collect();
        if self.state.available {
            self.add_wear(stage, &terms);
        }
        terms
    }

    /// `a p^2 - b p p_next` is written as a sum of squares: the product is not convex by itself.
    fn add_wear(&self, stage: &mut Stage, terms: &[(Expr, Expr)]) {
        let (wear, base_kw) = (self.spec.wear, stage.inputs.base_kw);
        let (rated, deep, scale) = (self.rated_kw / base_kw, wear.deep_kwh / base_kw, base_kw * base_kw);
        let hours: Vec<f64> = (0..terms.len()).map(|step| stage.hours(step)).collect();
        // What ties a step to the one before.
        let tie = |step: usize| {
            if (1..terms.len()).contains(&step) {
                wear.steady_per_kw2 / 2.0 * hours[step - 1].min(hours[step])
            } else {
                0.0
            }
        };
        let mut level = Expr::from(self.state.level_kwh / base_kw);
        for (step, (power, after)) in terms.iter().enumerate() {
            let own = wear.per_kw2 * hours[step] - tie(step) - tie(step + 1);
            stage.pay_square(power.clone(), (-rated, rated), own * scale);
            stage.pay_square(
                power - &terms[step.saturating_sub(1)].0,
                (-2.0 * rated, 2.0 * rated),
                tie(step) * scale,
            );
            if wear.deep_per_kwh2 > 0.0 {
                let depth = stage.problem.variable(0.0, UNBOUNDED, 0.0);
                stage.problem.at_least(&depth + &level, deep);
                stage.pay_square(depth, (0.0, deep), wear.deep_per_kwh2 * hours[step] * scale);
            }
            level = after.clone();
        }
    }
}

pub(super) fn add(stage: &mut Stage, index: usize, spec: &BatterySpec) {
    let inputs = stage.inputs;
    let (unit, state) = (&inputs.grid.units[index], &inputs.state.units[index]);
    let battery = Battery {
        name: &unit.name,
        spec,
        rated_kw: unit.kw,
        state,
        is_connected: &|_| true,
        given_kwh: inputs
            .settings
            .given
            .battery_kwh
            .iter()
            .find(|given| given.0 == index)
            .map(|given| given.1),
        planned: &|step| (step.units[index].source_kw, step.units[index].level_kwh),
    };
    for (step, (power, level)) in battery.add(stage).into_iter().enumerate() {
        let terms = &mut stage.steps[step];
        terms.units[index] = UnitTerms::new(state.available, power);
        terms.battery_levels[index] = Some(level);
    }
}
