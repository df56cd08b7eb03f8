//! The solves of one plan: commit on a simple model of the network, dispatch on the exact one, and commit more
//! machines for as long as the dispatch is short of reactive or real power.

use std::sync::Arc;
use std::time::Duration;

use gridloop_models::dc::DcSource;
use gridloop_models::network::Network;
use gridloop_models::source::SourceSpec;

use crate::assets::{self, Scope, machine_kva};
use crate::memory::Memory;
use crate::network::{AcNetwork, DcNetwork, LinearNetwork, SingleNode};
use crate::objective::Rule;
use crate::solver::{Budget, MixedInteger, solve_nonlinear};
use crate::stage::{Inputs, Latitude, Solved, Stage};
use crate::{Failure, NetworkModel, Notice, NoticeKind, PlanStep, Settings, StageReport, Stopwatch, siting};

/// The shares of a plan's time by which the commitment and the dispatch must end. The rest is
/// for solvers that overshoot, and for delivery.
const TIME_SHARES: (f64, f64) = (0.6, 0.9);

/// What the commitment stage keeps between plans.
pub(crate) struct Search {
    solver: MixedInteger,
    memory: Option<Memory>,
}

/// What the dispatch stage has found the commitment to lack, in each of its steps.
struct Asks {
    least_kva: Vec<f64>,
    extra_kw: Vec<f64>,
}

/// A schedule over the whole horizon.
pub(crate) struct Commitment {
    pub(crate) solved: Solved,
    latitude: Latitude,
    pub(crate) bound: f64,
    pub(crate) proven: bool,
    /// Whether it was found on the network.
    pub(crate) is_exact: bool,
}

/// The solves of one plan.
pub(crate) struct Rounds<'a> {
    inputs: &'a Inputs<'a>,
    network: &'a Network,
    watch: Arc<dyn Stopwatch>,
    round: usize,
    pub(crate) reports: Vec<StageReport>,
    /// The time that the present stage has spent on building.
    building: Duration,
}

impl<'a> Rounds<'a> {
    pub(crate) fn new(inputs: &'a Inputs, network: &'a Network, watch: Arc<dyn Stopwatch>) -> Self {
        Self { inputs, network, watch, round: 1, reports: Vec::new(), building: Duration::ZERO }
    }

    /// The dispatch has no steps if there is none.
    pub(crate) fn run(&mut self, search: &mut Search) -> Result<(Commitment, Solved), Failure> {
        let settings = self.inputs.settings;
        let is_all_dc = self.inputs.grid.buses.is_empty();
        if (!settings.commits || (is_all_dc && settings.network != NetworkModel::SingleNode))
            && let Some(flow) = self.schedule_on_network()
        {
            return Ok((flow, Solved::default()));
        }
        let mut asks = Asks {
            least_kva: vec![0.0; settings.dispatch_steps()],
            extra_kw: vec![0.0; settings.dispatch_steps()],
        };
        let mut commitment = self.commit(search, &asks)?;
        if is_all_dc || !settings.network.has_dispatch() {
            return Ok((commitment, Solved::default()));
        }
        loop {
            // The single node only guesses at losses, so the network may need more latitude.
            let mut attempts = Latitude::ALL.into_iter().filter(|&latitude| {
                latitude == commitment.latitude || latitude > commitment.latitude.max(Latitude::Storage)
            });
            let Some(dispatch) = attempts.find_map(|latitude| self.dispatch(&commitment, latitude, true))
            else {
                return Ok((commitment, Solved::default()));
            };
            let deficit_kvar = most_q_aux_kvar(&dispatch.steps);
            let has_asked = self.ask_for_power(&commitment, &dispatch, &mut asks)
                | self.ask_for_machines(&dispatch, &mut asks.least_kva);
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
            let mut dispatch = self.dispatch(&commitment, Latitude::Load, false).unwrap_or_default();
            dispatch.notices.push(Notice::new(NoticeKind::ReactiveDeficit, "", deficit_kvar, "kvar"));
            return Ok((commitment, dispatch));
        }
    }

    /// A commitment alone.
    pub(crate) fn schedule(&mut self) -> Result<Solved, Failure> {
        let asks = Asks { least_kva: Vec::new(), extra_kw: Vec::new() };
        Ok(self.commit(&mut Search::new(self.inputs.settings), &asks)?.solved)
    }

