//! Load shedding. A load with a price of its own is shed whenever that pays; the others are
//! shed together, in proportion, and only when nothing else is left.

use crate::NoticeKind;
use crate::stage::{Latitude, Stage};

/// Shedding now, not at the end of the horizon, adds this share to its price.
const URGENCY: f64 = 1e-2;

pub(super) fn add(stage: &mut Stage) {
    let inputs = stage.inputs;
    for step in 0..stage.steps.len() {
        let essential =
            (0..inputs.grid.loads.len()).filter(|&load| inputs.grid.loads[load].shed_price_per_kwh.is_none());
        let essential_kw: f64 = essential.map(|load| inputs.load_kw(load, step)).sum();
        let last_resort =
            stage.shortfall(Latitude::Load, f64::from(essential_kw > 0.0), essential_kw * stage.hours(step));
        // Among equal totals, serve now and shed later: or each plan would put off helping anew.
        let horizon = &inputs.settings.horizon;
        let earliness = 1.0 - horizon.start(step).div_duration_f64(horizon.end());
        let price = URGENCY * earliness * inputs.shed_price_per_kwh * essential_kw * stage.hours(step);
        stage.problem.tie_break += &last_resort * price;
        stage.watch_power(&(&last_resort * (essential_kw / inputs.base_kw)), NoticeKind::LoadShed);

        for (load, spec) in inputs.grid.loads.iter().enumerate() {
            let shed = spec.shed_price_per_kwh.map_or(last_resort.clone(), |price| {
                let kw = inputs.load_kw(load, step);
                let shed = stage.problem.variable(0.0, f64::from(kw > 0.0), 0.0);
                stage.pay_for_energy(&shed * (kw / inputs.base_kw), step, price);
                shed
            });
            stage.steps[step].shed.push(shed);
        }
    }
}
