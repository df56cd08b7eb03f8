//! Assets: each adds its variables, limits and costs to a stage, whichever stage that is.

mod appliance;
mod battery;
mod candidate;
mod dc;
mod demand;
mod engine;
mod heating;
mod home;
mod houses;
mod hydrogen;
mod link;
mod load;
mod manual;
mod motor;
mod rating;
mod rebate;
mod renewable;
mod security;
mod storage;
mod utility;
mod workstation;

pub(crate) use dc::{DcTerms, offers};
pub(crate) use demand::DemandTerms;
pub(crate) use rating::{RatingTerms, untenable};
pub(crate) use security::{machine_kva, require_machines};

use gridloop_models::source::SourceSpec;

use crate::stage::Stage;

/// Adds every asset of the microgrid, and the goal.
pub(crate) fn add_all(stage: &mut Stage) {
    add_each(stage, true);
}

/// The same without the rules of the whole island, for a controller that has only some of the assets.
pub(crate) fn add_some(stage: &mut Stage) {
    add_each(stage, false);
}

fn add_each(stage: &mut Stage, is_whole: bool) {
    let grid = stage.inputs.grid;
    for (index, unit) in grid.units.iter().enumerate() {
        if manual::add(stage, index) {
            continue;
        }
        match &unit.source {
            SourceSpec::Engine(spec) => engine::add(stage, index, spec),
            SourceSpec::Battery(spec) => battery::add(stage, index, spec),
            SourceSpec::Renewable(spec) => renewable::add(stage, index, spec),
            SourceSpec::Hydrogen(spec) => hydrogen::add_stack(stage, index, spec),
            SourceSpec::Link => link::add(stage, index),
            SourceSpec::Shaft(_) => motor::add(stage, index),
            SourceSpec::Utility(spec) => utility::add(stage, index, spec),
        }
    }
    for (index, tank) in grid.tanks.iter().enumerate() {
        hydrogen::add_tank(stage, index, tank);
    }
    if !grid.buses.is_empty() {
        demand::add(stage);
        load::add(stage);
        if is_whole {
            security::add(stage);
            load::add_excess(stage);
            grid.rebates.iter().enumerate().for_each(|(index, spec)| rebate::add(stage, index, spec));
        }
        if stage.inputs.settings.network.keeps_ratings() {
            grid.ratings.iter().enumerate().for_each(|(index, spec)| rating::add(stage, index, spec));
        }
    }
    dc::add(stage);
    stage.inputs.rule.apply(stage);
}