    /// Just above the kVA of the machines that run in `step`, if there are more.
    fn more_kva(&self, step: &PlanStep) -> Option<f64> {
        let Inputs { grid, state, .. } = *self.inputs;
        let kva_of = |counts: &dyn Fn(usize) -> bool| -> f64 {
            (0..grid.units.len())
                .filter(|&unit| counts(unit))
                .map(|unit| machine_kva(&grid.units[unit]))
                .sum()
        };
        let more_kva = kva_of(&|unit| step.units[unit].on) + 1.0;
        (more_kva <= kva_of(&|unit| state.units[unit].available)).then_some(more_kva)
    }

    /// Asks for strictly more kVA in each step that is short. Returns whether any has more to give.
    fn ask_for_machines(&self, dispatch: &Solved, least_kva: &mut [f64]) -> bool {
        let mut asked = false;
        for (step, least_kva) in dispatch.steps.iter().zip(least_kva) {
            if most_q_aux_kvar(std::slice::from_ref(step)) > self.inputs.settings.q_aux_threshold_kvar
                && let Some(more_kva) = self.more_kva(step)
            {
                *least_kva = more_kva;
                asked = true;
            }
        }
        asked
    }

    /// Adds to the load of each step in which the network sheds what the single node did not, while
    /// an engine stands by. Returns whether there is such a step.
    fn ask_for_power(&self, commitment: &Commitment, dispatch: &Solved, asks: &mut Asks) -> bool {
        let Inputs { grid, state, .. } = *self.inputs;
        let mut asked = false;
        for (index, (step, scheduled)) in dispatch.steps.iter().zip(&commitment.solved.steps).enumerate() {
            let essential = (0..grid.loads.len()).filter(|&load| grid.loads[load].is_essential());
            let more_kw: f64 = essential
                .map(|load| (step.shed[load] - scheduled.shed[load]) * self.inputs.load_kw(load, index))
                .sum();
            let stands_by = |unit: usize| {
                matches!(grid.units[unit].source, SourceSpec::Engine(_))
                    && state.units[unit].available
                    && !step.units[unit].on
            };
            if more_kw <= 0.0 || !(0..grid.units.len()).any(stands_by) {
                continue;
            }
            asked = true;
            let has_failed = asks.extra_kw[index] > 0.0 || asks.least_kva[index] > 0.0;
            if let Some(more_kva) = self.more_kva(step).filter(|_| has_failed) {
                // More power did not help, so it is in the wrong place.
                (asks.least_kva[index], asks.extra_kw[index]) = (more_kva, 0.0);
            } else {
                // The losses that made the shortage are not in it, so ask for them too.
                let source_kw: f64 = step.units.iter().map(|unit| unit.source_kw).sum();
                asks.extra_kw[index] += more_kw
                    + (source_kw - step.network.map_or(source_kw, |network| network.served_kw)).max(0.0);
            }
        }
        asked
    }

    fn report(
        &mut self,
        name: &'static str,
        rule: Rule,
        began: Duration,
        solved: Option<&Solved>,
        bound: Option<f64>,
    ) {
        self.reports.push(StageReport {
            name,
            round: self.round,
            objective: solved.map(|solved| rule.reported(solved.objective)),
            bound: bound.map(|bound| rule.reported(bound)),
            q_aux_kvar: solved
                .filter(|solved| bound.is_none() && solved.steps.iter().any(|step| step.network.is_some()))
                .map(|solved| most_q_aux_kvar(&solved.steps)),
            time: self.watch.elapsed().saturating_sub(began),
            building: std::mem::take(&mut self.building),
            ..StageReport::default()
        });
    }

    fn commit(&mut self, search: &mut Search, asks: &Asks) -> Result<Commitment, Failure> {
        let began = self.watch.elapsed();
        let budget = Budget { watch: self.watch.clone(), share: TIME_SHARES.0 };
        let mut outcome = Err(Failure::Infeasible);
        for latitude in Latitude::ALL {
            outcome = search.commit(self.inputs, self.network, latitude, asks, &budget, &mut self.building);
            if !matches!(outcome, Err(Failure::Infeasible)) {
                break;
            }
        }
        let found = outcome.as_ref().ok();
        self.report(
            "commitment",
            self.inputs.rule,
            began,
            found.map(|found| &found.solved),
            found.map(|found| found.bound),
        );
        outcome
    }

