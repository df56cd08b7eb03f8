//! The branch-flow stage, solved among controllers by predictor-corrector proximal multipliers.
//!
//! The central controller knows the network, the source, and whatever has no local controller. At each bus
//! the residual `R` is what is drawn less what the network delivers. It sends the prices `z + sigma R`, every
//! party takes one proximal step, and `z` gains `sigma R`. No iterate before the last is in balance.

mod local;
mod proximal;

pub use local::{DeviceSchedule, Knowledge, Local, LocalController, Opening, Outcome, Schedules};

use crate::assets::{self, Scope};
use crate::network::{BranchFlow, Injections};
use crate::solver::Budget;
use crate::stage::{Inputs, Latitude, Solved, Stage};
use crate::{DemandPlan, DemandState, Failure, Measures, Notice, NoticeKind, StageReport, State, UnitState};
use proximal::Proximal;

/// They agree when no residual is above the first of these, and no power has moved by more than the second.
const AGREEMENT_PU: (f64, f64) = (1e-4, 1e-3);
/// With a small `tau` little moves even far from the optimum. So a move over `tau`, which is how far a party's
/// marginal cost is from its price, must also be within this share of the highest price.
const PRICE_AGREEMENT: f64 = 1e-3;
/// The solver cannot tell a smaller move from none.
const LEAST_MOVE_PU: f64 = 1e-6;

/// The devices of one local controller, which are all at one bus.
#[derive(Clone, Debug)]
pub struct Owner {
    /// Its name.
    pub name: String,
    /// That bus.
    pub bus: usize,
    /// Engines and batteries.
    pub units: Vec<usize>,
    /// Appliances, by demand.
    pub appliances: Vec<usize>,
}

/// The parties and the steps of the method. Powers are in per unit of `base_kw`, and prices per such unit and hour.
#[derive(Clone, Debug)]
pub struct Distributed {
    /// One for each local controller.
    pub owners: Vec<Owner>,
    /// By default, that of the other stages.
    pub base_kw: Option<f64>,
    /// How far a power moves for a price.
    pub tau: f64,
    /// How far a price moves for a residual.
    pub sigma: f64,
    /// The most iterations.
    pub most_exchanges: usize,
}

/// The central controller's side. Its lists have the real and then the reactive power of each step, for each of `buses`.
struct Market {
    buses: Vec<usize>,
    steps: usize,
    network: Proximal,
    multipliers: Vec<f64>,
    residuals: Vec<f64>,
    /// What each local controller last said.
    schedules: Vec<Vec<f64>>,
}

impl Distributed {
    /// `locals` has one for each of the owners.
    pub(crate) fn schedule(
        &self,
        inputs: &Inputs,
        is_live: &[bool],
        locals: &mut [Box<dyn Local>],
        budget: &Budget,
    ) -> Result<(Solved, StageReport), Failure> {
        let (began, whole) = (budget.watch.elapsed(), inputs.state);
        let state = &self.without_appliances(whole);
        let inputs = &Inputs { state, base_kw: self.base_kw.unwrap_or(inputs.base_kw), ..*inputs };
        let mut stage = Stage::new(inputs, None, Latitude::None);
        assets::add(&mut stage, Scope::Central(&self.owners));
        let (injections, network) = (Injections::add(&mut stage), BranchFlow::add(&mut stage, is_live)?);
        let mut parties: Vec<_> =
            self.owners.iter().zip(locals).filter(|(owner, _)| network.is_live(owner.bus)).collect();
        let mut market = self.open_market(&mut stage, &injections, &network, budget)?;
        parties.iter_mut().try_for_each(|(owner, local)| local.open(&self.opening(owner, inputs, whole)))?;
        market.schedules = vec![vec![0.0; 2 * market.steps]; parties.len()];
        let building = budget.watch.elapsed().saturating_sub(began);

        let mut exchanges = 1;
        while !self.exchange(&mut market, &mut parties, inputs.base_kw)? {
            exchanges += 1;
            if exchanges > self.most_exchanges {
                return Err(Failure::NoAgreement);
            }
        }
        let x = &market.network.x;
        let mut solved = stage.solved(x, stage.read(x), stage.problem.objective.value(x));
        injections.read(inputs.base_kw, x, &mut solved.steps);
        // Nothing is committed before the network's solution has been found physical.
        let cone_gap_pu = Some(network.read(&stage, x, &mut solved.steps)?);
        for (owner, local) in parties {
            merge(&mut solved, owner, local.commit()?, inputs, whole)?;
        }
        for (step, multiplier) in solved.steps.iter_mut().zip(&market.multipliers) {
            step.price_per_kwh = Some(multiplier / inputs.base_kw);
        }
        let report = StageReport {
            name: "exchange",
            round: 1,
            objective: Some(solved.objective),
            cone_gap_pu,
            exchanges: Some(exchanges),
            time: budget.watch.elapsed().saturating_sub(began),
            building,
            ..StageReport::default()
        };
        Ok((solved, report))
    }

