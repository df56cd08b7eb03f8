//! A local controller: it knows its devices' costs and limits, and answers prices with a schedule.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use gridloop_models::Microgrid;
use serde::{Deserialize, Serialize};

use super::Owner;
use super::proximal::Proximal;
use crate::assets::{self, Scope};
use crate::network::Injections;
use crate::objective::Rule;
use crate::solver::Budget;
use crate::stage::{Inputs, Latitude, Solved, Stage};
use crate::{DemandState, Failure, Forecaster, Goal, Horizon, Settings, State, Stopwatch, UnitState};

/// What begins a plan: its times, the method's step, and what has been measured at the controller's devices.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Opening {
    /// Since the start of the run.
    pub now: Duration,
    /// The same on the profiles' clock.
    pub time: Duration,
    /// The length of each step.
    pub steps: Vec<Duration>,
    /// The power that `tau` is in per unit of.
    pub base_kw: f64,
    /// How far a schedule moves for a price.
    pub tau: f64,
    /// By name.
    pub units: BTreeMap<String, UnitState>,
    /// By name.
    pub appliances: BTreeMap<String, DemandState>,
}

/// Real and reactive power in each step, or their prices.
pub type Schedules = [Vec<f64>; 2];

/// What one device does in each step.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeviceSchedule {
    /// Its mean power: a unit's at its source, an appliance's as it is drawn.
    pub p_kw: Vec<f64>,
    /// The command for that.
    pub set_kw: Vec<f64>,
    /// A unit's reactive power.
    pub q_kvar: Vec<f64>,
    /// A battery's level.
    pub level_kwh: Option<Vec<f64>>,
}

/// The end of a plan.
#[derive(Serialize, Deserialize)]
pub struct Outcome {
    /// What drives each device, by name.
    pub devices: BTreeMap<String, DeviceSchedule>,
    /// With its costs. It never leaves the process.
    #[serde(skip)]
    pub(super) solved: Option<Solved>,
}

impl Outcome {
    /// The controller's own part of the objective, in the process that it runs in.
    pub fn cost(&self) -> Option<f64> {
        self.solved.as_ref().map(|solved| solved.objective)
    }
}

/// A local controller, as the central one sees it.
pub trait Local: Send {
    /// Begins a plan.
    fn open(&mut self, opening: &Opening) -> Result<(), Failure>;

    /// Takes prices per kWh and kvarh, and returns what its devices would then draw together.
    fn answer(&mut self, prices: &Schedules) -> Result<Schedules, Failure>;

    /// Makes its last answer final.
    fn commit(&mut self) -> Result<Outcome, Failure>;
}

/// Its steps are small, and the central controller watches the time.
struct Unlimited;

impl Stopwatch for Unlimited {
    fn elapsed(&self) -> Duration {
        Duration::ZERO
    }

    fn spent(&self) -> f64 {
        0.0
    }
}

/// What it knows of its own accord. Several controllers in one process share it.
pub struct Knowledge {
    /// A microgrid that has its devices.
    pub grid: Microgrid,
    /// The formulation.
    pub settings: Settings,
    /// For its devices' profiles.
    pub forecaster: Forecaster,
}

/// A local controller in this process.
pub struct LocalController {
    knowledge: Arc<Knowledge>,
    owner: Owner,
    open: Option<(Opening, Latitude, Proximal)>,
}

impl LocalController {
    /// That of `owner`'s devices.
    pub fn new(knowledge: Arc<Knowledge>, owner: Owner) -> Self {
        Self { knowledge, owner, open: None }
    }

    /// Its own devices as they are told, and no other demand or load. The other units are as they begin.
    fn state(&self, opening: &Opening) -> Result<State, Failure> {
        let (grid, owner) = (&self.knowledge.grid, &self.owner);
        let unknown = || Failure::Lost(format!("the two scenarios give {} different devices", owner.name));
        let mut state = State { now: opening.now, ..State::initial(grid) };
        state.demands.fill(DemandState::default());
        state.load_scales = grid.loads.iter().map(|load| load.driver.is_some().into()).collect();
        for &unit in &owner.units {
            state.units[unit] = opening.units.get(&grid.units[unit].name).ok_or_else(unknown)?.clone();
        }
        for &demand in &owner.appliances {
            state.demands[demand] =
                opening.appliances.get(&grid.demands[demand].name).ok_or_else(unknown)?.clone();
        }
        let is_same =
            (opening.units.len(), opening.appliances.len()) == (owner.units.len(), owner.appliances.len());
        is_same.then_some(state).ok_or_else(unknown)
    }

