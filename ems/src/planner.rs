//! The receding-horizon method: commit on a single node, dispatch on the network, and commit
//! more machines for as long as the dispatch is short of reactive or real power.

use std::sync::Arc;

use gridloop_models::Microgrid;
use gridloop_models::network::Network;
use gridloop_models::source::SourceSpec;

use crate::assets::{self, machine_kva};
use crate::memory::Memory;
use crate::network::{AcNetwork, SingleNode};
use crate::solver::{Budget, MixedInteger, solve_nonlinear};
use crate::stage::{Inputs, Latitude, Stage};
use crate::{
    Failure, Forecast, NetworkModel, Notice, NoticeKind, Plan, PlanStep, Rung, Settings, StageReport, State,
    Stopwatch,
};

/// The shares of a plan's time by which the commitment and the dispatch must end. The rest is
/// for solvers that overshoot, and for delivery.
const TIME_SHARES: (f64, f64) = (0.6, 0.9);

/// Makes one plan after another, each starting from the last.
pub struct Planner {
    grid: Microgrid,
    settings: Settings,
    network: Network,
    search: Search,
    last_plan: Option<Plan>,
}

/// What the commitment stage keeps between plans.
struct Search {
    solver: MixedInteger,
    memory: Option<Memory>,
}

/// What the dispatch stage has found the commitment to lack, in each of its steps.
struct Asks {
    least_kva: Vec<f64>,
    extra_kw: Vec<f64>,
}

/// One stage's solution.
struct Solved {
    steps: Vec<PlanStep>,
    objective: f64,
    notices: Vec<Notice>,
}

struct Commitment {
    solved: Solved,
    latitude: Latitude,
    bound: f64,
    proven: bool,
}

impl Planner {
    /// Plans are for the island of `grid` that has the most load.
    pub fn new(grid: &Microgrid, settings: &Settings) -> Self {
        Self {
            // The planner sees the future through forecasts only.
            grid: Microgrid { profiles: Vec::new(), ..grid.clone() },
            settings: settings.clone(),
            network: Network::new(grid),
            search: Search { solver: MixedInteger::new(settings.gap, settings.most_nodes), memory: None },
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
        let mut rounds = Rounds {
            inputs: &inputs,
            network: &self.network,
            watch,
            round: 1,
            reports: Vec::new(),
            building: std::time::Duration::ZERO,
        };
        let (commitment, dispatch) = rounds.run(&mut self.search)?;

        let Solved { steps: schedule, objective, mut notices } = commitment.solved;
        if !commitment.proven {
            let gap_pct = 100.0 * (objective - commitment.bound) / objective.abs().max(1e-9);
            notices.push(Notice::new(NoticeKind::GapUnproven, "", gap_pct, "%"));
        }
        let on_network = self.settings.network == NetworkModel::SingleNode || !dispatch.steps.is_empty();
        if !on_network {
            notices.push(Notice::new(NoticeKind::NetworkUnsolved, "", 0.0, ""));
        }
        for notice in dispatch.notices {
            if !notices.iter().any(|seen| (seen.kind, &seen.element) == (notice.kind, &notice.element)) {
                notices.push(notice);
            }
        }
        let plan = Plan {
            made_at: state.now,
            horizon: self.settings.horizon.clone(),
            rung: if commitment.proven && on_network { Rung::Optimal } else { Rung::Feasible },
            objective,
            schedule,
            dispatch: dispatch.steps,
            stages: rounds.reports,
            notices,
        };
        self.last_plan = Some(plan.clone());
        Ok(plan)
    }
}

/// The solves of one plan.
struct Rounds<'a> {
    inputs: &'a Inputs<'a>,
    network: &'a Network,
    watch: Arc<dyn Stopwatch>,
    round: usize,
    reports: Vec<StageReport>,
    /// The time that the present stage has spent on building.
    building: std::time::Duration,
}

