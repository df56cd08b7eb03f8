//! Devices on links: their setpoints go out, and their readings replace the model's in the plant.

mod binding;
mod emulated;
mod interlock;

pub(super) use binding::Counts;

use std::collections::BTreeMap;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use gridloop_hil::{Driver, Guard, Link, REFRESHES, SafeState, Server, Shared, Station, Url, Worker, serve};
use gridloop_models::{Signals, seconds};
use serde::Serialize;

use super::Pace;
use super::journal::Journal;
use super::stop::Stop;
use crate::scenario::Scenario;
use crate::scenario::bench::{Bench, DeviceSpec, LinkSpec};
use binding::{Binding, DeviceSummary};
use emulated::BenchDevice;

/// One exchange is many requests. A link's thread that takes longer than all this is stuck.
const MOST_TIMEOUTS: u32 = 100;
const GRACE: Duration = Duration::from_secs(30);
/// A device's rating may be given this much above its nameplate.
const ROUNDING: f64 = 1.05;

#[derive(Serialize)]
pub(super) struct LinkSummary {
    pub(super) transport: &'static str,
    #[serde(flatten)]
    pub(super) counts: Counts,
    /// Answers that came after their timeout, and were dropped.
    pub(super) late_replies: u64,
    pub(super) devices: BTreeMap<String, DeviceSummary>,
}

struct OpenLink<'a> {
    spec: &'a LinkSpec,
    url: Url,
    is_armed: bool,
    /// Armed devices that would not revert by themselves.
    timerless: Vec<&'a str>,
    link: Link,
    /// It goes before the server, which it needs for the safe states.
    worker: Worker,
    _server: Option<Server>,
    bindings: Vec<Binding<'a>>,
}

pub(super) struct Links<'a> {
    links: Vec<OpenLink<'a>>,
    is_lockstep: bool,
    step: Duration,
    stop: Stop,
}

impl<'a> Links<'a> {
    /// Finds every outside device, and writes to none.
    pub(super) fn open(
        scenario: &Scenario,
        bench: Option<&'a Bench>,
        pace: Pace,
        is_armed: bool,
        signals: &mut Signals,
        stop: &Stop,
    ) -> Result<Self, String> {
        let specs = bench.into_iter().flat_map(|bench| &bench.links);
        let open = |spec: &'a LinkSpec| {
            OpenLink::new(spec, scenario, pace, is_armed || spec.is_emulated, signals, stop)
                .map_err(|error| format!("link {}: {error}", spec.name))
        };
        let links: Vec<_> = specs.map(open).collect::<Result<_, _>>()?;
        stop.set_live_devices(links.iter().any(|link| link.is_armed && !link.spec.is_emulated));
        Ok(Self { links, is_lockstep: pace == Pace::Max, step: scenario.step, stop: stop.clone() })
    }

    /// Lines that say where the devices are, and what the user should know of them.
    pub(super) fn describe(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for OpenLink { spec, url, is_armed, timerless, .. } in &self.links {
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
            lines.push(format!("link {}: {devices} at {url}, {state}", spec.name));
            if self.is_lockstep && !spec.is_stepped {
                lines.push(format!(
                    "warning: link {} is on wall time, and this run is not; add --pace realtime",
                    spec.name
                ));
            }
            lines.extend(timerless.iter().map(|name| {
                format!(
                    "warning: {name} has no revert timer, so it keeps its setpoints if gridloop is killed"
                )
            }));
        }
        lines
    }

    /// In lockstep the links talk at the same time, and the plant waits for them all. A paced
    /// plant takes the answers that have come.
    pub(super) fn exchange(
        &mut self,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        for link in &mut self.links {
            link.collect(false, now, &self.stop)?;
            link.bindings.iter_mut().try_for_each(|binding| binding.land(now, signals, journal))?;
            // A failing device is asked last, or the link could be in its timeout before the others arrive.
            for is_failing in [false, true] {
                let asked = link.bindings.iter_mut().filter(|binding| binding.is_failing() == is_failing);
                asked
                    .filter_map(|binding| binding.ask(now, signals))
                    .for_each(|exchange| link.worker.begin(exchange));
            }
        }
        for link in &mut self.links {
            link.collect(self.is_lockstep, now, &self.stop)?;
            for binding in &mut link.bindings {
                binding.land(now, signals, journal)?;
                binding.judge(now, self.step, signals, journal)?;
            }
        }
        Ok(())
    }

    /// For each device that takes setpoints, when it was sent the last that it has confirmed.
    pub(super) fn confirmed(&self) -> impl Iterator<Item = Option<Duration>> {
        let armed = self.links.iter().filter(|link| link.is_armed).flat_map(|link| &link.bindings);
        armed.filter(|binding| !binding.spec.limits.is_empty()).map(Binding::last_good_exchange)
    }

    /// Leaves every device in its safe state. Also returns a failure to, on an outside device.
    pub(super) fn close(
        mut self,
        now: Duration,
        journal: &mut Journal,
    ) -> (BTreeMap<String, LinkSummary>, Option<String>) {
        self.links.iter_mut().for_each(|link| link.worker.hang_up());
        let (mut summaries, mut failure) = (BTreeMap::new(), None);
        for link in &mut self.links {
            let (mut counts, mut devices) = (Counts::default(), BTreeMap::new());
            for (binding, state) in link.bindings.iter().zip(link.worker.close()) {
                let (name, device) = (&binding.spec.name, binding.summary(&state));
                if let (SafeState::Unconfirmed(error), false) = (&state, link.spec.is_emulated) {
                    let text =
                        format!("the safe state of {name} is not confirmed ({error}); check the device");
                    journal.event(now, "link", text.clone());
                    failure.get_or_insert(text);
                }
                counts.exchanges += device.counts.exchanges;
                counts.timeouts += device.counts.timeouts;
                counts.errors += device.counts.errors;
                counts.missed += device.counts.missed;
                counts.limited += device.counts.limited;
                counts.down_s = counts.down_s.max(device.counts.down_s);
                devices.insert(name.clone(), device);
            }
            let summary = LinkSummary {
                transport: link.url.transport(),
                counts,
                late_replies: link.link.late_replies(),
                devices,
            };
            summaries.insert(link.spec.name.clone(), summary);
        }
        self.stop.set_live_devices(false);
        (summaries, failure)
    }
}

