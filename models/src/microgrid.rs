//! The description of a whole microgrid.

use crate::actuator::ActuatorSpec;
use crate::capacitor_control::CapacitorControlSpec;
use crate::dc::{DcGrid, DcSource};
use crate::demand::{DemandSpec, RebateSpec};
use crate::load::LoadSpec;
use crate::network::{BranchSpec, BusSpec};
use crate::profile::Profile;
use crate::regulator::RegulatorSpec;
use crate::relay::RelaySpec;
use crate::schedule::EventSpec;
use crate::signals::Signals;
use crate::source::{BatterySpec, FuelSpec, SourceSpec, TankSpec};
use crate::thermal::{FireSpec, RatingSpec};
use crate::unit::UnitSpec;
use crate::weather::WeatherSpec;

/// The equipment of one microgrid. Elements refer to each other by index into these lists.
#[derive(Clone, Debug, Default)]
pub struct Microgrid {
    /// Nominal frequency.
    pub frequency_hz: f64,
    /// Buses.
    pub buses: Vec<BusSpec>,
    /// Lines, transformers, breakers, shunts and faults.
    pub branches: Vec<BranchSpec>,
    /// The limits of some of those.
    pub ratings: Vec<RatingSpec>,
    /// Fires near lines.
    pub fires: Vec<FireSpec>,
    /// Tap controls.
    pub regulators: Vec<RegulatorSpec>,
    /// Capacitors' controls.
    pub capacitor_controls: Vec<CapacitorControlSpec>,
    /// Relays.
    pub relays: Vec<RelaySpec>,
    /// Commands at set times.
    pub events: Vec<EventSpec>,
    /// The ways of commands to their devices.
    pub actuators: Vec<ActuatorSpec>,
    /// Loads.
    pub loads: Vec<LoadSpec>,
    /// What drives some of those loads.
    pub demands: Vec<DemandSpec>,
    /// What the utility pays for lower demand.
    pub rebates: Vec<RebateSpec>,
    /// The demand above which energy counts as excess.
    pub demand_target_kw: Option<f64>,
    /// Everything that generates, stores or converts energy.
    pub units: Vec<UnitSpec>,
    /// The DC grid.
    pub dc: DcGrid,
    /// Hydrogen tanks.
    pub tanks: Vec<TankSpec>,
    /// Fuels.
    pub fuels: Vec<FuelSpec>,
    /// Time series that loads, renewables and prices follow.
    pub profiles: Vec<Profile>,
    /// Which of them are the weather.
    pub weather: WeatherSpec,
    /// The seed of all that is random.
    pub seed: u64,
}

impl Microgrid {
    /// A copy for those who get the profiles' values in another way.
    pub fn without_profiles(&self) -> Self {
        Self { profiles: Vec::new(), ..self.clone() }
    }

    /// Every battery, on AC or DC, with its name.
    pub fn batteries(&self) -> impl Iterator<Item = (&str, &BatterySpec)> {
        let ac = self.units.iter().filter_map(|unit| match &unit.source {
            SourceSpec::Battery(battery) => Some((unit.name.as_str(), battery)),
            _ => None,
        });
        ac.chain(self.dc.units.iter().filter_map(|unit| match &unit.source {
            DcSource::Battery(battery, _) => Some((unit.name.as_str(), battery)),
            _ => None,
        }))
    }

    /// The energy in the battery of that name, as its signals show it.
    pub fn battery_kwh(&self, name: &str, signals: &Signals) -> Option<f64> {
        let (battery, read) =
            (self.battery(name)?, |quantity| signals.find(name, quantity).map(|id| signals[id]));
        Some(read("soc_pct")? / 100.0 * read("capacity_kwh").unwrap_or(battery.capacity_kwh))
    }

    /// The battery of that name.
    pub fn battery(&self, name: &str) -> Option<&BatterySpec> {
        self.batteries().find(|battery| battery.0 == name).map(|battery| battery.1)
    }
}
