//! What the EMS knows of the plant: measurements, read through the signal table.

use std::time::Duration;

use gridloop_models::demand::{ApplianceKind, DemandKind, DemandSpec, HomeSpec};
use gridloop_models::network::{Leg, Network};
use gridloop_models::source::SourceSpec;
use gridloop_models::unit::UnitSpec;
use gridloop_models::{Microgrid, Signals};
use serde::{Deserialize, Serialize};

use crate::dc::DcState;
use crate::{Measure, Measures};

/// One unit, as measured.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct UnitState {
    /// Whether it can be used at all.
    pub(crate) available: bool,
    /// Whether it stands in another island than the one that is planned for.
    pub(crate) apart: bool,
    /// Whether it has been told to run.
    pub(crate) on: bool,
    /// Whether it is on the bus.
    pub(crate) online: bool,
    /// How long it has been on or off.
    pub(crate) held_for: Duration,
    /// Power at its source.
    pub(crate) source_kw: f64,
    /// A battery's state of charge, times its rated capacity.
    pub(crate) level_kwh: f64,
    /// The share of that capacity which it has in the heat, if that has been measured.
    pub(crate) capacity_pu: Option<f64>,
    /// Its setpoint, if someone else commands it.
    pub(crate) manual_kw: Option<f64>,
}

/// One demand, as measured. What its kind lacks is zero.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct DemandState {
    /// Whether the cores can be charged, or another kind is there to be planned.
    pub(crate) available: bool,
    /// The heat in a core.
    pub(crate) stored_kwh: f64,
    /// The heat that its room asks for.
    pub(crate) wanted_kw: f64,
    /// The room with a core, and the one without.
    pub(crate) rooms_degc: [f64; 2],
    /// The energy that has been shifted in so far.
    pub(crate) balance_kwh: f64,
    /// What a deferrable appliance has had in its last window, if that has been measured.
    pub(crate) delivered_kwh: Option<f64>,
    /// An appliance's setpoint, if someone else commands it.
    pub(crate) manual_kw: Option<f64>,
    /// Whether it has fallen behind its own rule in its last window.
    pub(crate) is_delayed: bool,
    /// A home's set point, or a workstation's setpoint.
    pub(crate) command: f64,
    /// Whether someone else gives that.
    pub(crate) is_held: bool,
    /// What the past adds to each coming period of a home's model.
    pub(crate) carry_kw: Vec<f64>,
    /// What it has used of today's allowance.
    pub(crate) risen_kh: f64,
    /// What a workstation has in stock.
    pub(crate) stock: f64,
    /// What it has made so far.
    pub(crate) made: f64,
}

impl DemandState {
    fn initial(demand: &DemandSpec) -> Self {
        let (stored_kwh, room_degc) = match &demand.kind {
            DemandKind::Heating(spec) => (spec.initial_kwh, spec.initial_degc),
            DemandKind::Appliance(spec) if let ApplianceKind::Cooling(spec) = &spec.kind => {
                (0.0, spec.initial_degc)
            }
            _ => (0.0, 0.0),
        };
        let usual = Self { available: true, stored_kwh, rooms_degc: [room_degc; 2], ..Self::default() };
        match &demand.kind {
            DemandKind::Home(spec) => {
                Self { command: spec.set_degc, carry_kw: spec.initial_kw.clone(), ..usual }
            }
            DemandKind::Workstation(spec) => {
                Self { command: spec.initial_kw, stock: spec.initial_stock, ..usual }
            }
            _ => usual,
        }
    }

    fn measure(demand: &DemandSpec, signals: &Signals) -> Self {
        let read = |quantity: &str| read(signals, &demand.name, quantity);
        let command = signals.find(&demand.name, "set_degc").or(signals.find(&demand.name, "p_set_kw"));
        let carry = (0..).map_while(|ahead| signals.find(&demand.name, &HomeSpec::carry_quantity(ahead)));
        Self {
            is_delayed: read("delayed") >= 0.5,
            command: command.map_or(0.0, |id| signals[id]),
            is_held: command.is_some_and(|id| signals.held().contains(&id)),
            carry_kw: carry.map(|id| signals[id]).collect(),
            risen_kh: read("risen_kh"),
            stock: read("stock"),
            made: read("made"),
            available: signals.find(&demand.name, "available").is_none_or(|id| signals.flag(id)),
            delivered_kwh: Some(read("delivered_kwh")),
            manual_kw: manual_kw(signals, &demand.name)
                .map(|set_kw| if read("scheduled") >= 0.5 { set_kw } else { read("p_kw") }),
            stored_kwh: read("stored_kwh"),
            wanted_kw: read("wanted_kw"),
            rooms_degc: ["room_degc", "direct_room_degc"].map(read),
            balance_kwh: read("balance_kwh"),
        }
    }
}

