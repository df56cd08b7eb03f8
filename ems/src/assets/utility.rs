//! A utility: energy at a price, within the limits of the contract and of its events.

use gridloop_models::source::{SourceSpec, UtilitySpec};
use gridloop_models::unit::UnitSpec;

use crate::problem::Expr;
use crate::stage::{Stage, UnitTerms};

/// Losses, and demands above their ratings, are within this many times the load.
const LOAD_ALLOWANCE: f64 = 10.0;

/// What is bought and what is sold. Where selling pays more, they must be kept from happening at once.
fn trade(
    stage: &mut Stage,
    step: usize,
    [import, export]: [f64; 2],
    guess: f64,
    is_tempting: bool,
) -> [Expr; 2] {
    // The nearer the limits are to what the microgrid could take and give, the shorter the search.
    let (inputs, problem) = (stage.inputs, &mut stage.problem);
    let reach_kw = |unit: &UnitSpec| match &unit.source {
        SourceSpec::Utility(spec) => Some(spec.import_kw.max(spec.export_kw)).filter(|kw| kw.is_finite()),
        _ => Some(unit.kw.max(unit.kva)),
    };
    let units_kw: f64 = inputs.grid.units.iter().filter_map(reach_kw).sum();
    let loads_kw: f64 = (0..inputs.grid.loads.len()).map(|load| inputs.load_kw(load, step).abs()).sum();
    let import = import.min((units_kw + LOAD_ALLOWANCE * loads_kw) / inputs.base_kw);
    let export = export.min((units_kw + loads_kw) / inputs.base_kw);
    let (bought, sold) = (problem.variable(0.0, import, guess), problem.variable(0.0, export, -guess));
    if problem.is_continuous || !is_tempting || import.min(export) == 0.0 {
        problem.exclusive(&bought, &sold, import.max(export));
    } else {
        let buys = problem.binary(None);
        problem.at_most(&bought - &buys * import, 0.0);
        problem.at_most(&sold + &buys * export, export);
    }
    [bought, sold]
}

pub(super) fn add(stage: &mut Stage, index: usize, spec: &UtilitySpec) {
    let inputs = stage.inputs;
    if !inputs.state.units[index].available {
        return;
    }
    for step in 0..stage.steps.len() {
        let limit = inputs.forecast.limit(step);
        let [import, export] = [spec.import_kw.min(limit.import_kw), spec.export_kw.min(limit.export_kw)]
            .map(|kw| kw / inputs.base_kw);
        let (price, guess) = (inputs.forecast.price(step, spec), stage.scheduled(index, step));
        let power = match spec.selling_price(inputs.forecast.step(step)) {
            None => stage.problem.variable(-export, import, guess),
            Some(selling) => {
                let [bought, sold] = trade(stage, step, [import, export], guess, selling > price);
                stage.buy(&sold, step, price - selling, 0.0);
                bought - sold
            }
        };
        stage.buy(&power, step, price, spec.co2_t_per_kwh);
        stage.steps[step].units[index] = UnitTerms::new(true, power);
    }
}
