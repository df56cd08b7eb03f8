//! What the planner answers.

use std::time::Duration;

use gridloop_models::phasor::Complex;
use gridloop_models::unit::Setpoint;

use crate::{DcStep, Horizon, Measures, Notice};

/// The fallback ladder, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rung {
    /// A new plan, proven within the gap and solved on the network.
    Optimal,
    /// A new plan that falls short of that.
    Feasible,
    /// The last plan, read at the present time.
    Shifted,
    /// A rule that needs no solver.
    SafeRule,
}

impl Rung {
    /// Every rung, in order.
    pub const ALL: [Self; 4] = [Self::Optimal, Self::Feasible, Self::Shifted, Self::SafeRule];

    /// A stable name, for files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Optimal => "optimal",
            Self::Feasible => "feasible",
            Self::Shifted => "shifted",
            Self::SafeRule => "safe-rule",
        }
    }
}

/// What a plan's objective is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sense {
    /// The goal with penalties, to be made least.
    Cost,
    /// What the loads that are served are worth, less cost and penalties, to be made most.
    Welfare,
}

/// One unit in one step.
#[derive(Clone, Copy, Debug, Default)]
pub struct UnitPlan {
    /// Whether it gets no commands: a motor, or a unit in another island.
    pub(crate) unmanaged: bool,
    /// Whether it runs.
    pub on: bool,
    /// Whether it is switched in this step in breach of a minimum time.
    pub(crate) emergency: bool,
    /// Whether PV or wind gives less than the weather offers.
    pub(crate) curtailed: bool,
    /// Power at its source.
    pub source_kw: f64,
    /// What that is at its terminals.
    pub terminal: Setpoint,
    /// A battery's stored energy at the end of the step.
    pub level_kwh: Option<f64>,
    /// An engine's reserve, where that is a decision.
    pub reserve_kw: Option<f64>,
}

/// One rated branch in one step.
#[derive(Clone, Copy, Debug)]
pub struct BranchPlan {
    /// Into its first terminal.
    pub p_kw: f64,
    /// The flow that its rating limits.
    pub kva: f64,
    /// That rating.
    pub rating_kva: f64,
    /// A transformer's hot spot and its rate of ageing.
    pub winding: Option<(f64, f64)>,
}

/// The network in one step.
#[derive(Clone, Copy, Debug)]
pub struct NetworkStep {
    /// What the loads draw at their voltages.
    pub served_kw: f64,
    /// The lowest phase voltage.
    pub v_min_pu: f64,
    /// The highest phase voltage.
    pub v_max_pu: f64,
    /// Fictitious reactive power that the solution leans on.
    pub q_aux_kvar: f64,
}

impl NetworkStep {
    /// From the size of every live voltage.
    pub(crate) fn new(served_kw: f64, voltages_pu: impl Iterator<Item = f64>) -> Self {
        let (v_min_pu, v_max_pu) =
            voltages_pu.fold((f64::INFINITY, 0.0), |(low, high), v_pu| (v_pu.min(low), v_pu.max(high)));
        Self { served_kw, v_min_pu, v_max_pu, q_aux_kvar: 0.0 }
    }
}

/// One demand in one step.
#[derive(Clone, Copy, Debug, Default)]
pub struct DemandPlan {
    /// What its loads are scaled by.
    pub level: f64,
    /// A home's set point, a smart house's cap, or else the kW that it is to draw.
    pub command: f64,
    /// Whether an appliance is left to its own rule instead.
    pub(crate) is_free: bool,
    /// The heat in a core at the end of the step.
    pub stored_kwh: Option<f64>,
    /// A workstation's stock then.
    pub stock: Option<f64>,
}

/// What a linearised network has in each phase.
#[derive(Clone, Debug)]
pub struct PhasePlan {
    /// By bus: the voltage of each phase that is live.
    pub voltages: Vec<[Option<Complex>; 3]>,
    /// By unit: kW + j kvar into each phase.
    pub units_kva: Vec<[Complex; 3]>,
}

/// One step of a plan.
#[derive(Clone, Debug)]
pub struct PlanStep {
    /// Each unit.
    pub units: Vec<UnitPlan>,
    /// Each tank's contents at the end of the step.
    pub tanks_nm3: Vec<f64>,
    /// The share of each load that is shed.
    pub shed: Vec<f64>,
    /// The forecast load at nominal voltage, AC and DC.
    pub load_kw: f64,
    /// What one more kWh would cost with the commitment fixed. An optimal power flow has none.
    pub price_per_kwh: Option<f64>,
    /// If the stage has AC voltages.
    pub network: Option<NetworkStep>,
    /// On a linearised network only.
    pub phases: Option<PhasePlan>,
    /// Each demand.
    pub demands: Vec<DemandPlan>,
    /// Each rating's branch, if the stage has it.
    pub branches: Vec<Option<BranchPlan>>,
    /// The load on top that a robust plan has room for.
    pub margin_kw: f64,
    /// The DC grid.
    pub dc: DcStep,
}

/// One solve.
#[derive(Clone, Debug, Default)]
pub struct StageReport {
    /// `commitment`, `dispatch`, `schedule` or `exchange`.
    pub name: &'static str,
    /// Which round of the reactive-power feedback, from 1.
    pub round: usize,
    /// Without tie-breaking terms; `None` if there was no solution.
    pub objective: Option<f64>,
    /// No solution is better than this.
    pub bound: Option<f64>,
    /// The most auxiliary reactive power in any step of a dispatch.
    pub q_aux_kvar: Option<f64>,
    /// How far the cone model's currents are above those of its flows, at most, in per unit on 1 MVA.
    pub cone_gap_pu: Option<f64>,
    /// How often the controllers have exchanged prices and schedules.
    pub exchanges: Option<usize>,
    /// Building and solving.
    pub time: Duration,
    /// The part of that in which the problem was built.
    pub building: Duration,
}

/// A schedule over the horizon, refined on the network over its first steps.
#[derive(Clone, Debug)]
pub struct Plan {
    /// When its first step begins, since the start of the run.
    pub made_at: Duration,
    /// Its steps.
    pub horizon: Horizon,
    /// How good it is.
    pub rung: Rung,
    /// The value of `schedule`.
    pub objective: f64,
    /// What that and the stages' figures are.
    pub sense: Sense,
    /// What `schedule` comes to, without penalties.
    pub measures: Measures,
    /// The goals that it was made for.
    pub goals: Measures<Option<f64>>,
    /// The branches that it opens at once.
    pub opens: Vec<usize>,
    /// The real and the reactive power that an exact power flow needs on top of the first step, in per cent of the load's.
    pub flow_error_pct: Option<[f64; 2]>,
    /// The commitment stage's steps, or those of the only stage.
    pub schedule: Vec<PlanStep>,
    /// The dispatch stage's steps, if it ran.
    pub dispatch: Vec<PlanStep>,
    /// Each solve, in order.
    pub stages: Vec<StageReport>,
    /// What the operator should know.
    pub notices: Vec<Notice>,
}

impl Plan {
    /// The best that it has for one step.
    pub fn step(&self, step: usize) -> &PlanStep {
        self.dispatch.get(step).unwrap_or(&self.schedule[step])
    }

    pub(crate) fn step_at(&self, now: Duration) -> Option<usize> {
        self.horizon.step_at(now.checked_sub(self.made_at)?)
    }
}
