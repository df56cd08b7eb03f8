//! No network: one balance of source powers, with an allowance for losses.

use crate::problem::{Expr, UNBOUNDED};
use crate::stage::{Latitude, Stage};
use crate::{NoticeKind, PlanStep};

pub(crate) struct SingleNode {
    /// Each step's balance row, and the kWh that one unit of it stands for.
    balances: Vec<(Option<usize>, f64)>,
}

impl SingleNode {
    /// `extra_kw` is what the network has been found to need on top, in the first steps.
    pub(crate) fn add(stage: &mut Stage, extra_kw: &[f64]) -> Self {
        let inputs = stage.inputs;
        let gross = (1.0 + inputs.settings.loss_allowance) / inputs.base_kw;
        let mut balances = Vec::new();
        for step in 0..stage.steps.len() {
            let kwh = inputs.base_kw * stage.hours(step);
            let surplus = stage.shortfall(Latitude::Load, UNBOUNDED, kwh);
            stage.watch_power(&surplus, NoticeKind::Surplus);
            let terms = &stage.steps[step];
            let supply: Expr = terms.units.iter().map(|unit| &unit.power).sum();
            let loads = terms.shed.iter().enumerate();
            let demand: Expr = loads
                .map(|(load, shed)| (Expr::from(1.0) - shed) * (gross * inputs.load_kw(load, step)))
                .sum();
            balances.push((
                stage.problem.zero(
                    supply - surplus - demand - extra_kw.get(step).map_or(0.0, |kw| kw / inputs.base_kw),
                ),
                kwh,
            ));
        }
        Self { balances }
    }

    pub(crate) fn read(&self, duals: &[f64], steps: &mut [PlanStep]) {
        for (step, &(row, kwh)) in steps.iter_mut().zip(&self.balances) {
            step.price_per_kwh = row.and_then(|row| duals.get(row)).map(|dual| dual / kwh);
        }
    }
}
