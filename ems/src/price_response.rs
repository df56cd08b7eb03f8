//! A rule in the place of a plan: the dearer the energy, the more is dimmed and switched off.

use gridloop_models::demand::{ApplianceKind, DemandKind};
use gridloop_models::source::SourceSpec;

use crate::DemandPlan;
use crate::safe_rule::safe_rule;
use crate::stage::{Inputs, Solved};

/// Halving a range this often leaves nothing of it.
const HALVINGS: usize = 100;

/// What holds up to a price.
#[derive(Clone, Debug)]
pub struct PriceRange {
    /// Its upper end.
    pub to_per_kwh: f64,
    /// Whether that end is part of it.
    pub is_inclusive: bool,
    /// The share of what they want that the dimmable loads get together.
    pub kept: f64,
    /// The loads that are off.
    pub off: Vec<usize>,
}

/// A dimmable load now, in kW.
struct Dimmable {
    index: usize,
    floor_kw: f64,
    wanted_kw: f64,
    price_per_kw2h: f64,
}

impl Dimmable {
    /// Where its next kW costs `marginal`.
    fn kw_at(&self, marginal: f64) -> f64 {
        (self.wanted_kw - marginal / (2.0 * self.price_per_kw2h)).max(self.floor_kw)
    }
}

/// The least discomfort within the share that the price leaves. All else is as the safe rule has it.
pub(crate) fn respond(inputs: &Inputs, ranges: &[PriceRange]) -> Solved {
    let Inputs { grid, state, forecast, .. } = *inputs;
    let prices = grid.units.iter().filter_map(|unit| match &unit.source {
        SourceSpec::Utility(utility) => Some(forecast.price(0, utility)),
        _ => None,
    });
    let price = prices.reduce(f64::max).unwrap_or(0.0);
    let range = ranges
        .iter()
        .find(|range| price < range.to_per_kwh || (range.is_inclusive && price == range.to_per_kwh));
    let loads = grid.demands.iter().enumerate().filter_map(|(index, demand)| match &demand.kind {
        DemandKind::Appliance(spec) if let ApplianceKind::Dimmable(spec) = &spec.kind => {
            let ((floor, wanted), price_per_kw2h) = (spec.levels(forecast.step(0)), spec.price_per_kw2h);
            Some(Dimmable {
                index,
                floor_kw: floor * demand.kw,
                wanted_kw: wanted * demand.kw,
                price_per_kw2h,
            })
        }
        _ => None,
    });
    let loads: Vec<Dimmable> = loads.collect();
    let total_kw = |marginal: f64| loads.iter().map(|load| load.kw_at(marginal)).sum::<f64>();
    let most_kw = range.map_or(1.0, |range| range.kept) * total_kw(0.0);
    let mut bracket =
        (0.0, loads.iter().map(|load| 2.0 * load.price_per_kw2h * load.wanted_kw).fold(0.0, f64::max));
    for _ in 0..HALVINGS {
        let middle = (bracket.0 + bracket.1) / 2.0;
        bracket = if total_kw(middle) > most_kw { (middle, bracket.1) } else { (bracket.0, middle) };
    }

    let mut step =
        safe_rule(grid, state, total_kw(bracket.1) + inputs.loads_kw(0, |load| load.driver.is_none()));
    step.price_per_kwh = Some(price);
    range.iter().flat_map(|range| &range.off).for_each(|&load| step.shed[load] = 1.0);
    let mut objective = 0.0;
    for load in &loads {
        let command = load.kw_at(bracket.1);
        step.demands[load.index] =
            DemandPlan { level: command / grid.demands[load.index].kw, command, ..DemandPlan::default() };
        objective +=
            load.price_per_kw2h * (load.wanted_kw - command).powi(2) * inputs.settings.horizon.hours(0);
    }
    Solved { steps: vec![step], objective, ..Solved::default() }
}
