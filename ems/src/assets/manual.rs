//! A unit that someone else commands: the plan expects it to keep its setpoint as long as it can.
//!
//! One that holds an island's voltage gives what is asked of it whatever its setpoint, so it is planned as usual.

use gridloop_models::dc::DcSource;
use gridloop_models::source::{BatterySpec, SourceSpec};
use gridloop_models::thermal::Fit;

use crate::UnitState;
use crate::stage::{Inputs, Stage, UnitTerms};

/// Returns whether the unit is of this kind, and so has its terms now.
pub(super) fn add(stage: &mut Stage, index: usize) -> bool {
    let inputs @ Inputs { grid, base_kw, .. } = stage.inputs;
    let (unit, state) = (&grid.units[index], &inputs.state.units[index]);
    let Some(set_kw) = inputs.state.kept_kw(grid, index) else { return false };
    let battery = if let SourceSpec::Battery(spec) = &unit.source { Some(spec) } else { None };
    let limits_kw = |step: usize| match &unit.source {
        SourceSpec::Renewable(spec) => {
            (0.0, spec.available_kw(unit.kw, inputs.forecast.step(step)).unwrap_or(0.0))
        }
        SourceSpec::Engine(spec) => {
            (spec.min_kw, unit.kw * spec.derating.share(Fit::Engine, inputs.forecast.step(step)))
        }
        _ => (-unit.kw, unit.kw),
    };
    let course = course(stage, set_kw, state, battery, &limits_kw);
    for (terms, (kw, level_kwh)) in stage.steps.iter_mut().zip(course) {
        terms.units[index] = UnitTerms::new(true, (kw / base_kw).into());
        terms.battery_levels[index] = level_kwh.map(|kwh| (kwh / base_kw).into());
    }
    true
}

/// A DC unit's power and level in each step, if it is of this kind.
pub(super) fn on_dc(
    stage: &Stage,
    index: usize,
    limits_kw: &dyn Fn(usize) -> (f64, f64),
) -> Option<Vec<(f64, Option<f64>)>> {
    let (unit, state) = (&stage.inputs.grid.dc.units[index], &stage.inputs.state.dc.units[index]);
    let set_kw = state.manual_kw.filter(|_| state.available && unit.droop.is_none())?;
    Some(match &unit.source {
        DcSource::Battery(spec, _) => course(stage, set_kw, state, Some(spec), &|_| (-unit.kw, unit.kw)),
        _ => course(stage, set_kw, state, None, limits_kw),
    })
}

/// The power in each step, and a battery's level after it.
fn course(
    stage: &Stage,
    set_kw: f64,
    state: &UnitState,
    battery: Option<&BatterySpec>,
    limits_kw: &dyn Fn(usize) -> (f64, f64),
) -> Vec<(f64, Option<f64>)> {
    let mut level_kwh = state.level_kwh;
    let step = |step: usize| {
        let (rated, hours) = (limits_kw(step), stage.hours(step));
        let (low_kw, high_kw) = battery.map_or(rated, |spec| spec.sustainable_kw(rated.1, level_kwh, hours));
        let kw = set_kw.min(high_kw).max(low_kw);
        level_kwh += battery.map_or(0.0, |spec| spec.stored_kw(kw) * hours);
        (kw, battery.map(|_| level_kwh))
    };
    (0..stage.steps.len()).map(step).collect()
}
