//! The receding-horizon method: one plan after another, with how good each is.

use std::sync::Arc;

use gridloop_models::Microgrid;
use gridloop_models::dc::DcSource;
use gridloop_models::network::Network;
use gridloop_models::source::{SourceSpec, UtilitySpec};

use crate::rounds::{Rounds, Search};
use crate::stage::{Inputs, Solved};
use crate::{
    Failure, Forecast, NetworkModel, Notice, NoticeKind, Plan, Rung, Sense, Settings, State, Stopwatch,
};

/// Makes one plan after another, each starting from the last.
pub struct Planner {
    grid: Microgrid,
    settings: Settings,
    network: Network,
    search: Search,
    last_plan: Option<Plan>,
}

impl Planner {
    /// Plans are for the island of `grid` that has the most load.
    pub fn new(grid: &Microgrid, settings: &Settings) -> Self {
        Self {
            // The planner sees the future through forecasts only.
            grid: Microgrid { profiles: Vec::new(), ..grid.clone() },
            settings: settings.clone(),
            network: Network::new(grid),
            search: Search::new(settings),
            last_plan: None,
        }
    }

    /// Plans from `state`.
    pub fn plan(
        &mut self,
        state: &State,
        forecast: &Forecast,
        watch: Arc<dyn Stopwatch>,
    ) -> Result<Plan, Failure> {
        let state = &state.main_island(&self.grid, &mut self.network);
        let inputs = Inputs {
            grid: &self.grid,
            settings: &self.settings,
            state,
            forecast,
            last_plan: self.last_plan.as_ref(),
            base_kw: base_kw(&self.grid),
            shed_price_per_kwh: shed_price_per_kwh(&self.grid, &self.settings, forecast),
        };
        let mut rounds = Rounds::new(&inputs, &self.network, watch);
        let (commitment, dispatch) = rounds.run(&mut self.search)?;

        let Solved { steps: schedule, objective, mut notices } = commitment.solved;
        if !commitment.proven {
            let gap_pct = 100.0 * (objective - commitment.bound) / objective.abs().max(1e-9);
            notices.push(Notice::new(NoticeKind::GapUnproven, "", gap_pct, "%"));
        }
        let on_network = self.settings.network == NetworkModel::SingleNode
            || commitment.is_exact
            || !dispatch.steps.is_empty();
        if !on_network {
            notices.push(Notice::new(NoticeKind::NetworkUnsolved, "", 0.0, ""));
        }
        for notice in dispatch.notices {
            if !notices.iter().any(|seen| (seen.kind, &seen.element) == (notice.kind, &notice.element)) {
                notices.push(notice);
            }
        }
        let mut plan = Plan {
            made_at: state.now,
            horizon: self.settings.horizon.clone(),
            rung: if commitment.proven && on_network { Rung::Optimal } else { Rung::Feasible },
            objective,
            sense: Sense::Cost,
            schedule,
            dispatch: dispatch.steps,
            stages: rounds.reports,
            notices,
        };
        if self.grid.buses.is_empty() {
            as_welfare(&mut plan, &self.grid);
        }
        self.last_plan = Some(plan.clone());
        Ok(plan)
    }
}

/// Shedding a load costs what it is worth, so welfare is the worth of all demand less the cost.
fn as_welfare(plan: &mut Plan, grid: &Microgrid) {
    let mut worth = 0.0;
    for (step, planned) in plan.schedule.iter().enumerate() {
        for (load, planned) in grid.dc.loads.iter().zip(&planned.dc.loads) {
            worth += load.shed_price_per_kwh.unwrap_or(0.0) * planned.demand_kw * plan.horizon.hours(step);
        }
    }
    let stages = plan.stages.iter_mut().flat_map(|stage| [&mut stage.objective, &mut stage.bound]).flatten();
    stages.chain([&mut plan.objective]).for_each(|cost| *cost = worth - *cost);
    plan.sense = Sense::Welfare;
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
