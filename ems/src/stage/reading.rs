//! A stage's solution, read back as a plan.

use gridloop_models::coupling::CouplingSpec;
use gridloop_models::source::SourceSpec;
use gridloop_models::unit::{Setpoint, UnitSpec};

use super::{Inputs, NEGLIGIBLE_PU, Stage, StepTerms, Watched};
use crate::{Measure, Measures, Notice, PlanStep, UnitPlan};

/// One stage's solution.
#[derive(Default)]
pub(crate) struct Solved {
    pub(crate) steps: Vec<PlanStep>,
    pub(crate) objective: f64,
    pub(crate) measures: Measures,
    pub(crate) worth: f64,
    pub(crate) notices: Vec<Notice>,
}

impl Stage<'_> {
    /// What a solution comes to, with `steps` as its plan.
    pub(crate) fn solved(&self, x: &[f64], steps: Vec<PlanStep>, objective: f64) -> Solved {
        let mut tight = x.to_vec();
        for (var, values) in &self.highests {
            tight[var.0] = values.iter().map(|value| value.value(&tight)).fold(0.0, f64::max);
        }
        let mut measures = Measures::of(|measure| self.measure(measure).value(&tight) + 0.0);
        let ageing = |step: &PlanStep| -> f64 {
            step.branches.iter().filter_map(|branch| Some(branch.as_ref()?.winding?.1)).sum()
        };
        measures[Measure::Ageing] =
            steps.iter().enumerate().map(|(index, step)| ageing(step) * self.hours(index)).sum();
        Solved { steps, objective, measures, worth: self.worth + self.sales, notices: self.notices(x) }
    }

    /// The worst of each thing that a solution gives up.
    fn notices(&self, x: &[f64]) -> Vec<Notice> {
        let mut notices: Vec<Notice> = Vec::new();
        for Watched { amount, notice } in &self.watched {
            let value = amount.value(x);
            if value <= NEGLIGIBLE_PU {
                continue;
            }
            let amount = value * notice.amount;
            match notices.iter_mut().find(|seen| seen.is_like(notice)) {
                Some(seen) => seen.amount = seen.amount.max(amount),
                None => notices.push(Notice { amount, ..notice.clone() }),
            }
        }
        notices
    }

    /// A solution as plan steps, with terminal powers as they are at nominal voltage.
    pub(crate) fn read(&self, x: &[f64]) -> Vec<PlanStep> {
        let Inputs { grid, base_kw, .. } = *self.inputs;
        let plan_step = |(step, terms): (usize, &StepTerms)| PlanStep {
            units: grid
                .units
                .iter()
                .enumerate()
                .map(|(index, unit)| self.read_unit(x, step, index, unit))
                .collect(),
            tanks_nm3: terms
                .tank_levels
                .iter()
                .zip(&grid.tanks)
                .map(|(level, tank)| level.value(x) * base_kw / tank.kwh_per_nm3)
                .collect(),
            shed: terms
                .shed
                .iter()
                .zip(&terms.levels)
                .map(|(shed, level)| (shed.value(x), level.value(x)))
                .map(|(shed, level)| if shed > NEGLIGIBLE_PU { (shed / level).min(1.0) } else { 0.0 })
                .collect(),
            load_kw: (0..grid.loads.len())
                .map(|load| self.inputs.load_kw(load, step) * terms.levels[load].value(x))
                .chain((0..grid.dc.loads.len()).map(|load| self.inputs.dc_load_kw(load, step)))
                .sum(),
            price_per_kwh: None,
            network: None,
            phases: None,
            demands: terms.demands.iter().map(|demand| demand.read(x)).collect(),
            branches: terms
                .ratings
                .iter()
                .zip(&grid.ratings)
                .map(|(terms, spec)| terms.read(self.inputs, spec, step, x))
                .collect(),
            margin_kw: terms.margin_kw,
            dc: terms.dc.read(self.inputs, step, x),
        };
        self.steps.iter().enumerate().map(plan_step).collect()
    }

    fn read_unit(&self, x: &[f64], step: usize, index: usize, unit: &UnitSpec) -> UnitPlan {
        let base_kw = self.inputs.base_kw;
        let terms = &self.steps[step].units[index];
        let on = terms.on.value(x) > 0.5;
        let source_kw = if on { terms.power.value(x) * base_kw } else { 0.0 };
        let offered_kw = match &unit.source {
            SourceSpec::Renewable(spec) => spec.available_kw(unit.kw, self.inputs.forecast.step(step)),
            _ => None,
        };
        let p_kw = match &unit.coupling {
            CouplingSpec::Inverter(inverter) if on => inverter.loss.terminal_kw(source_kw, 0.0, 1.0),
            _ => source_kw,
        };
        UnitPlan {
            unmanaged: self.inputs.state.units[index].apart || matches!(unit.source, SourceSpec::Shaft(_)),
            on,
            emergency: terms.emergency.value(x) > 0.5,
            curtailed: on && offered_kw.is_some_and(|offered_kw| source_kw < offered_kw - 1e-3 * unit.kw),
            source_kw,
            terminal: Setpoint { p_kw, q_kvar: 0.0, v_pu: unit.initial.v_pu },
            level_kwh: self.steps[step].battery_levels[index].as_ref().map(|level| level.value(x) * base_kw),
            reserve_kw: terms.reserve.as_ref().map(|reserve| reserve.value(x) * base_kw),
        }
    }
}
