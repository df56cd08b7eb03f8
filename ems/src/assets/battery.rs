//! A battery, which charges or discharges in a step but never both.

use gridloop_models::source::BatterySpec;

use super::storage::Store;
use crate::problem::Expr;
use crate::stage::{Stage, UnitTerms};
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
        let rated = self.rated_kw / inputs.base_kw;
        let most = rated * f64::from((self.is_connected)(step));
        let guess = stage.schedule.map_or(0.0, |schedule| (self.planned)(&schedule[step]).0 / inputs.base_kw);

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
        let store = Store {
            name: self.name,
            unit: "kWh",
            kwh_per_unit: 1.0,
            level: self.state.level_kwh,
            limits: (self.spec.min_kwh, self.spec.max_kwh),
            end: self.spec.end_kwh,
            target: self.spec.target,
            given: self.given_kwh,
            planned: &|step| (self.planned)(step).1.unwrap_or(0.0),
        };
        let levels = store.add(stage, flows.iter().map(|flows| flows.inflow(self.spec)).collect());
        flows.iter().map(Flows::power).zip(levels).collect()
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
        terms.units[index] =
            UnitTerms { on: f64::from(state.available).into(), power, ..UnitTerms::default() };
        terms.battery_levels[index] = Some(level);
    }
}
