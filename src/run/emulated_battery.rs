//! The plant's own battery and inverter models, as a device at the far end of a link.

use std::time::Duration;

use gridloop_hil::Device;
use gridloop_models::coupling::InverterSpec;
use gridloop_models::hours;
use gridloop_models::phasor::Complex;
use gridloop_models::source::BatterySpec;
use gridloop_models::unit::UnitSpec;

use crate::scenario::bench::DeviceSpec;

/// Like a battery on a bench, it stands at nominal voltage and not at the simulated bus's.
const V_PU: f64 = 1.0;

pub(super) struct EmulatedBattery {
    battery: BatterySpec,
    inverter: InverterSpec,
    rated_kw: f64,
    kva: f64,
    /// It promises no more power than it can hold for this long.
    period_h: f64,
    time: Duration,
    level_kwh: f64,
    terminal_kva: Complex,
}

impl EmulatedBattery {
    pub(super) fn new(device: &DeviceSpec, unit: &UnitSpec, period: Duration) -> Self {
        Self {
            battery: device.battery.clone(),
            inverter: device.inverter.clone(),
            rated_kw: unit.kw,
            kva: unit.kva,
            period_h: hours(period),
            time: Duration::ZERO,
            level_kwh: device.battery.initial_kwh,
            terminal_kva: Complex::ZERO,
        }
    }
}

impl Device for EmulatedBattery {
    fn command(&mut self, time: Duration, setpoints: &[f64]) {
        let source_kw = self.inverter.loss.source_kw(self.terminal_kva.re, self.terminal_kva.im, V_PU);
        let level_kwh =
            self.level_kwh + self.battery.stored_kw(source_kw) * hours(time.saturating_sub(self.time));
        self.level_kwh = level_kwh
            .clamp(self.battery.min_kwh.min(self.level_kwh), self.battery.max_kwh.max(self.level_kwh));
        self.time = time;

        let limits_kw = self.battery.sustainable_kw(self.rated_kw, self.level_kwh, self.period_h);
        self.terminal_kva =
            self.inverter.follow(self.kva, Complex::new(setpoints[0], setpoints[1]), limits_kw, V_PU);
    }

    fn measure(&self) -> Vec<f64> {
        vec![self.terminal_kva.re, self.terminal_kva.im, 100.0 * self.level_kwh / self.battery.capacity_kwh]
    }
}
