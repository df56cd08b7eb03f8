//! The DC grid, as measured.

use gridloop_models::dc::{DcGrid, DcSource, DcUnitSpec, Wiring};
use gridloop_models::{Microgrid, Signals};

use crate::UnitState;
use crate::state::{battery_kwh, capacity_pu, load_scale, manual_kw, read};

/// The DC grid, as measured.
#[derive(Clone, Debug, Default)]
pub(crate) struct DcState {
    /// Each unit.
    pub(crate) units: Vec<UnitState>,
    /// The share of each load that is switched on.
    pub(crate) load_scales: Vec<f64>,
    /// Whether each balancer works.
    pub(crate) balancing: Vec<bool>,
    /// Whether each conductor of each line is closed.
    pub(crate) closed: Vec<Vec<bool>>,
}

impl DcState {
    pub(crate) fn initial(grid: &DcGrid) -> Self {
        let unit_state = |unit: &DcUnitSpec| UnitState {
            available: true,
            level_kwh: if let DcSource::Battery(battery, _) = &unit.source {
                battery.initial_kwh
            } else {
                0.0
            },
            ..UnitState::default()
        };
        let has_credit = |meter: usize| grid.meters[meter].credit.is_none_or(|credit| credit > 0.0);
        Self {
            units: grid.units.iter().map(unit_state).collect(),
            load_scales: grid
                .loads
                .iter()
                .map(|load| (load.closed && load.meter.is_none_or(has_credit)).into())
                .collect(),
            balancing: vec![true; grid.balancers.len()],
            closed: grid.lines.iter().map(|line| vec![line.closed; line.wires.len()]).collect(),
        }
    }

    pub(crate) fn measure(microgrid: &Microgrid, signals: &Signals) -> Self {
        let grid = &microgrid.dc;
        let flag = |element: &str, quantity: &str| read(signals, element, quantity) >= 0.5;
        let unit_state = |unit: &DcUnitSpec| UnitState {
            available: flag(&unit.name, "available") && !flag(&unit.name, "trip"),
            level_kwh: battery_kwh(microgrid, signals, &unit.name),
            capacity_pu: capacity_pu(microgrid, signals, &unit.name),
            manual_kw: manual_kw(signals, &unit.name),
            ..UnitState::default()
        };
        let is_supplied = |meter: usize| flag(&grid.meters[meter].name, "supplying");
        let loads = grid.loads.iter();
        let lines = grid.lines.iter().map(|line| {
            let is_closed =
                |conductor| flag(&line.name, "close") && flag(&line.name, &format!("close_{conductor}"));
            line.wires.iter().map(|wire| is_closed(wire.conductor)).collect()
        });
        Self {
            units: grid.units.iter().map(unit_state).collect(),
            load_scales: loads
                .map(|load| load_scale(signals, &load.name) * f64::from(load.meter.is_none_or(is_supplied)))
                .collect(),
            balancing: grid.balancers.iter().map(|balancer| !flag(&balancer.name, "trip")).collect(),
            closed: lines.collect(),
        }
    }

    pub(crate) fn wiring(&self, grid: &DcGrid) -> Wiring {
        Wiring::new(grid, |line, wire| self.closed[line][wire])
    }

    /// By node: whether an earth or a working source gives it a voltage. `ac` has the AC units.
    pub(crate) fn held(&self, grid: &DcGrid, ac: &[UnitState]) -> Vec<bool> {
        let units = grid.units.iter().zip(&self.units).filter(|unit| unit.1.available);
        let links = grid.links.iter().filter(|link| ac[link.unit].available);
        let balancers = grid.balancers.iter().zip(&self.balancing).filter(|balancer| *balancer.1);
        self.wiring(grid).held(
            (units.map(|unit| unit.0.converter.port))
                .chain(links.map(|link| link.converter.port))
                .chain(balancers.flat_map(|balancer| balancer.0.ports())),
        )
    }
}