    /// The same opening always gives the same stage, so that it need not be kept.
    fn with_stage<T>(
        &self,
        opening: &Opening,
        latitude: Latitude,
        work: impl FnOnce(&Stage, &Injections) -> T,
    ) -> Result<T, Failure> {
        let Knowledge { grid, settings, forecaster } = &*self.knowledge;
        let settings = &Settings { horizon: Horizon::new(opening.steps.iter().copied()), ..settings.clone() };
        let forecast = &forecaster.forecast(opening.time, &settings.horizon);
        let rule = match settings.goal {
            Goal::Weighted { cost, emissions } => Rule::Weights([cost, emissions]),
            _ => Rule::COST,
        };
        let state = &self.state(opening)?;
        let inputs =
            Inputs { base_kw: opening.base_kw, rule, ..Inputs::new(grid, settings, state, forecast) };
        let mut stage = Stage::new(&inputs, None, latitude);
        assets::add(&mut stage, Scope::Local(&self.owner));
        let injections = Injections::add(&mut stage);
        Ok(work(&stage, &injections))
    }

    fn not_open(&self) -> Failure {
        Failure::Lost(format!("{} has no plan open; was it started again?", self.owner.name))
    }
}

impl Local for LocalController {
    /// Whether its devices can meet their targets does not depend on prices, so one solve tells.
    fn open(&mut self, opening: &Opening) -> Result<(), Failure> {
        self.open = None;
        let (budget, zeros) =
            (Budget { watch: Arc::new(Unlimited), share: 1.0 }, vec![0.0; 2 * opening.steps.len()]);
        for latitude in [Latitude::None, Latitude::Storage] {
            let mut proximal = self.with_stage(opening, latitude, |stage, injections| {
                let own = || injections.powers.iter().map(|powers| &powers[self.owner.bus]).enumerate();
                let parts = own()
                    .map(|(step, power)| (step, &power.re))
                    .chain(own().map(|(step, power)| (step, &power.im)));
                let taken = parts.map(|(step, injected)| (-injected.clone(), stage.hours(step))).collect();
                Proximal::new(&stage.problem, taken, zeros.clone(), opening.tau, &budget)
            })??;
            match proximal.solve(&zeros) {
                Err(Failure::Infeasible) => {}
                outcome => return outcome.map(|_| self.open = Some((opening.clone(), latitude, proximal))),
            }
        }
        Err(Failure::Infeasible)
    }

    fn answer(&mut self, prices: &Schedules) -> Result<Schedules, Failure> {
        let fits =
            |(opening, ..): &&mut (Opening, _, _)| prices.iter().all(|own| own.len() == opening.steps.len());
        let Some((Opening { base_kw, steps, .. }, _, proximal)) = self.open.as_mut().filter(fits) else {
            return Err(self.not_open());
        };
        proximal.step(&prices.iter().flatten().map(|price| price * *base_kw).collect::<Vec<_>>())?;
        let (real, reactive) = proximal.values.split_at(steps.len());
        Ok([real, reactive].map(|part| part.iter().map(|power| power * *base_kw).collect()))
    }

    fn commit(&mut self) -> Result<Outcome, Failure> {
        let (opening, latitude, Proximal { x, .. }) = self.open.take().ok_or_else(|| self.not_open())?;
        let solved = self.with_stage(&opening, latitude, |stage, injections| {
            let mut steps = (x.len() == stage.problem.variables.len()).then(|| stage.read(&x))?;
            injections.read(opening.base_kw, &x, &mut steps);
            Some(stage.solved(&x, steps, stage.problem.objective.value(&x)))
        })?;
        let (solved, grid) = (solved.ok_or_else(|| self.not_open())?, &self.knowledge.grid);
        let units = self.owner.units.iter().map(|&index| {
            let own = || solved.steps.iter().map(|step| step.units[index]);
            let schedule = DeviceSchedule {
                p_kw: own().map(|unit| unit.source_kw).collect(),
                set_kw: own().map(|unit| unit.terminal.p_kw).collect(),
                q_kvar: own().map(|unit| unit.terminal.q_kvar).collect(),
                level_kwh: own().map(|unit| unit.level_kwh).collect(),
            };
            (grid.units[index].name.clone(), schedule)
        });
        let appliances = self.owner.appliances.iter().map(|&index| {
            let own = solved.steps.iter().map(|step| step.demands[index]);
            let (p_kw, set_kw) = own.map(|own| (own.level * grid.demands[index].kw, own.command)).unzip();
            (
                grid.demands[index].name.clone(),
                DeviceSchedule { p_kw, set_kw, q_kvar: Vec::new(), level_kwh: None },
            )
        });
        Ok(Outcome { devices: units.chain(appliances).collect(), solved: Some(solved) })
    }
}
