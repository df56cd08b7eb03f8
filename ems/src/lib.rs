//! Forecasts and optimisation: state in, plan out. Nothing here does I/O or reads a clock.
//!
//! A formulation is a combination of parts. *Assets* add their variables, limits and costs to a
//! stage, a *network model* ties their powers together, and a thin adapter hands the problem to a
//! solver. The [`Planner`] runs two stages: commitment on a single node, then optimal power flow.
//! A grid that is all DC has nothing to commit, and needs only the second. The branch-flow model has one convex
//! stage, which is solved centrally, online, or among local controllers.
//! The [`Dispatcher`] turns plans into commands, and falls back when there is no plan in time.
//!
//! The crate is internal to the `gridloop` program, and may change in any release.

mod assets;
mod convex;
mod dc;
mod dispatcher;
mod distributed;
mod events;
mod fire_study;
mod follower;
mod forecast;
mod goals;
mod horizon;
mod measure;
mod memory;
mod network;
mod notice;
mod objective;
mod online;
mod period;
mod plan;
mod planner;
mod prediction;
mod price_response;
mod problem;
mod robust;
mod rounds;
mod safe_rule;
mod score;
mod settings;
mod siting;
mod solver;
mod stage;
mod state;
mod training;
mod transitions;

pub use dc::{DcLoadPlan, DcStep, DcUnitPlan};
pub use dispatcher::Dispatcher;
pub use distributed::{
    DeviceSchedule, Distributed, Knowledge, Local, LocalController, Opening, Outcome, Owner, Schedules,
};
pub use events::{GridEvents, Limit};
pub use fire_study::{FireStudy, Winds};
pub use follower::{Follower, Response};
pub use forecast::{Forecast, ForecastError, Forecaster};
pub use goals::{Goals, Level};
pub use horizon::Horizon;
pub use measure::{Measure, Measures};
pub use network::is_radial;
pub use notice::{Notice, NoticeKind};
pub use objective::{Anchors, Goal};
pub use online::Online;
pub use plan::{
    BranchPlan, DemandPlan, NetworkStep, PhasePlan, Plan, PlanStep, Rung, Sense, StageReport, UnitPlan,
};
pub use planner::Planner;
pub use prediction::Predictor;
pub use price_response::PriceRange;
pub use robust::Robust;
pub use settings::{Given, Method, NetworkModel, ReserveBase, Settings};
pub use solver::{Failure, Stopwatch};
pub use state::{DemandState, State, UnitState};
pub use training::{Fit, Sample, Training, simulated_samples};
pub use transitions::{GridMode, Supervisor, TransitionSettings};
