//! One plan after another, by the method that is set, with how good each is.

use std::sync::Arc;
use std::time::Duration;

use gridloop_models::Microgrid;
use gridloop_models::network::Network;

use crate::objective::Rule;
use crate::period::Period;
use crate::rounds::{Rounds, Search};
use crate::score::flow_error_pct;
use crate::solver::Budget;
use crate::stage::{Inputs, Solved};
use crate::{
    Failure, Forecast, GridEvents, Local, Measures, Method, Notice, NoticeKind, Online, Plan, Rung, Sense,
    Settings, StageReport, State, Stopwatch, assets, convex, price_response,
};

/// The share of a plan's time by which a single stage must end.
const ONE_STAGE_SHARE: f64 = 0.9;

/// A smaller share of the objective than this is no reason to open a branch.
const WORTH_OPENING: f64 = 1e-5;

/// Makes one plan after another, each starting from the last.
pub struct Planner {
    grid: Microgrid,
    settings: Settings,
    network: Network,
    search: Search,
    last_plan: Option<Plan>,
    premises: Option<Premises>,
    period: Option<Period>,
    /// The online method's, by demand.
    queues: Vec<f64>,
    /// The distributed method's, by owner.
    locals: Vec<Box<dyn Local>>,
}

/// What a plan takes for given. If any of it changes, there is a new plan at once.
#[derive(Clone, PartialEq)]
struct Premises {
    /// Whether each unit and demand is available, and its setpoint if it is manual.
    devices: Vec<(bool, Option<f64>)>,
    closed: Vec<bool>,
    /// Whether each DC conductor is closed, and each balancer works.
    on_dc: Vec<bool>,
    events: GridEvents,
}

impl Premises {
    fn new(state: &State, forecast: &Forecast) -> Self {
        let units = state.units.iter().chain(&state.dc.units).map(|unit| (unit.available, unit.manual_kw));
        Self {
            devices: units
                .chain(state.demands.iter().map(|demand| (demand.available, demand.manual_kw)))
                .collect(),
            closed: state.closed.clone(),
            on_dc: state.dc.closed.iter().flatten().chain(&state.dc.balancing).copied().collect(),
            events: forecast.events.after(forecast.time()),
        }
    }
}

impl Planner {
    /// Plans are for the island of `grid` that has the most load.
    pub fn new(grid: &Microgrid, settings: &Settings) -> Self {
        Self {
            // The planner sees the future through forecasts only.
            grid: grid.without_profiles(),
            settings: settings.clone(),
            network: Network::new(grid),
            search: Search::new(settings),
            last_plan: None,
            premises: None,
            period: None,
            queues: vec![0.0; grid.demands.len()],
            locals: Vec::new(),
        }
    }

    /// The distributed method needs one for each of its owners.
    pub fn with_locals(self, locals: Vec<Box<dyn Local>>) -> Self {
        Self { locals, ..self }
    }

    /// Plans from `state`.
    pub fn plan(
        &mut self,
        state: &State,
        forecast: &Forecast,
        watch: Arc<dyn Stopwatch>,
    ) -> Result<Plan, Failure> {
        let (mut state, mut opens) =
            (state.clone(), assets::untenable(&self.grid, &self.settings, state, forecast));
        opens.iter().for_each(|&branch| state.closed[branch] = false);
        let (island, is_live) = self.island(&state);
        let premises = Premises::new(&island, forecast);
        if let Some(plan) = self.standing_plan(state.now, forecast.time(), &premises) {
            let notices =
                plan.notices.into_iter().filter(|notice| notice.kind != NoticeKind::BranchOpened).collect();
            return Ok(Plan { opens, notices, ..plan });
        }
        let mut best = self.plan_island(&island, &is_live, forecast, &watch);
        for branch in self.settings.may_open.clone().into_iter().filter(|&branch| island.closed[branch]) {
            state.closed[branch] = false;
            let (opened, still_live) = self.island(&state);
            let tried =
                (still_live == is_live).then(|| self.plan_island(&opened, &is_live, forecast, &watch));
            match tried
                .and_then(Result::ok)
                .filter(|plan| best.as_ref().ok().is_none_or(|best| is_better(plan, best)))
            {
                Some(plan) => {
                    best = Ok(plan);
                    opens.push(branch);
                }
                None => state.closed[branch] = true,
            }
        }
        let mut plan = Plan { opens, ..best? };
        let opened = plan.opens.iter().map(|&branch| &self.grid.branches[branch].name);
        plan.notices.extend(opened.map(|name| Notice::new(NoticeKind::BranchOpened, name, 1.0, "")));
        (self.last_plan, self.premises) =
            (Some(plan.clone()), Some(Premises { closed: state.closed, ..premises }));
        Ok(plan)
    }

    /// Sets the network as `state` has it. Returns the part of that which is planned for, and which buses are in it.
    fn island(&mut self, state: &State) -> (State, Vec<bool>) {
        let island = state.main_island(&self.grid, &mut self.network);
        (island, (0..self.grid.buses.len()).map(|bus| self.network.is_reached(bus)).collect())
    }

