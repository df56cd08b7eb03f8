//! Opening a link: its wire, the devices on it, and its thread. This can take seconds, so the plant never does it.

use std::sync::Arc;
use std::time::Duration;

use gridloop_hil::{Driver, Guard, Link, REFRESHES, Server, Shared, Station, Url, Worker, serve};
use gridloop_models::{Microgrid, seconds};

use super::emulated::BenchDevice;
use crate::run::{Pace, Stop};
use crate::scenario::bench::{DeviceSpec, LinkSpec};

/// A device's rating may be given this much above its nameplate.
const ROUNDING: f64 = 1.05;

/// What a link that is opened during a run takes over from it.
#[derive(Default)]
pub(crate) struct Outset {
    /// The wire that other devices use already.
    pub(crate) wire: Option<Link>,
    /// Where an emulated device begins.
    pub(crate) time: Duration,
    pub(crate) soc_pct: Option<f64>,
}

/// A link whose outside devices have been found, and have not been written to.
pub(crate) struct Wired {
    pub(super) spec: Arc<LinkSpec>,
    pub(super) url: Url,
    pub(super) is_armed: bool,
    /// Armed devices that would not revert by themselves.
    timerless: Vec<String>,
    pub(crate) link: Link,
    /// It goes before the server, which it needs for the safe states.
    pub(super) worker: Worker,
    _server: Option<Server>,
}

impl Wired {
    pub(crate) fn open(
        spec: LinkSpec,
        grid: &Microgrid,
        is_armed: bool,
        outset: &Outset,
        stop: &Stop,
    ) -> Result<Self, String> {
        let name = spec.name.clone();
        Self::connect(spec, grid, is_armed, outset, stop).map_err(|error| format!("link {name}: {error}"))
    }

    fn connect(
        spec: LinkSpec,
        grid: &Microgrid,
        is_armed: bool,
        outset: &Outset,
        stop: &Stop,
    ) -> Result<Self, String> {
        let is_armed = is_armed || spec.is_emulated;
        let emulate = |device| Shared::new(Box::new(BenchDevice::new(device, grid, spec.every, outset)));
        let emulated: Vec<_> = spec
            .devices
            .iter()
            .filter(|_| spec.is_emulated)
            .map(|device| (device.dialect.clone(), emulate(device)))
            .collect();
        let server = spec
            .is_emulated
            .then(|| serve(&spec.url, emulated.clone(), None))
            .transpose()
            .map_err(|error| error.to_string())?;
        let url = server.as_ref().map_or(&spec.url, Server::url).clone();
        let shared = outset.wire.clone().filter(|_| !spec.is_emulated);
        let link = shared.unwrap_or_else(|| Link::new(&url, spec.timeout));
        let (mut stations, mut timerless) = (Vec::new(), Vec::new());
        for (index, device) in spec.devices.iter().enumerate() {
            let guard = Guard::new(device.limits.clone(), is_armed);
            let mut station = Station::new(
                link.driver(&device.dialect),
                guard,
                device.sensors(),
                spec.every,
                device.revert_after,
                spec.is_stepped,
            );
            match emulated.get(index) {
                Some((_, shared)) => {
                    station = station.emulating(shared.clone());
                    // Discovery belongs to start-up. If it fails here, the first exchange tries again and reports that.
                    let _ = station.connect();
                }
                None => station
                    .connect()
                    .map_err(|error| format!("{} at {url}: {}", device.name, error.explain(&url)))?,
            }
            if is_armed && !spec.is_emulated && !device.limits.is_empty() {
                check_rating(device, station.driver())?;
                timerless.extend((!station.driver().has_timer()).then(|| device.name.clone()));
            }
            stations.push(station);
        }
        let worker = Worker::spawn(stations, stop.flag.clone()).map_err(|error| error.to_string())?;
        Ok(Self { spec: Arc::new(spec), url, is_armed, timerless, link, worker, _server: server })
    }

    /// Whether setpoints reach `device`, and gridloop did not start it.
    fn is_live(&self, device: &DeviceSpec) -> bool {
        self.is_armed && !self.spec.is_emulated && !device.limits.is_empty()
    }

    /// Whether `device` has a timer that runs out, or a stop button that goes unread, while the plant stands still.
    pub(super) fn needs_wall_time(&self, device: &DeviceSpec) -> bool {
        !self.spec.is_stepped && (self.is_live(device) || device.sensors().stop.is_some())
    }

    pub(super) fn check_pace(&self, pace: Pace) -> Result<(), String> {
        let (Pace::Times(speed), false) = (pace, self.spec.is_stepped) else { return Ok(()) };
        let refreshes_s = f64::from(REFRESHES) * seconds(self.spec.every) / speed;
        let mut live = self.spec.devices.iter().filter(|device| self.is_live(device));
        live.find(|device| refreshes_s > seconds(device.revert_after)).map_or(Ok(()), |device| {
            Err(format!(
                "link {}: at pace {pace}, {} could not be refreshed three times within its revert_after; shorten `every`",
                self.spec.name, device.name
            ))
        })
    }

    /// Lines that say where the devices are, and what the user should know of them.
    pub(super) fn describe(&self, pace: Pace) -> Vec<String> {
        let Self { spec, url, is_armed, timerless, .. } = self;
        let devices = match spec.devices.as_slice() {
            few if few.len() <= 4 => {
                few.iter().map(|device| device.name.as_str()).collect::<Vec<_>>().join(", ")
            }
            many => format!("{} devices", many.len()),
        };
        let is_written = spec.devices.iter().any(|device| !device.limits.is_empty());
        let state = match (spec.is_emulated, is_written, is_armed) {
            (true, ..) => "emulated",
            (_, false, _) => "only read",
            (_, _, true) => "ARMED",
            _ => "in shadow: nothing is written without --arm",
        };
        let mut lines = vec![format!("link {}: {devices} at {url}, {state}", spec.name)];
        if pace == Pace::Max && !spec.is_stepped {
            lines.push(format!(
                "warning: link {} is on wall time, and this run is not; add --pace realtime",
                spec.name
            ));
        }
        lines.extend(timerless.iter().map(|name| {
            format!("warning: {name} has no revert timer, so it keeps its setpoints if gridloop is killed")
        }));
        lines
    }
}

fn check_rating(device: &DeviceSpec, driver: &dyn Driver) -> Result<(), String> {
    match device.kw.zip(driver.rated_kw()) {
        Some((kw, rated_kw)) if kw > ROUNDING * rated_kw => {
            Err(format!("{} has kw = {kw}, and its nameplate says {rated_kw} kW", device.name))
        }
        _ => Ok(()),
    }
}
