//! Demand with a state of its own: houses, appliances, workstations, and energy that is put off.
//!
//! Each drives some loads, which stand for its parts at each bus. It gives them a *level*, by which
//! their ratings are scaled, and learns what share of that they got.

mod appliance;
mod arx;
mod estimator;
mod heating;
mod home;
mod houses;
mod rebate;
mod shift;
mod workstation;

pub use appliance::{ApplianceKind, ApplianceSpec, CoolingSpec, DeferrableSpec, DimmableSpec};
pub use arx::{Arx, Drivers};
pub use estimator::{Estimator, INPUTS, Neuron};
pub use heating::HeatingSpec;
pub use home::{HomeSpec, Surprise};
pub use houses::{Conditions, HousesSpec, Street};
pub(crate) use rebate::Rebate;
pub use rebate::RebateSpec;
pub use workstation::{Sale, WorkstationSpec, fed_by};

use std::time::Duration;

use crate::{Microgrid, Signals};

/// The kinds of demand.
#[derive(Clone, Debug)]
pub enum DemandKind {
    /// Electrically heated houses, some with a thermal store.
    Heating(HeatingSpec),
    /// Houses that keep under a cap.
    Houses(HousesSpec),
    /// Demand that can be moved in time, either way by the rating.
    Shift,
    /// One appliance.
    Appliance(ApplianceSpec),
    /// One home's fitted air conditioner.
    Home(HomeSpec),
    /// One station of a production line.
    Workstation(WorkstationSpec),
}

/// A demand.
#[derive(Clone, Debug)]
pub struct DemandSpec {
    /// Unique name.
    pub name: String,
    /// What its loads draw together at level 1.
    pub kw: f64,
    /// What it is.
    pub kind: DemandKind,
}

/// One step, as a demand sees it.
pub(crate) struct Moment<'a> {
    /// When it begins, on the profiles' clock.
    pub(crate) time: Duration,
    pub(crate) step: Duration,
    pub(crate) profiles: &'a [f64],
}

pub(crate) trait Demand: Send {
    /// Finds the signals of others, once all are declared. It stands at `index` among them.
    fn meet(&mut self, _index: usize, _all: &[DemandSpec], _signals: &Signals) {}

    /// Decides what to draw in one step, and returns that as a level.
    fn advance(&mut self, moment: &Moment, signals: &mut Signals) -> f64;

    /// Lets `hours` of that step pass, with the share `fed` of what it asked for.
    fn integrate(&mut self, fed: f64, hours: f64, signals: &mut Signals);
}

pub(crate) fn build(grid: &Microgrid, signals: &mut Signals) -> Vec<Box<dyn Demand>> {
    let one = |(index, demand): (u64, &DemandSpec)| -> Box<dyn Demand> {
        let declare = &mut signals.declare(&demand.name);
        match &demand.kind {
            DemandKind::Heating(spec) => Box::new(heating::Heating::new(spec, declare)),
            DemandKind::Houses(spec) => Box::new(houses::Houses::new(spec, declare)),
            DemandKind::Appliance(spec) => Box::new(appliance::Appliance::new(spec, demand.kw, declare)),
            DemandKind::Shift => Box::new(shift::Shift::new(demand.kw, declare)),
            DemandKind::Home(spec) => Box::new(home::Home::new(spec, demand.kw, (grid.seed, index), declare)),
            DemandKind::Workstation(spec) => {
                Box::new(workstation::Workstation::new(spec, demand.kw, declare))
            }
        }
    };
    let mut all: Vec<_> = (0..).zip(&grid.demands).map(one).collect();
    all.iter_mut().enumerate().for_each(|(index, demand)| demand.meet(index, &grid.demands, signals));
    all
}