/// The plant, as measured.
#[derive(Clone, Debug)]
pub struct State {
    /// Time since the start of the run.
    pub now: Duration,
    /// Each unit.
    pub(crate) units: Vec<UnitState>,
    /// Each tank's contents.
    pub(crate) tanks_nm3: Vec<f64>,
    /// The share of each load that is switched on.
    pub(crate) load_scales: Vec<f64>,
    /// Whether each branch is closed. A fault counts as passing, and so as open.
    pub(crate) closed: Vec<bool>,
    /// Each regulator's tap, where it is known.
    pub(crate) taps_pu: Vec<Option<f64>>,
    /// The DC grid.
    pub(crate) dc: DcState,
    /// Each demand.
    pub(crate) demands: Vec<DemandState>,
    /// Each rebate's hours below its baseline: today, and since the last break.
    pub(crate) rebates_h: Vec<[f64; 2]>,
    /// How far each fire is from its line.
    pub(crate) fires_m: Vec<f64>,
    /// The sums since the start of the run.
    pub(crate) spent: Measures,
}

impl State {
    /// The state that the scenario declares.
    pub fn initial(grid: &Microgrid) -> Self {
        let unit_state = |unit: &UnitSpec| {
            let mut state =
                UnitState { available: true, on: true, source_kw: unit.initial.p_kw, ..UnitState::default() };
            match &unit.source {
                SourceSpec::Engine(engine) => {
                    (state.on, state.held_for) = (engine.initially_on, engine.initially_for)
                }
                SourceSpec::Hydrogen(stack) => state.on = stack.initially_on,
                SourceSpec::Battery(battery) => state.level_kwh = battery.initial_kwh,
                SourceSpec::Shaft(shaft) => {
                    (state.on, state.source_kw) = (shaft.initially_on, -shaft.torque_pu * unit.kva)
                }
                SourceSpec::Renewable(_) | SourceSpec::Utility(_) | SourceSpec::Link => {}
            }
            UnitState { online: state.on, ..state }
        };
        Self {
            now: Duration::ZERO,
            units: grid.units.iter().map(unit_state).collect(),
            tanks_nm3: grid.tanks.iter().map(|tank| tank.initial_nm3).collect(),
            load_scales: grid.loads.iter().map(|load| load.closed.into()).collect(),
            closed: grid
                .branches
                .iter()
                .map(|branch| branch.switch.as_ref().is_none_or(|switch| switch.closed))
                .collect(),
            taps_pu: vec![None; grid.regulators.len()],
            dc: DcState::initial(&grid.dc),
            demands: grid.demands.iter().map(DemandState::initial).collect(),
            rebates_h: vec![[0.0; 2]; grid.rebates.len()],
            fires_m: grid.fires.iter().map(|fire| fire.distance_m).collect(),
            spent: Measures::default(),
        }
    }

    /// Reads the state from the plant's signals.
    pub fn measure(grid: &Microgrid, signals: &Signals, now: Duration) -> Self {
        let read = |element: &str, quantity: &str| signals.find(element, quantity).map(|id| signals[id]);
        let unit_state = |unit: &UnitSpec| {
            let read = |quantity: &str| read(&unit.name, quantity);
            let flag = |quantity: &str| read(quantity).is_none_or(|value| value >= 0.5);
            let held_s = read("switched_at_s").map_or(0.0, |at| now.as_secs_f64() - at);
            let manual_kw = manual_kw(signals, &unit.name);
            UnitState {
                available: flag("available")
                    && read("trip").is_none_or(|trip| trip < 0.5)
                    && (manual_kw.is_none() || flag("run")),
                manual_kw,
                apart: false,
                on: flag("on"),
                online: flag("online"),
                held_for: Duration::try_from_secs_f64(held_s).unwrap_or_default(),
                source_kw: read("source_kw").unwrap_or(0.0),
                level_kwh: battery_kwh(grid, signals, &unit.name),
                capacity_pu: capacity_pu(grid, signals, &unit.name),
            }
        };
        Self {
            now,
            units: grid.units.iter().map(unit_state).collect(),
            tanks_nm3: grid.tanks.iter().map(|tank| read(&tank.name, "level_nm3").unwrap_or(0.0)).collect(),
            load_scales: grid.loads.iter().map(|load| load_scale(signals, &load.name)).collect(),
            closed: grid
                .branches
                .iter()
                .map(|branch| !branch.is_fault() && read(&branch.name, "closed") != Some(0.0))
                .collect(),
            taps_pu: grid.regulators.iter().map(|regulator| read(&regulator.name, "tap_pu")).collect(),
            dc: DcState::measure(grid, signals),
            demands: grid.demands.iter().map(|demand| DemandState::measure(demand, signals)).collect(),
            rebates_h: grid
                .rebates
                .iter()
                .map(|rebate| ["used_h", "running_h"].map(|hours| self::read(signals, &rebate.name, hours)))
                .collect(),
            fires_m: grid.fires.iter().map(|fire| self::read(signals, &fire.name, "distance_m")).collect(),
            spent: spent(grid, signals),
        }
    }