    fn without_appliances(&self, whole: &State) -> State {
        let mut state = whole.clone();
        for &demand in self.owners.iter().flat_map(|owner| &owner.appliances) {
            state.demands[demand] = DemandState::default();
        }
        state
    }

    fn opening(&self, owner: &Owner, inputs: &Inputs, state: &State) -> Opening {
        let (grid, horizon) = (inputs.grid, &inputs.settings.horizon);
        // A local controller cannot tell whether its unit has to hold an island.
        let told =
            |unit: usize| UnitState { manual_kw: state.kept_kw(grid, unit), ..state.units[unit].clone() };
        Opening {
            now: state.now,
            time: inputs.forecast.time(),
            steps: (0..horizon.steps()).map(|step| horizon.length(step)).collect(),
            base_kw: inputs.base_kw,
            tau: self.tau,
            units: owner.units.iter().map(|&unit| (grid.units[unit].name.clone(), told(unit))).collect(),
            appliances: owner
                .appliances
                .iter()
                .map(|&own| (grid.demands[own].name.clone(), state.demands[own].clone()))
                .collect(),
        }
    }

    /// Every bus has prices, except a root without local controllers. Everything starts from zero.
    fn open_market(
        &self,
        stage: &mut Stage,
        injections: &Injections,
        network: &BranchFlow,
        budget: &Budget,
    ) -> Result<Market, Failure> {
        let (steps, mut buses, mut taken, mut start) =
            (stage.steps.len(), Vec::new(), Vec::new(), Vec::new());
        let guesses: Vec<f64> = stage
            .problem
            .variables
            .iter()
            .map(|var| if var.high.is_finite() && var.low >= 0.0 { var.high } else { 0.0 })
            .collect();
        for bus in (0..stage.inputs.grid.buses.len()).filter(|&bus| network.is_live(bus)) {
            let is_traded = bus != network.root || self.owners.iter().any(|owner| owner.bus == bus);
            buses.extend(is_traded.then_some(bus));
            for (is_real, step) in
                [true, false].into_iter().flat_map(|is_real| (0..steps).map(move |step| (is_real, step)))
            {
                let [own, delivered] = [&injections.powers, &network.deliveries]
                    .map(|powers| &powers[step][bus])
                    .map(|power| if is_real { &power.re } else { &power.im });
                if is_traded {
                    // The network has delivered nothing yet.
                    start.push(-own.value(&guesses));
                    taken.push((-(own + delivered), stage.hours(step)));
                } else {
                    stage.problem.zero(own + delivered);
                }
            }
        }
        Ok(Market {
            multipliers: vec![0.0; start.len()],
            residuals: start.clone(),
            network: Proximal::new(&stage.problem, taken, start, self.tau, budget)?,
            schedules: Vec::new(),
            buses,
            steps,
        })
    }

