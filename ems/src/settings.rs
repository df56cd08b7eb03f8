//! What a scenario can choose about its EMS.

use std::time::Duration;

use gridloop_models::network::BusSpec;

use crate::{Distributed, Goal, Horizon, Online, PriceRange, Robust};

/// How plans are found.
#[derive(Clone, Debug)]
pub enum Method {
    /// By one optimiser that knows everything.
    Central,
    /// One step at a time, with queues in the place of forecasts.
    Online(Online),
    /// By prices that local controllers answer.
    Distributed(Distributed),
    /// By the first of these ranges that the price is in.
    PriceResponse(Vec<PriceRange>),
}

/// How plans see the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NetworkModel {
    /// No network: the commitment stage's powers are dispatched as they are.
    SingleNode,
    /// The same, with real powers within the ratings of a network without losses.
    Lossless,
    /// The exact positive-sequence network, with each load spread over the phases.
    Balanced,
    /// The exact unbalanced network.
    ThreePhase,
    /// One stage, on the unbalanced network linearised.
    Linear,
    /// The same, with every bus made one.
    LinearBus,
    /// A commitment on the balanced network linearised, then the exact one over the whole horizon.
    Integrated,
    /// One convex stage, on the cone relaxation of a balanced radial network. Every engine runs.
    BranchFlow,
}

impl NetworkModel {
    /// Whether an optimal power flow follows the commitment.
    pub(crate) fn has_dispatch(self) -> bool {
        matches!(self, Self::Balanced | Self::ThreePhase | Self::Integrated)
    }

    /// Whether it has one convex stage, without integers.
    pub(crate) fn is_convex(self) -> bool {
        self == Self::BranchFlow
    }

    /// Whether one phase stands for all.
    pub fn is_balanced(self) -> bool {
        matches!(self, Self::Balanced | Self::Integrated | Self::BranchFlow)
    }

    /// Whether it keeps branches within their ratings.
    pub fn keeps_ratings(self) -> bool {
        !matches!(self, Self::SingleNode | Self::Linear | Self::LinearBus)
    }

    /// Whether the commitment sees a network with voltages.
    pub fn is_linearised(self) -> bool {
        matches!(self, Self::Linear | Self::LinearBus | Self::Integrated)
    }
}

/// What the spinning reserve is a share of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReserveBase {
    /// What engines, fuel cells, PV and wind give.
    Generation,
    /// The load that is served, with PV and wind on top.
    LoadAndRenewables,
    /// The load that is forecast.
    Load,
}

/// Decisions that are given to one plan instead of left to it.
#[derive(Clone, Debug, Default)]
pub struct Given {
    /// A unit, and whether it is on in each step.
    pub commitment: Vec<(usize, Vec<bool>)>,
    /// An engine, and its power in each step.
    pub powers_kw: Vec<(usize, Vec<f64>)>,
    /// A battery, and the kWh that it holds at the end of the dispatch stage.
    pub battery_kwh: Vec<(usize, f64)>,
    /// A tank, and the Nm3 that it holds then.
    pub tank_nm3: Vec<(usize, f64)>,
    /// A bus, and the voltage of its phase a in a linearised network.
    pub va_pu: Vec<(usize, f64)>,
    /// An engine, and the share of its power that it may hold as reserve.
    pub reserve_shares: Vec<(usize, f64)>,
}

impl Given {
    /// Whether everything is left to the plan.
    pub fn is_empty(&self) -> bool {
        self.commitment.is_empty()
            && self.powers_kw.is_empty()
            && self.battery_kwh.is_empty()
            && self.tank_nm3.is_empty()
            && self.va_pu.is_empty()
    }
}