impl Rounds<'_> {
    /// The dispatch has no steps if there is none.
    fn run(&mut self, search: &mut Search) -> Result<(Commitment, Solved), Failure> {
        let settings = self.inputs.settings;
        let no_dispatch = || Solved { steps: Vec::new(), objective: 0.0, notices: Vec::new() };
        let mut asks = Asks {
            least_kva: vec![0.0; settings.dispatch_steps],
            extra_kw: vec![0.0; settings.dispatch_steps],
        };
        let mut commitment = self.commit(search, &asks)?;
        if settings.network == NetworkModel::SingleNode {
            return Ok((commitment, no_dispatch()));
        }
        loop {
            // The single node only guesses at losses, so the network may need more latitude.
            let attempts = Latitude::ALL.into_iter().filter(|&latitude| {
                latitude == commitment.latitude || latitude > commitment.latitude.max(Latitude::Storage)
            });
            let Some(dispatch) =
                attempts.into_iter().find_map(|latitude| self.dispatch(&commitment, latitude, true))
            else {
                return Ok((commitment, no_dispatch()));
            };
            let deficit_kvar = most_q_aux_kvar(&dispatch.steps);
            let has_asked = self.ask_for_machines(&dispatch, &mut asks.least_kva)
                | self.ask_for_power(&commitment, &dispatch, &mut asks.extra_kw);
            if has_asked && self.round < settings.most_rounds {
                self.round += 1;
                if let Ok(next) = self.commit(search, &asks) {
                    commitment = next;
                    continue;
                }
            }
            if deficit_kvar <= settings.q_aux_threshold_kvar {
                return Ok((commitment, dispatch));
            }
            // Fictitious power is never a setpoint: solve without it, shedding load if need be.
            let mut dispatch = self.dispatch(&commitment, Latitude::Load, false).unwrap_or_else(no_dispatch);
            dispatch.notices.push(Notice::new(NoticeKind::ReactiveDeficit, "", deficit_kvar, "kvar"));
            return Ok((commitment, dispatch));
        }
    }

    /// Asks for strictly more kVA in each step that is short. Returns whether any has more to give.
    fn ask_for_machines(&self, dispatch: &Solved, least_kva: &mut [f64]) -> bool {
        let Inputs { grid, settings, state, .. } = *self.inputs;
        let usable_kva: f64 = grid
            .units
            .iter()
            .zip(&state.units)
            .filter(|(_, state)| state.available)
            .map(|(unit, _)| machine_kva(unit))
            .sum();
        let mut asked = false;
        for (step, least_kva) in dispatch.steps.iter().zip(least_kva) {
            let running = grid.units.iter().zip(&step.units).filter(|(_, planned)| planned.on);
            let more_kva = running.map(|(unit, _)| machine_kva(unit)).sum::<f64>() + 1.0;
            if most_q_aux_kvar(std::slice::from_ref(step)) > settings.q_aux_threshold_kvar
                && more_kva <= usable_kva
            {
                *least_kva = more_kva;
                asked = true;
            }
        }
        asked
    }

    /// Adds to the load of each step in which the network sheds what the single node did not, while
    /// an engine stands by. Returns whether there is such a step.
    fn ask_for_power(&self, commitment: &Commitment, dispatch: &Solved, extra_kw: &mut [f64]) -> bool {
        let Inputs { grid, state, .. } = *self.inputs;
        let mut asked = false;
        for (index, (step, scheduled)) in dispatch.steps.iter().zip(&commitment.solved.steps).enumerate() {
            let essential =
                (0..grid.loads.len()).filter(|&load| grid.loads[load].shed_price_per_kwh.is_none());
            let more_kw: f64 = essential
                .map(|load| (step.shed[load] - scheduled.shed[load]) * self.inputs.load_kw(load, index))
                .sum();
            let stands_by = |unit: usize| {
                matches!(grid.units[unit].source, SourceSpec::Engine(_))
                    && state.units[unit].available
                    && !step.units[unit].on
            };
            if more_kw > 0.0 && (0..grid.units.len()).any(stands_by) {
                // The losses that made the shortage are not in it, so ask for them too.
                let source_kw: f64 = step.units.iter().map(|unit| unit.source_kw).sum();
                extra_kw[index] += more_kw
                    + (source_kw - step.network.map_or(source_kw, |network| network.served_kw)).max(0.0);
                asked = true;
            }
        }
        asked
    }

    fn report(
        &mut self,
        name: &'static str,
        began: std::time::Duration,
        solved: Option<&Solved>,
        bound: Option<f64>,
    ) {
        self.reports.push(StageReport {
            name,
            round: self.round,
            objective: solved.map(|solved| solved.objective),
            bound,
            q_aux_kvar: solved.filter(|_| bound.is_none()).map(|solved| most_q_aux_kvar(&solved.steps)),
            time: self.watch.elapsed().saturating_sub(began),
            building: std::mem::take(&mut self.building),
        });
    }

    fn commit(&mut self, search: &mut Search, asks: &Asks) -> Result<Commitment, Failure> {
        let began = self.watch.elapsed();
        let budget = Budget { watch: self.watch.clone(), share: TIME_SHARES.0 };
        let mut outcome = Err(Failure::Infeasible);
        for latitude in Latitude::ALL {
            outcome = search.commit(self.inputs, latitude, asks, &budget, &mut self.building);
            if !matches!(outcome, Err(Failure::Infeasible)) {
                break;
            }
        }
        let found = outcome.as_ref().ok();
        self.report("commitment", began, found.map(|found| &found.solved), found.map(|found| found.bound));
        outcome
    }

    fn dispatch(&mut self, commitment: &Commitment, latitude: Latitude, q_aux: bool) -> Option<Solved> {
        let began = self.watch.elapsed();
        let budget = Budget { watch: self.watch.clone(), share: TIME_SHARES.1 };
        if budget.is_spent() {
            return None;
        }
        let mut stage = Stage::new(self.inputs, Some(&commitment.solved.steps), latitude);
        assets::add_all(&mut stage);
        let model = AcNetwork::add(&mut stage, self.network, q_aux);
        let problem = std::mem::take(&mut stage.problem);
        let objective = problem.objective.clone();
        self.building = self.watch.elapsed().saturating_sub(began);
        let solved = solve_nonlinear(problem, self.inputs.settings.most_iterations, &budget).ok().map(|x| {
            let mut steps = stage.read(&x);
            model.read(&stage, &x, &mut steps);
            Solved { steps, objective: objective.value(&x), notices: stage.notices(&x) }
        });
        self.report("dispatch", began, solved.as_ref(), None);
        solved
    }
}