    /// One iteration. Returns whether the controllers agree after it.
    fn exchange(
        &self,
        market: &mut Market,
        parties: &mut [(&Owner, &mut Box<dyn Local>)],
        base_kw: f64,
    ) -> Result<bool, Failure> {
        let Market { buses, steps, network, multipliers, residuals, schedules } = market;
        let prices: Vec<f64> =
            multipliers.iter().zip(&*residuals).map(|(z, residual)| z + self.sigma * residual).collect();
        let first = |owner: &Owner| 2 * *steps * buses.partition_point(|&bus| bus < owner.bus);
        let ask = |(owner, local): &mut (&Owner, &mut Box<dyn Local>)| {
            let own = [0, *steps].map(|part| {
                prices[first(owner) + part..][..*steps].iter().map(|price| price / base_kw).collect()
            });
            let drawn = local.answer(&own)?.concat();
            let is_sound = drawn.len() == 2 * *steps && drawn.iter().all(|kw| kw.is_finite());
            let drawn = is_sound.then(|| drawn.into_iter().map(|kw| kw / base_kw).collect::<Vec<f64>>());
            drawn.ok_or_else(|| Failure::Lost(format!("{} has sent a schedule of other steps", owner.name)))
        };
        let before = network.values.clone();
        // Both sides use only old values, so they work at the same time.
        let answers: Vec<Vec<f64>> = std::thread::scope(|scope| {
            let asking = scope.spawn(|| parties.iter_mut().map(ask).collect::<Result<_, _>>());
            network.step(&prices).and(asking.join().unwrap_or(Err(Failure::Numerical)))
        })?;
        residuals.clone_from(&network.values);
        for ((owner, _), drawn) in parties.iter().zip(&answers) {
            residuals[first(owner)..].iter_mut().zip(drawn).for_each(|(residual, drawn)| *residual += drawn);
        }
        multipliers.iter_mut().zip(&*residuals).for_each(|(z, residual)| *z += self.sigma * residual);
        let mut moves = answers
            .iter()
            .flatten()
            .zip(schedules.iter().flatten())
            .chain(network.values.iter().zip(&before));
        let highest = prices.iter().fold(0.0, |highest, price| price.abs().max(highest));
        let most_move = (PRICE_AGREEMENT * highest * self.tau).clamp(LEAST_MOVE_PU, AGREEMENT_PU.1);
        let is_still = moves.all(|(new, old)| (new - old).abs() <= most_move);
        *schedules = answers;
        Ok(is_still && residuals.iter().all(|residual| residual.abs() <= AGREEMENT_PU.0))
    }
}

/// Puts one controller's devices into the plan, and its costs if it is in this process.
fn merge(
    solved: &mut Solved,
    owner: &Owner,
    outcome: Outcome,
    inputs: &Inputs,
    state: &State,
) -> Result<(), Failure> {
    let (grid, steps) = (inputs.grid, solved.steps.len());
    let schedule = |name: &String, is_unit: bool| {
        let is_whole = |own: &&DeviceSchedule| {
            let lists = [&own.p_kw, &own.set_kw]
                .into_iter()
                .chain(is_unit.then_some(&own.q_kvar))
                .chain(&own.level_kwh);
            lists.into_iter().all(|list| list.len() == steps)
        };
        outcome.devices.get(name).filter(is_whole).ok_or_else(|| {
            Failure::Lost(format!("{} has committed no whole schedule for {name}", owner.name))
        })
    };
    for &index in &owner.units {
        let own = schedule(&grid.units[index].name, true)?;
        for (step, unit) in solved.steps.iter_mut().map(|step| &mut step.units[index]).enumerate() {
            (unit.on, unit.source_kw) = (state.units[index].available, own.p_kw[step]);
            (unit.terminal.p_kw, unit.terminal.q_kvar) = (own.set_kw[step], own.q_kvar[step]);
            unit.level_kwh = own.level_kwh.as_ref().map(|levels| levels[step]);
        }
    }
    for &index in &owner.appliances {
        let (own, kw) = (schedule(&grid.demands[index].name, false)?, grid.demands[index].kw);
        for ((step, &p_kw), &command) in solved.steps.iter_mut().zip(&own.p_kw).zip(&own.set_kw) {
            step.demands[index] = DemandPlan { level: p_kw / kw, command, ..DemandPlan::default() };
            step.load_kw += p_kw;
            step.network.iter_mut().for_each(|network| network.served_kw += p_kw);
        }
    }
    match outcome.solved {
        Some(own) => {
            solved.objective += own.objective;
            solved.measures = Measures::of(|measure| solved.measures[measure] + own.measures[measure]);
            solved.worth += own.worth;
            solved.notices.extend(own.notices);
        }
        None if solved.notices.iter().any(|notice| notice.kind == NoticeKind::CostsPrivate) => {}
        None => solved.notices.push(Notice::new(NoticeKind::CostsPrivate, "", 0.0, "")),
    }
    Ok(())
}
