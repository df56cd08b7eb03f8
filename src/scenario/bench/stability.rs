//! Whether the loop through devices that respond to frequency can stand its delay.

use std::f64::consts::FRAC_PI_2;
use std::time::Duration;

use gridloop_models::coupling::CouplingSpec;
use gridloop_models::source::SourceSpec;
use gridloop_models::{Mode, seconds};

use crate::scenario::Scenario;

/// The lags of the frequency measurement and of the plant's current control.
const OWN_LAG_S: f64 = 0.05;

impl Scenario {
    /// A warning if its bench would oscillate on the grid-forming units that run at the start.
    pub(crate) fn interface_warning(&self) -> Option<String> {
        let bench = self.bench.as_ref()?;
        let (mut gain, mut delay_s) = (0.0, 0.0f64);
        for (link, device) in
            bench.links.iter().flat_map(|link| link.devices.iter().map(move |device| (link, device)))
        {
            let all = self.misbehaviours.iter().chain(&bench.misbehaviours);
            let own = all.filter(|other| link.is_emulated && other.devices.contains(&device.name));
            let late: Duration = own.map(|other| other.delay + other.jitter).sum();
            if device.stands_in && device.kw_per_hz > 0.0 {
                gain += device.kw_per_hz;
                // A value that is held for a period is half a period old on average.
                delay_s = delay_s.max(seconds(late) + seconds(link.every.max(late)) / 2.0 + OWN_LAG_S);
            }
        }

        let (mut droop, mut fast_droop, mut inertia) = (0.0, 0.0, 0.0);
        for unit in self
            .grid
            .units
            .iter()
            .filter(|unit| !matches!(&unit.source, SourceSpec::Engine(engine) if !engine.initially_on))
        {
            let per_hz = unit.kva / self.grid.frequency_hz;
            match &unit.coupling {
                CouplingSpec::Synchronous(machine) => {
                    droop += per_hz / machine.governor.droop;
                    inertia += 2.0 * machine.machine.h * per_hz;
                }
                CouplingSpec::Inverter(inverter) => {
                    fast_droop += inverter.forming.as_ref().map_or(0.0, |forming| per_hz / forming.droop)
                }
                _ => {}
            }
        }
        let subject = format!("islanded, the bench may oscillate: its devices respond with {gain:.1} kW/Hz");
        if self.mode == Mode::QuasiStatic || inertia == 0.0 {
            let most = droop + fast_droop;
            (most > 0.0 && gain >= most)
                .then(|| format!("{subject}, and the grid-forming units' droop allows less than {most:.1}"))
        } else {
            let most_s = FRAC_PI_2 * inertia / gain;
            (gain > fast_droop && delay_s >= most_s).then(|| {
                format!(
                    "{subject} after {delay_s:.3} s, and the machines' inertia allows less than {most_s:.3} s"
                )
            })
        }
    }
}
