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
    let mut before = Expr::default();
    let step = |step: usize| {
        // One that someone else commands is no faster than that, and may have to wait for the others.
        let level = if state.is_held {
            stage.problem.variable(0.0, (state.command / kw).clamp(0.0, 1.0), 0.0)
        } else {
            // The whole numbers are running totals, on which a search ends some twenty times sooner than on speeds.
            let total = stage.problem.whole(speeds * (step + 1) as f64);
            let speed = &total - std::mem::replace(&mut before, total.clone());
            stage.problem.between(0.0, speed.clone(), speeds);
            speed * speeds.recip()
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
        stock = (stock + made(stage, index, step) - taken).simplified();
        if spec.sale.is_none() {
            stage.problem.between(low - ROUNDING, stock.clone(), high + ROUNDING);
        }
        stage.steps[step].demands[index].stock = Some(stock.clone());
    }
    let Some(Sale { price, target, due, shortfall_price }) = spec.sale else { return };
    let wanted = (target - state.made).max(0.0);
    let most = wanted.min(high - state.stock);
    let (horizon, left) = (&stage.inputs.settings.horizon, due.saturating_sub(stage.inputs.state.now));
    let (mut sold, mut all) = (Expr::default(), Expr::default());
    for step in 0..horizon.steps() {
        let in_time =
            left.saturating_sub(horizon.start(step)).div_duration_f64(horizon.length(step)).min(1.0);
        sold += made(stage, index, step) * in_time;
        // A later plan cuts the step in which the order falls due, and stops there.
        all += made(stage, index, step) * if step > 0 && in_time > 0.0 { in_time } else { 1.0 };
    }
    // The last step of speed may pass the mark, or a little too much early on would cost a whole one.
    let least_step =
        stage.inputs.grid.demands[index].kw * spec.units_per_kwh * stage.hours(0) / f64::from(spec.speeds);
    stage.problem.at_most(all, least_step * (most / least_step - ROUNDING).ceil() + ROUNDING);
    // Counting down from the most that could be sold leaves the gap to the energy, which is far cheaper.
    let unmade = stage.highest(vec![(-sold + most).simplified()]);
    stage.sales += price * most - shortfall_price * (wanted - most);
    stage.lost_sales += unmade * (price + shortfall_price);
}
