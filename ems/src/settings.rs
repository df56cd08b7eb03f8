//! What a scenario can choose about its EMS.

use std::time::Duration;

use crate::Horizon;

/// The network model of the dispatch stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NetworkModel {
    /// No network: the commitment stage's powers are dispatched as they are.
    SingleNode,
    /// The exact positive-sequence network, with each load spread over the phases.
    Balanced,
    /// The exact unbalanced network.
    ThreePhase,
}

/// Decisions that are given to one plan instead of left to it.
#[derive(Clone, Debug, Default)]
pub struct Given {
    /// A unit, and whether it is on in each step.
    pub commitment: Vec<(usize, Vec<bool>)>,
    /// A battery, and the kWh that it holds at the end of the dispatch stage.
    pub battery_kwh: Vec<(usize, f64)>,
    /// A tank, and the Nm3 that it holds then.
    pub tank_nm3: Vec<(usize, f64)>,
}

impl Given {
    /// Whether everything is left to the plan.
    pub fn is_empty(&self) -> bool {
        self.commitment.is_empty() && self.battery_kwh.is_empty() && self.tank_nm3.is_empty()
    }
}

/// The formulation, its prices and its work limits.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The time between plans.
    pub cycle: Duration,
    /// The steps of the commitment stage.
    pub horizon: Horizon,
    /// How many of those steps the dispatch stage covers.
    pub dispatch_steps: usize,
    /// The network model of the dispatch stage.
    pub network: NetworkModel,
    /// The relative optimality gap that the commitment stage proves.
    pub gap: f64,
    /// Spinning reserve, as a share of generation.
    pub reserve: f64,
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
