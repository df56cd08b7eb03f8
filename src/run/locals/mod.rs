//! The distributed method's local controllers: in this process, or each in one of its own over ZeroMQ.

mod messages;
mod proxy;
mod server;

pub(crate) use server::serve_local;

use std::sync::Arc;

use gridloop_ems::{Forecaster, Knowledge, Local, LocalController, Method, Owner, Planner, Settings};
use gridloop_models::Microgrid;

use crate::scenario::Scenario;
use proxy::Proxy;

fn knowledge(scenario: &Scenario, settings: &Settings, forecaster: &Forecaster) -> Arc<Knowledge> {
    let grid = Microgrid { profiles: Vec::new(), ..scenario.grid.clone() };
    Arc::new(Knowledge { grid, settings: settings.clone(), forecaster: forecaster.clone() })
}

/// A planner, with the local controllers that its method needs.
pub(crate) fn planner(scenario: &Scenario, settings: &Settings, forecaster: &Forecaster) -> Planner {
    let planner = Planner::new(&scenario.grid, settings);
    let Method::Distributed(method) = &settings.method else { return planner };
    let knowledge = knowledge(scenario, settings, forecaster);
    let local = |owner: &Owner| -> Box<dyn Local> {
        match scenario.ems.iter().flat_map(|ems| &ems.remotes).find(|remote| remote.name == owner.name) {
            Some(remote) => Box::new(Proxy::new(remote)),
            None => Box::new(LocalController::new(knowledge.clone(), owner.clone())),
        }
    };
    planner.with_locals(method.owners.iter().map(local).collect())
}