    fn plan_island(
        &mut self,
        state: &State,
        is_live: &[bool],
        forecast: &Forecast,
        watch: &Arc<dyn Stopwatch>,
    ) -> Result<Plan, Failure> {
        let settings = &Settings { horizon: forecast.horizon().clone(), ..self.settings.clone() };
        let mut inputs = Inputs {
            last_plan: self.last_plan.as_ref(),
            ..Inputs::new(&self.grid, settings, state, forecast)
        };
        inputs.rule = Period::rule(&mut self.period, &inputs, &self.network, watch)?;
        let budget = Budget { watch: watch.clone(), share: ONE_STAGE_SHARE };
        let one_stage = |(solved, report): (Solved, StageReport)| plan_of(&inputs, solved, vec![report]);
        let mut plan = match &settings.method {
            Method::PriceResponse(ranges) => {
                plan_of(&inputs, price_response::respond(&inputs, ranges), Vec::new())
            }
            Method::Distributed(method) => {
                one_stage(method.schedule(&inputs, is_live, &mut self.locals, &budget)?)
            }
            Method::Online(method) => {
                let plan = one_stage(convex::schedule(&inputs, is_live, &budget, |stage| {
                    method.add_drift(stage, &self.queues)
                })?);
                Online::advance(&inputs, plan.step(0), &mut self.queues);
                plan
            }
            Method::Central if settings.network.is_convex() => {
                one_stage(convex::schedule(&inputs, is_live, &budget, |_| {})?)
            }
            Method::Central => two_stages(&inputs, &self.network, &mut self.search, watch.clone())?,
        };
        if self.grid.buses.is_empty() {
            let worth = dc_worth(&plan, &self.grid);
            as_welfare(&mut plan, worth);
        }
        Ok(plan)
    }

    /// The last plan, if it is still to be followed.
    fn standing_plan(&self, now: Duration, time: Duration, premises: &Premises) -> Option<Plan> {
        let (plan, before) = self.last_plan.as_ref().zip(self.premises.as_ref())?;
        let is_current = self.settings.plan_every > self.settings.cycle
            && now < plan.made_at + self.settings.plan_every.min(plan.horizon.end());
        let holds = is_current
            && plan.rung == Rung::Optimal
            && Premises { events: before.events.after(time), ..before.clone() } == *premises;
        holds.then(|| Plan { stages: Vec::new(), ..plan.clone() })
    }
}

/// By their rungs, and then by the last stage of each that has a solution.
fn is_better(plan: &Plan, other: &Plan) -> bool {
    let [own, others] = [plan, other].map(|plan| {
        let objective = plan.stages.iter().rev().find_map(|stage| stage.objective).unwrap_or(plan.objective);
        if plan.sense == Sense::Welfare { -objective } else { objective }
    });
    plan.rung < other.rung || (plan.rung == other.rung && own < others - WORTH_OPENING * others.abs())
}

/// The plan of one solution.
fn plan_of(inputs: &Inputs, solved: Solved, stages: Vec<StageReport>) -> Plan {
    let Solved { steps: schedule, objective, measures, worth, notices } = solved;
    let mut plan = Plan {
        made_at: inputs.state.now,
        horizon: inputs.settings.horizon.clone(),
        rung: Rung::Optimal,
        objective: inputs.rule.reported(objective),
        sense: Sense::Cost,
        measures,
        goals: Measures::of(|measure| inputs.rule.goal(measure)),
        opens: Vec::new(),
        flow_error_pct: None,
        schedule,
        dispatch: Vec::new(),
        stages,
        notices,
    };
    if matches!(inputs.rule, Rule::Goals(_) | Rule::Least(_)) {
        // The objective is not money, so nor are the duals.
        plan.schedule.iter_mut().for_each(|step| step.price_per_kwh = None);
    }
    if inputs.settings.reports_welfare {
        as_welfare(&mut plan, worth);
    }
    plan
}

fn two_stages(
    inputs: &Inputs,
    network: &Network,
    search: &mut Search,
    watch: Arc<dyn Stopwatch>,
) -> Result<Plan, Failure> {
    let mut rounds = Rounds::new(inputs, network, watch);
    let (commitment, dispatch) = rounds.run(search)?;
    let objective = commitment.solved.objective;
    let mut plan = plan_of(inputs, commitment.solved, rounds.reports);
    let notices = &mut plan.notices;
    if !commitment.proven {
        let gap_pct = 100.0 * (objective - commitment.bound) / objective.abs().max(1e-9);
        notices.push(Notice::new(NoticeKind::GapUnproven, "", gap_pct, "%"));
    }
    let on_network =
        !inputs.settings.network.has_dispatch() || commitment.is_exact || !dispatch.steps.is_empty();
    if !on_network {
        notices.push(Notice::new(NoticeKind::NetworkUnsolved, "", 0.0, ""));
    }
    for notice in dispatch.notices {
        if !notices.iter().any(|seen| seen.is_like(&notice)) {
            notices.push(notice);
        }
    }
    plan.rung = if commitment.proven && on_network { Rung::Optimal } else { Rung::Feasible };
    plan.dispatch = dispatch.steps;
    plan.flow_error_pct =
        (plan.step(0).margin_kw == 0.0).then(|| flow_error_pct(inputs, plan.step(0))).flatten();
    Ok(plan)
}

fn dc_worth(plan: &Plan, grid: &Microgrid) -> f64 {
    let mut worth = 0.0;
    for (step, planned) in plan.schedule.iter().enumerate() {
        for (load, planned) in grid.dc.loads.iter().zip(&planned.dc.loads) {
            worth += load.shed_price_per_kwh.unwrap_or(0.0) * planned.demand_kw * plan.horizon.hours(step);
        }
    }
    worth
}

/// Shedding a load costs what it is worth, so welfare is the `worth` of all demand less the cost.
fn as_welfare(plan: &mut Plan, worth: f64) {
    let stages = plan.stages.iter_mut().flat_map(|stage| [&mut stage.objective, &mut stage.bound]).flatten();
    stages.chain([&mut plan.objective]).for_each(|cost| *cost = worth - *cost);
    plan.sense = Sense::Welfare;
}
