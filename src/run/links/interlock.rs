//! What the plant's state forbids a device, whatever its controller asks.

use gridloop_models::{Microgrid, SignalId, Signals};

use crate::run::nameplates::{bus_of, port_of};
use crate::scenario::bench::DeviceSpec;

const DEAD_BELOW_PU: f64 = 0.1;

pub(super) struct Interlock {
    /// The places of its setpoints of power, and of a battery's real power.
    powers: Vec<usize>,
    real_power: Option<usize>,
    online: Option<SignalId>,
    /// Its voltage with the nominal one; on AC if it has two.
    voltage: Option<(SignalId, f64)>,
    /// A battery's state of charge, with its least and its most.
    charge: Option<(SignalId, f64, f64)>,
}

impl Interlock {
    pub(super) fn new(device: &DeviceSpec, grid: &Microgrid, signals: &Signals) -> Self {
        let (element, setpoints) = (&device.element, device.dialect.setpoints());
        let range_pct = grid
            .battery(element)
            .map(|battery| [battery.min_kwh, battery.max_kwh].map(|kwh| 100.0 * kwh / battery.capacity_kwh));
        let on_ac = bus_of(grid, element).and_then(|bus| signals.find(&bus.name, "v_pu")).map(|id| (id, 1.0));
        let on_dc =
            signals.find(element, "port_v").zip(port_of(grid, element).map(|port| grid.dc.port_v(port)));
        let is_power = |index: &usize| {
            ["p_set_kw", "q_set_kvar", "demand_kw", "demand_kvar"].contains(&setpoints[*index])
        };
        Self {
            powers: (0..setpoints.len()).filter(is_power).collect(),
            real_power: setpoints.iter().position(|name| *name == "p_set_kw"),
            online: signals.find(element, "online"),
            voltage: on_ac.or(on_dc),
            charge: signals
                .find(element, "soc_pct")
                .zip(range_pct)
                .map(|(id, [least, most])| (id, least, most)),
        }
    }

    /// The guard turns what is not a number into the safe value, at once.
    pub(super) fn apply(&self, wanted: &mut [f64], signals: &Signals) {
        if self.online.is_some_and(|id| !signals.flag(id))
            || self.voltage.is_some_and(|(id, nominal)| signals[id] < DEAD_BELOW_PU * nominal)
        {
            self.powers.iter().for_each(|&index| wanted[index] = f64::NAN);
        }
        if let Some((index, (id, least, most))) = self.real_power.zip(self.charge)
            && ((wanted[index] > 0.0 && signals[id] <= least) || (wanted[index] < 0.0 && signals[id] >= most))
        {
            wanted[index] = f64::NAN;
        }
    }
}
