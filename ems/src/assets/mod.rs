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

use crate::Owner;
use crate::stage::Stage;

/// Whose assets a stage has. A demand that is someone else's is not available in its state.
#[derive(Clone, Copy)]
pub(crate) enum Scope<'a> {
    /// Every asset, with the rules of the whole island.
    Whole,
    /// What none of these local controllers has.
    Central(&'a [Owner]),
    /// What this one has.
    Local(&'a Owner),
}

impl Scope<'_> {
    fn has_unit(self, unit: usize) -> bool {
        match self {
            Self::Whole => true,
            Self::Central(owners) => !owners.iter().any(|owner| owner.units.contains(&unit)),
            Self::Local(owner) => owner.units.contains(&unit),
        }
    }
}

/// Adds the assets, and the goal.
pub(crate) fn add(stage: &mut Stage, scope: Scope) {
    let grid = stage.inputs.grid;
    for (index, unit) in grid.units.iter().enumerate().filter(|(index, _)| scope.has_unit(*index)) {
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
    if !matches!(scope, Scope::Local(_)) {
        grid.tanks.iter().enumerate().for_each(|(index, tank)| hydrogen::add_tank(stage, index, tank));
    }
    if !grid.buses.is_empty() {
        demand::add(stage);
        load::add(stage);
        if matches!(scope, Scope::Whole) {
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