impl Search {
    fn commit(
        &mut self,
        inputs: &Inputs,
        latitude: Latitude,
        asks: &Asks,
        budget: &Budget,
        building: &mut std::time::Duration,
    ) -> Result<Commitment, Failure> {
        let began = budget.watch.elapsed();
        let mut stage = Stage::new(inputs, None, latitude);
        assets::add_all(&mut stage);
        assets::require_machines(&mut stage, &asks.least_kva);
        let model = SingleNode::add(&mut stage, &asks.extra_kw);
        let hints = self.memory.as_ref().map_or(Vec::new(), |memory| memory.hints(&stage));
        *building += budget.watch.elapsed().saturating_sub(began);
        let solution = self.solver.solve(&stage.problem, &hints, budget)?;

        let mut steps = stage.read(&solution.x);
        model.read(&solution.duals, &mut steps);
        if !solution.from_hint {
            self.memory = Some(Memory::new(inputs.state.now, &steps));
        }
        Ok(Commitment {
            solved: Solved { steps, objective: solution.objective, notices: stage.notices(&solution.x) },
            latitude,
            bound: solution.bound,
            proven: solution.proven,
        })
    }
}

fn most_q_aux_kvar(steps: &[PlanStep]) -> f64 {
    steps.iter().filter_map(|step| step.network).map(|network| network.q_aux_kvar).fold(0.0, f64::max)
}

/// The power of ten below the largest unit or the whole load, which keeps variables near 1.
fn base_kw(grid: &Microgrid) -> f64 {
    let own = grid.units.iter().filter(|unit| !matches!(unit.source, SourceSpec::Utility(_)));
    let load_kw: f64 = grid.loads.iter().map(|load| load.kva.re).sum();
    10f64.powf(own.map(|unit| unit.kw).fold(load_kw.max(1.0), f64::max).log10().floor())
}

/// Unless it is set: 10 per kWh, or 20 times the dearest energy if that is more.
fn shed_price_per_kwh(grid: &Microgrid, settings: &Settings, forecast: &Forecast) -> f64 {
    let dearest = grid.units.iter().map(|unit| match &unit.source {
        SourceSpec::Engine(engine) => {
            engine.fuel_price(grid) * (engine.curve.per_kwh + 2.0 * engine.curve.per_kw2h * unit.kw)
        }
        SourceSpec::Utility(utility) => (0..settings.horizon.steps())
            .map(|step| utility.price(forecast.step(step)).abs())
            .fold(0.0, f64::max),
        _ => 0.0,
    });
    settings
        .shed_price_per_kwh
        .unwrap_or_else(|| dearest.fold(10.0, |price, energy| price.max(20.0 * energy)))
}