    /// The available units that form the grid.
    pub(crate) fn formers<'a>(&self, grid: &'a Microgrid) -> impl Iterator<Item = &'a UnitSpec> {
        let available = grid.units.iter().zip(&self.units).filter(|(_, state)| state.available);
        available.map(|(unit, _)| unit).filter(|unit| unit.coupling.forms_grid())
    }

    /// The first of them that is a stiff source. Without one the grid is an island.
    pub(crate) fn utility<'a>(&self, grid: &'a Microgrid) -> Option<&'a UnitSpec> {
        self.formers(grid).find(|unit| unit.coupling.is_stiff())
    }

    /// The setpoint that someone else has given a unit, if it will keep that. One that holds an island's
    /// voltage or a DC one gives what is asked of it whatever its setpoint.
    pub(crate) fn kept_kw(&self, grid: &Microgrid, unit: usize) -> Option<f64> {
        let set_kw = self.units[unit].manual_kw.filter(|_| self.units[unit].available)?;
        let holds_ac = grid.units[unit].coupling.forms_grid() && self.utility(grid).is_none();
        let holds_dc = grid.dc.links.iter().any(|link| link.unit == unit && link.droop.is_some());
        (!holds_ac && !holds_dc).then_some(set_kw)
    }

    /// Sets `network` as it stands now, and leaves out what is not in the island that has a
    /// grid-forming unit and the most load.
    pub(crate) fn main_island(&self, grid: &Microgrid, network: &mut Network) -> Self {
        self.closed.iter().enumerate().for_each(|(branch, &closed)| network.set_closed(branch, closed));
        for (regulator, tap_pu) in grid.regulators.iter().zip(&self.taps_pu) {
            tap_pu.inspect(|&tap_pu| network.set_tap(regulator.branch, regulator.winding, tap_pu));
        }
        network.refresh();
        let load_kw = |island: usize| -> f64 {
            grid.loads
                .iter()
                .filter(|load| network.island_of(load.bus) == island)
                .map(|load| load.kva.re)
                .sum()
        };
        let anchor = self
            .formers(grid)
            .map(|unit| unit.bus)
            .min_by(|&a, &b| load_kw(network.island_of(b)).total_cmp(&load_kw(network.island_of(a))));
        network.energise(anchor.or(grid.buses.first().map(|_| 0)).into_iter());

        let mut state = self.clone();
        for (unit, state) in grid.units.iter().zip(&mut state.units) {
            state.apart = !network.is_reached(unit.bus);
            state.available &= !state.apart;
        }
        for (load, scale) in grid.loads.iter().zip(&mut state.load_scales) {
            *scale *= f64::from(
                Leg::phases_of(&load.legs).into_iter().all(|phase| network.reached(load.bus)[phase]),
            );
        }
        state
    }
}

fn spent(grid: &Microgrid, signals: &Signals) -> Measures {
    let of_demands =
        |quantity| grid.demands.iter().map(|demand| read(signals, &demand.name, quantity)).sum::<f64>();
    Measures::of(|measure| match measure {
        Measure::Cost | Measure::Emissions | Measure::Excess => read(signals, "total", measure.name()),
        Measure::Profit => of_demands("sales") - read(signals, "total", "cost"),
        Measure::Ageing => grid
            .ratings
            .iter()
            .map(|rating| read(signals, &grid.branches[rating.branch].name, "aged_h"))
            .sum(),
        Measure::Discomfort => of_demands("discomfort"),
    })
}

/// Zero if there is no such signal.
pub(crate) fn read(signals: &Signals, element: &str, quantity: &str) -> f64 {
    signals.find(element, quantity).map_or(0.0, |id| signals[id])
}

pub(crate) fn manual_kw(signals: &Signals, unit: &str) -> Option<f64> {
    signals.find(unit, "p_set_kw").filter(|id| signals.held().contains(id)).map(|id| signals[id])
}

pub(crate) fn battery_kwh(grid: &Microgrid, signals: &Signals, unit: &str) -> f64 {
    grid.battery(unit).map_or(0.0, |battery| read(signals, unit, "soc_pct") / 100.0 * battery.capacity_kwh)
}

pub(crate) fn capacity_pu(grid: &Microgrid, signals: &Signals, unit: &str) -> Option<f64> {
    Some(signals[signals.find(unit, "capacity_kwh")?] / grid.battery(unit)?.capacity_kwh)
}

/// The share of a load that is switched on.
pub(crate) fn load_scale(signals: &Signals, load: &str) -> f64 {
    let [close, trip, scale] = ["close", "trip", "scale_pu"].map(|command| read(signals, load, command));
    if close >= 0.5 && trip < 0.5 { scale.max(0.0) } else { 0.0 }
}