impl<'a> OpenLink<'a> {
    fn new(
        spec: &'a LinkSpec,
        scenario: &Scenario,
        pace: Pace,
        is_armed: bool,
        signals: &mut Signals,
        stop: &Stop,
    ) -> Result<Self, String> {
        let emulate = |device| Shared::new(Box::new(BenchDevice::new(device, &scenario.grid, spec.every)));
        let emulated: Vec<_> = spec
            .devices
            .iter()
            .filter(|_| spec.is_emulated)
            .map(|device| (device.dialect.clone(), emulate(device)))
            .collect();
        let server = spec
            .is_emulated
            .then(|| serve(&spec.url, emulated.clone()))
            .transpose()
            .map_err(|error| error.to_string())?;
        let url = server.as_ref().map_or(&spec.url, Server::url).clone();
        let link = Link::new(&url, spec.timeout);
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
                check_armed(spec, device, station.driver(), pace)?;
                timerless.extend((!station.driver().has_timer()).then_some(device.name.as_str()));
            }
            stations.push(station);
        }
        Ok(Self {
            spec,
            url,
            is_armed,
            timerless,
            link,
            worker: Worker::spawn(stations, stop.flag.clone()).map_err(|error| error.to_string())?,
            _server: server,
            bindings: (0..spec.devices.len())
                .map(|index| Binding::new(spec, index, scenario, pace, is_armed, signals))
                .collect(),
        })
    }

    /// Hands finished exchanges to their bindings: all of them, if it `waits`.
    fn collect(&mut self, waits: bool, now: Duration, stop: &Stop) -> Result<(), String> {
        let patience = if waits { self.spec.timeout * MOST_TIMEOUTS + GRACE } else { Duration::ZERO };
        for _ in 0..self.bindings.iter().filter(|binding| binding.is_asked()).count() {
            match self.worker.finish(patience) {
                Ok(exchange) => self.bindings[exchange.station].answered(exchange),
                Err(RecvTimeoutError::Timeout) if !waits => break,
                Err(_) => {
                    stop.check()?;
                    return Err(format!(
                        "link {} has failed in the exchange at t = {} s",
                        self.spec.name,
                        seconds(now)
                    ));
                }
            }
        }
        Ok(())
    }
}

/// Refuses what only the device or the pace shows to be wrong.
fn check_armed(link: &LinkSpec, device: &DeviceSpec, driver: &dyn Driver, pace: Pace) -> Result<(), String> {
    let name = &device.name;
    if let Some((kw, rated_kw)) =
        device.kw.zip(driver.rated_kw()).filter(|(kw, rated_kw)| *kw > ROUNDING * rated_kw)
    {
        return Err(format!("{name} has kw = {kw}, and its nameplate says {rated_kw} kW"));
    }
    if matches!(pace, Pace::Times(speed) if !link.is_stepped && f64::from(REFRESHES) * seconds(link.every) / speed > seconds(device.revert_after))
    {
        return Err(format!(
            "at pace {pace}, {name} could not be refreshed three times within its revert_after; shorten `every`"
        ));
    }
    Ok(())
}
