//! What every stage of one plan starts from.

use gridloop_models::Microgrid;
use gridloop_models::dc::DcSource;
use gridloop_models::load::LoadSpec;
use gridloop_models::phasor::Complex;
use gridloop_models::source::{SourceSpec, UtilitySpec};

use crate::objective::Rule;
use crate::{Forecast, Plan, Settings, State};

#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub(crate) grid: &'a Microgrid,
    pub(crate) settings: &'a Settings,
    pub(crate) state: &'a State,
    pub(crate) forecast: &'a Forecast,
    pub(crate) last_plan: Option<&'a Plan>,
    pub(crate) base_kw: f64,
    pub(crate) shed_price_per_kwh: f64,
    pub(crate) rule: Rule,
}

impl<'a> Inputs<'a> {
    /// For a first plan of least cost.
    pub(crate) fn new(
        grid: &'a Microgrid,
        settings: &'a Settings,
        state: &'a State,
        forecast: &'a Forecast,
    ) -> Self {
        Self {
            grid,
            settings,
            state,
            forecast,
            last_plan: None,
            base_kw: base_kw(grid),
            shed_price_per_kwh: shed_price_per_kwh(grid, settings, forecast),
            rule: Rule::COST,
        }
    }

    /// A load's forecast at rated voltage, in kW + j kvar.
    pub(crate) fn load_kva(&self, load: usize, step: usize) -> Complex {
        self.grid.loads[load].demand_kva(self.forecast.step(step)) * self.state.load_scales[load]
    }

    pub(crate) fn load_kw(&self, load: usize, step: usize) -> f64 {
        self.load_kva(load, step).re
    }

    /// The sum of that over the loads that `count`.
    pub(crate) fn loads_kw(&self, step: usize, counts: impl Fn(&LoadSpec) -> bool) -> f64 {
        let counted = self.grid.loads.iter().enumerate().filter(|(_, load)| counts(load));
        counted.map(|(load, _)| self.load_kw(load, step)).sum()
    }

    /// The band of a bus's voltage.
    pub(crate) fn v_limits_pu(&self, bus: usize) -> (f64, f64) {
        self.settings.band_pu(&self.grid.buses[bus])
    }

    pub(crate) fn dc_load_kw(&self, load: usize, step: usize) -> f64 {
        self.grid.dc.loads[load].demand_kw(self.forecast.step(step)) * self.state.dc.load_scales[load]
    }
}

/// The power of ten below the largest unit or the whole load, which keeps variables near 1.
fn base_kw(grid: &Microgrid) -> f64 {
    let ac =
        grid.units.iter().filter(|unit| !matches!(unit.source, SourceSpec::Utility(_))).map(|unit| unit.kw);
    let dc =
        grid.dc.units.iter().filter(|unit| !matches!(unit.source, DcSource::Supply(_))).map(|unit| unit.kw);
    let loads = grid.loads.iter().map(|load| load.kva.re).chain(grid.dc.loads.iter().map(|load| load.kw));
    10f64.powf(ac.chain(dc).fold(loads.sum::<f64>().max(0.001), f64::max).log10().floor())
}

/// Unless it is set: 10 per kWh, or 20 times the dearest energy or DC load if that is more.
fn shed_price_per_kwh(grid: &Microgrid, settings: &Settings, forecast: &Forecast) -> f64 {
    let peak = |utility: &UtilitySpec| {
        (0..settings.horizon.steps()).map(|step| utility.price(forecast.step(step)).abs()).fold(0.0, f64::max)
    };
    let ac = grid.units.iter().map(|unit| match &unit.source {
        SourceSpec::Engine(engine) => {
            engine.fuel_price(grid) * (engine.curve.per_kwh + 2.0 * engine.curve.per_kw2h * unit.kw)
        }
        SourceSpec::Utility(utility) => peak(utility),
        _ => 0.0,
    });
    let dc = grid.dc.units.iter().map(|unit| match &unit.source {
        DcSource::Supply(supply) => peak(&supply.terms),
        DcSource::Battery(_, sizing) => sizing.map_or(0.0, |sizing| sizing.price_per_kwh),
        DcSource::Renewable(_) => 0.0,
    });
    let dearest = ac.chain(dc).chain(grid.dc.loads.iter().filter_map(|load| load.shed_price_per_kwh));
    settings
        .shed_price_per_kwh
        .unwrap_or_else(|| dearest.fold(10.0, |price, energy| price.max(20.0 * energy)))
}
