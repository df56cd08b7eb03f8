//! A device at the far end of an emulated link. Like one on a bench, it stands at nominal voltage
//! and not at the simulated bus's.

use std::collections::BTreeMap;
use std::time::Duration;

use gridloop_hil::{Conditions, Device, Nameplate};
use gridloop_models::coupling::CouplingSpec;
use gridloop_models::demand::{DemandKind, HeatingSpec};
use gridloop_models::phasor::Complex;
use gridloop_models::source::BatterySpec;
use gridloop_models::unit::UnitSpec;
use gridloop_models::{Microgrid, hours};

use super::Outset;
use crate::run::nameplate;
use crate::scenario::bench::DeviceSpec;

const V_PU: f64 = 1.0;

/// An inverter follows the plant's own model of it. A DC unit or a heater keeps its limits, and
/// anything else does just as it is told.
pub(super) struct BenchDevice {
    unit: Option<UnitSpec>,
    is_dc_unit: bool,
    /// For heated houses, `level_kwh` is that of one core.
    heating: Option<HeatingSpec>,
    battery: Option<BatterySpec>,
    plate: Nameplate,
    /// The device's kW for one of the model's. Everything here is at the model's size.
    ratio: f64,
    kw_per_hz: f64,
    nominal_hz: f64,
    /// It promises no more power than it can hold for this long.
    period_h: f64,
    readings: Vec<String>,
    /// As they were given.
    setpoints: BTreeMap<String, f64>,
    conditions: Conditions,
    time: Duration,
    level_kwh: f64,
    capacity_kwh: Option<f64>,
    terminal_kva: Complex,
}

impl BenchDevice {
    pub(super) fn new(spec: &DeviceSpec, grid: &Microgrid, period: Duration, outset: &Outset) -> Self {
        let plate = nameplate(grid, &spec.element);
        let battery = grid.battery(&spec.element);
        let heating =
            grid.demands.iter().filter(|demand| demand.name == spec.element).find_map(|demand| match &demand
                .kind
            {
                DemandKind::Heating(heating) if heating.cores() > 0.0 => Some(heating),
                _ => None,
            });
        let (initial_kwh, capacity_kwh) = (battery
            .map(|battery| (battery.initial_kwh, battery.capacity_kwh)))
        .or(heating.map(|heating| (heating.initial_kwh, heating.capacity_kwh)))
        .unzip();
        let level_kwh = outset.soc_pct.zip(capacity_kwh).map(|(pct, kwh)| pct / 100.0 * kwh).or(initial_kwh);
        Self {
            is_dc_unit: grid.dc.units.iter().any(|unit| unit.name == spec.element),
            battery: battery.cloned(),
            heating: heating.cloned(),
            unit: grid.units.iter().find(|unit| unit.name == spec.element).cloned(),
            plate: Nameplate {
                kw: plate.kw * spec.ratio,
                kva: plate.kva * spec.ratio,
                kwh: plate.kwh.map(|kwh| kwh * spec.ratio),
                ..plate
            },
            ratio: spec.ratio,
            kw_per_hz: spec.kw_per_hz,
            nominal_hz: grid.frequency_hz,
            period_h: hours(period),
            readings: spec.dialect.readings().into_iter().map(str::to_owned).collect(),
            setpoints: BTreeMap::new(),
            conditions: Conditions::default(),
            time: outset.time,
            level_kwh: level_kwh.unwrap_or(0.0),
            capacity_kwh,
            terminal_kva: Complex::ZERO,
        }
    }

    fn respond(&mut self) {
        let given = |names: [&str; 2]| {
            names.iter().find_map(|name| self.setpoints.get(*name)).map(|value| value / self.ratio)
        };
        let offered_kw = self.conditions.available_kw;
        let p_kw = given(["p_set_kw", "demand_kw"]).or(offered_kw).unwrap_or(0.0);
        let set_kva = Complex::new(p_kw, given(["q_set_kvar", "demand_kvar"]).unwrap_or(0.0));
        let response_kw = self.kw_per_hz * self.conditions.off_nominal_hz;
        if let Some(heating) = &self.heating {
            let each_kw = heating
                .core_kw(self.level_kwh, p_kw / heating.cores(), self.conditions.wanted_kw, self.period_h)
                .0;
            self.terminal_kva = (each_kw * heating.cores()).into();
            return;
        }
        let rated_kw = self.plate.kw / self.ratio;
        let limits_kw = match &self.battery {
            Some(battery) => battery.sustainable_kw(rated_kw, self.level_kwh, self.period_h),
            None => offered_kw.map_or((-rated_kw, rated_kw), |offered_kw| (0.0, offered_kw)),
        };
        self.terminal_kva = match &self.unit {
            Some(UnitSpec { kva, coupling: CouplingSpec::Inverter(inverter), .. }) => {
                inverter.follow(*kva, set_kva - response_kw, limits_kw, V_PU)
            }
            Some(_) => set_kva - response_kw,
            None if self.is_dc_unit => p_kw.min(limits_kw.1).max(limits_kw.0).into(),
            None => set_kva + response_kw,
        };
    }
}

impl Device for BenchDevice {
    fn run_until(&mut self, time: Duration, conditions: &Conditions) {
        if let Some(battery) = &self.battery {
            let source_kw = match self.unit.as_ref().map(|unit| &unit.coupling) {
                Some(CouplingSpec::Inverter(inverter)) => {
                    inverter.loss.source_kw(self.terminal_kva.re, self.terminal_kva.im, V_PU)
                }
                _ => self.terminal_kva.re,
            };
            let level_kwh =
                self.level_kwh + battery.stored_kw(source_kw) * hours(time.saturating_sub(self.time));
            self.level_kwh =
                level_kwh.clamp(battery.min_kwh.min(self.level_kwh), battery.max_kwh.max(self.level_kwh));
        }
        if let Some(heating) = &self.heating {
            let (each_kw, hours) =
                (self.terminal_kva.re / heating.cores(), hours(time.saturating_sub(self.time)));
            let (drawn_kw, heat_kw) =
                heating.core_kw(self.level_kwh, each_kw, self.conditions.wanted_kw, hours);
            self.level_kwh = (self.level_kwh + (heating.efficiency * drawn_kw - heat_kw) * hours)
                .clamp(0.0, heating.capacity_kwh);
        }
        (self.time, self.conditions) = (time, *conditions);
        self.respond();
    }

    fn command(&mut self, quantity: &str, value: Option<f64>) {
        match value {
            Some(value) => self.setpoints.insert(quantity.to_owned(), value),
            None => self.setpoints.remove(quantity),
        };
        self.respond();
    }

    fn read(&self, quantity: &str) -> Option<f64> {
        self.setpoints.get(quantity).copied().or(Some(match quantity {
            "p_kw" => self.terminal_kva.re * self.ratio,
            "q_kvar" => self.terminal_kva.im * self.ratio,
            "soc_pct" => 100.0 * self.level_kwh / self.capacity_kwh?,
            "v_pu" => V_PU,
            "port_v" => 1000.0 * self.plate.kv,
            "f_hz" => self.nominal_hz + self.conditions.off_nominal_hz,
            _ => 0.0,
        }))
    }

    fn readings(&self) -> Vec<String> {
        self.readings.clone()
    }

    fn nameplate(&self) -> Nameplate {
        self.plate.clone()
    }
}
