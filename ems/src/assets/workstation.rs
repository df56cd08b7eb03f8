//! A production line: each station's speed, the stocks between them, and what the products are worth.

use gridloop_models::demand::{DemandKind, Sale, WorkstationSpec, fed_by};

use super::DemandTerms;
use crate::problem::Expr;
use crate::stage::Stage;

/// A measured stock is off by this much through rounding, which must not cost a whole step of speed.
const ROUNDING: f64 = 1e-6;

pub(super) fn add(stage: &mut Stage, index: usize, spec: &WorkstationSpec) -> Vec<DemandTerms> {
    let (kw, state, speeds) =
        (stage.inputs.grid.demands[index].kw, &stage.inputs.state.demands[index], f64::from(spec.speeds));
    let step = |_| {
        // One that someone else commands is no faster than that, and may have to wait for the others.
        let level = if state.is_held {
            stage.problem.variable(0.0, (state.command / kw).clamp(0.0, 1.0), 0.0)
        } else {
            stage.problem.whole(speeds) * speeds.recip()
        };
        DemandTerms { command: &level * kw, level, ..DemandTerms::default() }
    };
    (0..stage.inputs.settings.horizon.steps()).map(step).collect()
}

/// What a station makes in a step.
fn made(stage: &Stage, index: usize, step: usize) -> Expr {
    let demand = &stage.inputs.grid.demands[index];
    let DemandKind::Workstation(spec) = &demand.kind else { return Expr::default() };
    &stage.steps[step].demands[index].level * (demand.kw * spec.units_per_kwh * stage.hours(step))
}

/// Call it when every station has its speeds.
pub(super) fn add_stock(stage: &mut Stage, index: usize, spec: &WorkstationSpec) {
    let (state, next) = (&stage.inputs.state.demands[index], fed_by(&stage.inputs.grid.demands, index));
    let (low, high) = (spec.stock_limits.0.min(state.stock), spec.stock_limits.1.max(state.stock));
    let mut stock = Expr::from(state.stock);
    for step in 0..stage.steps.len() {
        let taken = next.map(|next| made(stage, next, step)).unwrap_or_default();
        let change = made(stage, index, step) - taken;
        let after = stage.problem.variable(low - ROUNDING, high + ROUNDING, state.stock);
        stage.problem.zero(stock + change - &after);
        stage.steps[step].demands[index].stock = Some(after.clone());
        stock = after;
    }
    if let Some(Sale { price, target, shortfall_price }) = spec.sale {
        let (made, wanted) = (stock - state.stock, (target - state.made).max(0.0));
        stage.problem.at_most(made.clone(), wanted + ROUNDING);
        // Counting down from the most that could be made leaves the gap to the energy, which is far cheaper.
        let most = wanted.min(high - state.stock);
        stage.sales += price * most - shortfall_price * (wanted - most);
        let all: Expr = (0..stage.steps.len()).map(|step| self::made(stage, index, step)).sum();
        stage.lost_sales += (-all + most) * (price + shortfall_price);
    }
}
