//! Load shedding. A load with a price of its own is shed whenever that pays; the others are
//! shed together, in proportion, and only when nothing else is left.

use crate::NoticeKind;
use crate::stage::{Latitude, Stage};

pub(super) fn add(stage: &mut Stage) {
    let inputs = stage.inputs;
    for step in 0..stage.steps.len() {
        let essential = inputs.grid.loads.iter().filter(|load| load.shed_price_per_kwh.is_none());
        let essential_kw: f64 = essential.map(|load| inputs.load_kw(load, step)).sum();
        let last_resort =
            stage.shortfall(Latitude::Load, f64::from(essential_kw > 0.0), essential_kw * stage.hours(step));
        stage.watch_power(&(&last_resort * (essential_kw / inputs.base_kw)), NoticeKind::LoadShed);

        for load in &inputs.grid.loads {
            let shed = load.shed_price_per_kwh.map_or(last_resort.clone(), |price| {
                let kw = inputs.load_kw(load, step);
                let shed = stage.problem.variable(0.0, f64::from(kw > 0.0), 0.0);
                stage.pay_for_energy(&shed * (kw / inputs.base_kw), step, price);
                shed
            });
            stage.steps[step].shed.push(shed);
        }
    }
}