/// The formulation, its prices and its work limits.
#[derive(Clone, Debug)]
pub struct Settings {
    /// How plans are found.
    pub method: Method,
    /// The time between two sets of commands.
    pub cycle: Duration,
    /// How long an optimal plan is followed, unless the plant or the utility's events change.
    pub plan_every: Duration,
    /// Whether stores have to end the horizon at their end levels.
    pub keeps_end_levels: bool,
    /// Whether the objective is reported as the worth of all demand less the cost.
    pub reports_welfare: bool,
    /// What the branch-flow model adds for its losses.
    pub loss_price_per_kwh: f64,
    /// Whether that model chooses an appliance's reactive power apart from its real power, which the plant cannot.
    pub free_load_reactive: bool,
    /// The steps of the commitment stage.
    pub horizon: Horizon,
    /// If given, the horizon is cut off at the next whole number of this on the profiles' clock.
    pub period: Option<Duration>,
    /// How much of the horizon the dispatch stage covers.
    pub dispatch_horizon: Duration,
    /// What plans make least.
    pub goal: Goal,
    /// The price of emissions.
    pub co2_price_per_t: f64,
    /// Whether the commitment sees quadratic curves as chords, instead of exactly.
    pub has_chords: bool,
    /// The most engines that run at once.
    pub most_running: Option<usize>,
    /// How plans see the network.
    pub network: NetworkModel,
    /// Whether there is a commitment stage. Without one every engine runs, and one stage covers the horizon.
    pub commits: bool,
    /// The share of each rating that plans leave unused.
    pub rating_margin: f64,
    /// A line with a switch is opened when a fire leaves less than this share of its rating.
    pub opens_below: f64,
    /// The branches that are also opened whenever that gives a better plan. None is closed again.
    pub may_open: Vec<usize>,
    /// The temperature that plans derate for, instead of the weather's.
    pub derating_degc: Option<f64>,
    /// Whether a derated battery's level is carried on as a share of its capacity, which does not conserve energy.
    pub carries_shares: bool,
    /// Whether a transformer ages by the published straight lines, instead of the standard's curve.
    pub has_linear_ageing: bool,
    /// The errors in occupancy that plans leave room for.
    pub robust: Option<Robust>,
    /// If given, an engine's reserve is no more than it can ramp in this time.
    pub reserve_window: Option<Duration>,
    /// The relative optimality gap that the commitment stage proves.
    pub gap: f64,
    /// Spinning reserve, as a share.
    pub reserve: f64,
    /// Of what.
    pub reserve_base: ReserveBase,
    /// What the single node adds to the load for losses, as a share of it.
    pub loss_allowance: f64,
    /// The band for every phase voltage, margin included.
    pub v_limits_pu: (f64, f64),
    /// Whether inverters may give or take reactive power.
    pub inverter_reactive: bool,
    /// Whether grid-following inverters may choose each phase current freely.
    pub free_phase_currents: bool,
    /// The price of shedding load as a last resort; `None` derives it from the energy prices.
    pub shed_price_per_kwh: Option<f64>,
    /// The price of waiving a minimum up or down time; `None` derives it from that of shedding.
    pub emergency_price: Option<f64>,
    /// The price of auxiliary reactive power, for each step.
    pub q_aux_price_per_kvar: f64,
    /// More auxiliary reactive power than this sends the plan back to the commitment stage.
    pub q_aux_threshold_kvar: f64,
    /// The most rounds of commitment and dispatch in one plan.
    pub most_rounds: usize,
    /// The most branch-and-bound nodes in one solve.
    pub most_nodes: usize,
    /// The most interior-point iterations in one solve.
    pub most_iterations: usize,
    /// Whether to prefer, among equal costs, the storage levels of the last plan.
    pub steady_storage: bool,
    /// Whether a battery may charge and discharge at once, which no plant can follow.
    pub allows_overlap: bool,
    /// Decisions that are not left to the plan.
    pub given: Given,
}

impl Settings {
    /// The band of a bus's voltage.
    pub fn band_pu(&self, bus: &BusSpec) -> (f64, f64) {
        (bus.limits_pu.0.unwrap_or(self.v_limits_pu.0), bus.limits_pu.1.unwrap_or(self.v_limits_pu.1))
    }

    /// The steps of a plan that is made at `time` on the profiles' clock.
    pub fn horizon_at(&self, time: Duration) -> Horizon {
        let left = |period: Duration| period - Duration::from_nanos_u128(time.as_nanos() % period.as_nanos());
        self.horizon.until(self.period.map_or(Duration::MAX, left))
    }

    /// How many steps the dispatch stage has.
    pub(crate) fn dispatch_steps(&self) -> usize {
        (0..self.horizon.steps()).filter(|&step| self.horizon.start(step) < self.dispatch_horizon).count()
    }
}
