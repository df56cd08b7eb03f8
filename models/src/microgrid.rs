//! The description of a whole microgrid.

use crate::load::LoadSpec;
use crate::network::{BranchSpec, BusSpec};
use crate::profile::Profile;
use crate::source::{FuelSpec, TankSpec};
use crate::unit::UnitSpec;

/// The equipment of one microgrid. Elements refer to each other by index into these lists.
#[derive(Clone, Debug, Default)]
pub struct Microgrid {
    /// Nominal frequency.
    pub frequency_hz: f64,
    /// Buses.
    pub buses: Vec<BusSpec>,
    /// Lines and transformers.
    pub branches: Vec<BranchSpec>,
    /// Loads.
    pub loads: Vec<LoadSpec>,
    /// Everything that generates, stores or converts energy.
    pub units: Vec<UnitSpec>,
    /// Hydrogen tanks.
    pub tanks: Vec<TankSpec>,
    /// Fuels.
    pub fuels: Vec<FuelSpec>,
    /// Time series that loads, renewables and prices follow.
    pub profiles: Vec<Profile>,
}