    fn dispatch(&mut self, commitment: &Commitment, latitude: Latitude, q_aux: bool) -> Option<Solved> {
        let began = self.watch.elapsed();
        let budget = Budget { watch: self.watch.clone(), share: TIME_SHARES.1 };
        if budget.is_spent() {
            return None;
        }
        let Solved { steps, measures, .. } = &commitment.solved;
        let rule = self.inputs.rule.near(measures, self.inputs.settings.co2_price_per_t);
        let inputs = Inputs { rule, ..*self.inputs };
        let stage = Stage::new(&inputs, Some(steps), latitude);
        let solved = self.solve_on_network(stage, q_aux, &budget).ok();
        self.report("dispatch", rule, began, solved.as_ref(), None);
        solved
    }

    /// The whole horizon in one optimal power flow, with the sites of any candidate batteries.
    fn schedule_on_network(&mut self) -> Option<Commitment> {
        let (inputs, began) = (self.inputs, self.watch.elapsed());
        let budget = Budget { watch: self.watch.clone(), share: TIME_SHARES.1 };
        let found = [Latitude::None, Latitude::Load].into_iter().find_map(|latitude| {
            let sited = siting::search(&inputs.grid.dc, inputs.settings, |built| {
                let mut stage = Stage::new(inputs, None, latitude);
                (stage.built, stage.problem.is_continuous) = (built.to_vec(), true);
                self.solve_on_network(stage, false, &budget)
            });
            sited.ok().map(|siting::Sited { solved, bound, proven }| Commitment {
                solved,
                latitude,
                bound,
                proven,
                is_exact: true,
            })
        });
        let has_sites =
            inputs.grid.dc.units.iter().any(|unit| matches!(unit.source, DcSource::Battery(_, Some(_))));
        let bound = found.as_ref().filter(|_| has_sites).map(|found| found.bound);
        self.report("dispatch", inputs.rule, began, found.as_ref().map(|found| &found.solved), bound);
        found
    }

    fn solve_on_network(
        &mut self,
        mut stage: Stage,
        q_aux: bool,
        budget: &Budget,
    ) -> Result<Solved, Failure> {
        let began = self.watch.elapsed();
        assets::add(&mut stage, Scope::Whole);
        let ac =
            (!self.inputs.grid.buses.is_empty()).then(|| AcNetwork::add(&mut stage, self.network, q_aux));
        let dc = DcNetwork::add(&mut stage);
        let problem = std::mem::take(&mut stage.problem);
        let objective = problem.objective.clone();
        self.building += self.watch.elapsed().saturating_sub(began);
        let point = solve_nonlinear(problem, self.inputs.settings.most_iterations, budget)?;
        let mut steps = stage.read(&point.x);
        ac.inspect(|ac| ac.read(&stage, &point.x, &mut steps));
        dc.read(&stage, &point, &mut steps);
        Ok(stage.solved(&point.x, steps, objective.value(&point.x)))
    }
}

impl Search {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            solver: MixedInteger::new(settings.most_nodes, settings.network.is_linearised()),
            memory: None,
        }
    }

    fn commit(
        &mut self,
        inputs: &Inputs,
        network: &Network,
        latitude: Latitude,
        asks: &Asks,
        budget: &Budget,
        building: &mut Duration,
    ) -> Result<Commitment, Failure> {
        let began = budget.watch.elapsed();
        let mut stage = Stage::new(inputs, None, latitude);
        assets::add(&mut stage, Scope::Whole);
        assets::require_machines(&mut stage, &asks.least_kva);
        let model = SingleNode::add(&mut stage, network, &asks.extra_kw);
        let linear = (inputs.settings.network.is_linearised() && !inputs.grid.buses.is_empty())
            .then(|| LinearNetwork::add(&mut stage, network, &asks.extra_kw))
            .transpose()?;
        let hints = self.memory.as_ref().map_or(Vec::new(), |memory| memory.hints(&stage));
        *building += budget.watch.elapsed().saturating_sub(began);
        let solution = self.solver.solve_curved(&mut stage.problem, &hints, inputs.settings.gap, budget)?;

        let mut steps = stage.read(&solution.x);
        model.read(&solution.duals, &mut steps);
        linear.inspect(|linear| linear.read(&stage, &solution.x, &solution.duals, &mut steps));
        if !solution.from_hint {
            self.memory = Some(Memory::new(inputs.state.now, &inputs.settings.horizon, &steps));
        }
        Ok(Commitment {
            solved: stage.solved(&solution.x, steps, solution.objective),
            latitude,
            bound: solution.bound,
            proven: solution.proven,
            is_exact: false,
        })
    }
}

fn most_q_aux_kvar(steps: &[PlanStep]) -> f64 {
    steps.iter().filter_map(|step| step.network).map(|network| network.q_aux_kvar).fold(0.0, f64::max)
}
