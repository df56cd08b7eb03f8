//! Devices on links: their setpoints go out, and their readings replace the model's in the plant.

mod binding;
mod counts;
mod emulated;
mod health;
mod interlock;
mod wired;

pub(super) use counts::{Counts, LinkSummary};
pub(crate) use health::Health;
pub(crate) use wired::{Outset, Wired};

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use gridloop_hil::{Link, SafeState};
use gridloop_models::{SignalId, Signals, seconds};

use super::Pace;
use super::journal::Journal;
use super::stop::Stop;
use crate::scenario::Scenario;
use crate::scenario::bench::Bench;
use binding::Binding;

/// One exchange is many requests. A link's thread that takes longer than all this is stuck.
const MOST_TIMEOUTS: u32 = 100;
const GRACE: Duration = Duration::from_secs(30);

struct OpenLink {
    wired: Wired,
    bindings: Vec<Binding>,
}

pub(super) struct Links {
    links: Vec<OpenLink>,
    /// Those that have been closed, and the first failure to make an outside device safe.
    closed: BTreeMap<String, LinkSummary>,
    failure: Option<String>,
    /// The readings of devices that have left go on ageing, each from its time.
    lapsed: Vec<(SignalId, Duration)>,
    pace: Pace,
    step: Duration,
    stop: Stop,
}

impl Links {
    /// Finds every outside device, and writes to none.
    pub(super) fn open(
        scenario: &Scenario,
        bench: Option<&Bench>,
        pace: Pace,
        is_armed: bool,
        signals: &mut Signals,
        stop: &Stop,
    ) -> Result<Self, String> {
        let (links, closed, failure, lapsed) = Default::default();
        let mut links =
            Self { links, closed, failure, lapsed, pace, step: scenario.step, stop: stop.clone() };
        for spec in bench.into_iter().flat_map(|bench| &bench.links) {
            let wired = Wired::open(spec.clone(), &scenario.grid, is_armed, &Outset::default(), stop)?;
            wired.check_pace(pace)?;
            spec.devices.iter().for_each(|device| binding::declare(device, signals));
            links.add(wired, scenario, Duration::ZERO, signals);
        }
        Ok(links)
    }

    fn add(&mut self, wired: Wired, scenario: &Scenario, now: Duration, signals: &Signals) {
        let bind = |index| Binding::new(&wired, index, scenario, now, signals);
        let bindings: Vec<_> = (0..wired.spec.devices.len()).map(bind).collect();
        self.lapsed.retain(|(id, _)| bindings.iter().all(|binding| binding.age_s != Some(*id)));
        if wired.is_armed && !wired.spec.is_emulated {
            self.stop.set_live_devices(true);
        }
        self.links.push(OpenLink { wired, bindings });
    }

    /// Takes a link into a run that goes at `pace`, or is paused. Returns where its device is, in words.
    pub(super) fn bind(
        &mut self,
        wired: Wired,
        scenario: &Scenario,
        pace: Option<Pace>,
        now: Duration,
        signals: &Signals,
    ) -> Result<String, String> {
        if let Some(device) =
            wired.spec.devices.iter().find(|device| pace.is_none() && wired.needs_wall_time(device))
        {
            return Err(format!("{} lives on wall time, so it cannot join a paused run", device.name));
        }
        let pace = pace.unwrap_or(self.pace);
        wired.check_pace(pace)?;
        let text = wired.describe(pace).join("; ");
        self.add(wired, scenario, now, signals);
        Ok(text)
    }

    fn find(&mut self, device: &str) -> Result<(&Wired, &mut Binding), String> {
        let found = self.links.iter_mut().find_map(|OpenLink { wired, bindings }| {
            Some((
                &*wired,
                bindings.iter_mut().find(|binding| !binding.has_left() && binding.spec.name == device)?,
            ))
        });
        found.ok_or_else(|| format!("{device} is on no link"))
    }

    /// Gives the device's element back to its model. The receiver will tell how the device was left.
    pub(super) fn unbind(
        &mut self,
        device: &str,
        signals: &mut Signals,
    ) -> Result<Receiver<SafeState>, String> {
        let (wired, binding) = self.find(device)?;
        let (outcome, lapsed) = (wired.worker.retire(binding.station), binding.leave(signals));
        self.lapsed.extend(lapsed);
        Ok(outcome)
    }

    pub(super) fn unplug(&mut self, device: &str, is_unplugged: bool) -> Result<(), String> {
        let (wired, binding) = self.find(device)?;
        if !wired.spec.is_emulated {
            return Err(format!("{device} is not emulated, so gridloop cannot unplug it"));
        }
        binding.is_unplugged = is_unplugged;
        Ok(())
    }

    fn bound(&self) -> impl Iterator<Item = (&Wired, &Binding)> {
        let all =
            self.links.iter().flat_map(|link| link.bindings.iter().map(|binding| (&link.wired, binding)));
        all.filter(|(_, binding)| !binding.has_left())
    }

    /// Whether any device is or has been on a link.
    pub(super) fn is_used(&self) -> bool {
        !self.links.is_empty() || !self.closed.is_empty()
    }

    /// Each link's wire, by name.
    pub(super) fn wires(&self) -> BTreeMap<String, Link> {
        self.links.iter().map(|link| (link.wired.spec.name.clone(), link.wired.link.clone())).collect()
    }

    pub(super) fn set_pace(&mut self, pace: Pace) {
        self.pace = pace;
    }

    /// Fails if a device needs the plant to go on as it does.
    pub(super) fn check_free_of_wall_time(&self) -> Result<(), String> {
        self.bound().find(|(wired, binding)| wired.needs_wall_time(&binding.spec)).map_or(
            Ok(()),
            |(_, binding)| {
                Err(format!(
                    "{} is a real device that lives on wall time, so the run cannot pause or change its pace",
                    binding.spec.name
                ))
            },
        )
    }

    pub(super) fn describe(&self) -> Vec<String> {
        self.links.iter().flat_map(|link| link.wired.describe(self.pace)).collect()
    }

    pub(super) fn health(&self, now: Duration) -> Vec<Health> {
        self.bound().map(|(wired, binding)| binding.health(wired, now)).collect()
    }

    /// In lockstep the links talk at the same time, and the plant waits for them all. A paced
    /// plant takes the answers that have come.
    pub(super) fn exchange(
        &mut self,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        let is_lockstep = self.pace == Pace::Max;
        self.lapsed.iter().for_each(|&(id, read_at)| signals.set(id, seconds(now - read_at)));
        for link in &mut self.links {
            link.collect(false, now, &self.stop)?;
            link.bindings.iter_mut().try_for_each(|binding| binding.land(now, signals, journal))?;
            // A failing device is asked last, or the link could be in its timeout before the others arrive.
            for is_failing in [false, true] {
                let asked = link.bindings.iter_mut().filter(|binding| binding.is_failing() == is_failing);
                asked
                    .filter_map(|binding| binding.ask(now, is_lockstep, signals))
                    .for_each(|exchange| link.wired.worker.begin(exchange));
            }
        }
        for link in &mut self.links {
            link.collect(is_lockstep, now, &self.stop)?;
            for binding in link.bindings.iter_mut().filter(|binding| !binding.has_left()) {
                binding.land(now, signals, journal)?;
                binding.judge(now, self.step, signals, journal)?;
            }
        }
        Ok(())
    }

    /// For each device that takes setpoints, when it was sent the last that it has confirmed.
    pub(super) fn confirmed(&self) -> impl Iterator<Item = Option<Duration>> {
        let written =
            self.bound().filter(|(wired, binding)| wired.is_armed && !binding.spec.limits.is_empty());
        written.map(|(_, binding)| binding.last_good_exchange())
    }

    /// Closes the links that every device has left.
    pub(super) fn prune(&mut self, now: Duration, journal: &mut Journal) {
        let unused: Vec<_> =
            self.links.extract_if(.., |link| link.bindings.iter().all(Binding::has_left)).collect();
        unused.into_iter().for_each(|link| self.close_link(link, now, journal));
    }

    /// Leaves every device in its safe state. Also returns a failure to, on an outside device.
    pub(super) fn close(
        mut self,
        now: Duration,
        journal: &mut Journal,
    ) -> (BTreeMap<String, LinkSummary>, Option<String>) {
        self.links.iter_mut().for_each(|link| link.wired.worker.hang_up());
        std::mem::take(&mut self.links).into_iter().for_each(|link| self.close_link(link, now, journal));
        self.stop.set_live_devices(false);
        (self.closed, self.failure)
    }

    fn close_link(
        &mut self,
        OpenLink { mut wired, bindings }: OpenLink,
        now: Duration,
        journal: &mut Journal,
    ) {
        let summary = self.closed.entry(wired.spec.name.clone()).or_default();
        for (binding, state) in bindings.iter().zip(wired.worker.close()) {
            let (name, mut device) = (&binding.spec.name, binding.summary(&state));
            if let (SafeState::Unconfirmed(error), false) = (&state, wired.spec.is_emulated) {
                let text = format!("the safe state of {name} is not confirmed ({error}); check the device");
                journal.event(now, "link", text.clone());
                self.failure.get_or_insert(text);
            }
            summary.counts.add(&device.counts);
            summary.devices.get(name).inspect(|earlier| device.counts.add(&earlier.counts));
            summary.devices.insert(name.clone(), device);
        }
        summary.transport = wired.url.transport();
        summary.late_replies += wired.link.take_late_replies();
    }
}

impl OpenLink {
    /// Hands finished exchanges to their bindings: all of them, if it `waits`.
    fn collect(&mut self, waits: bool, now: Duration, stop: &Stop) -> Result<(), String> {
        let Wired { spec, worker, .. } = &self.wired;
        let patience = if waits { spec.timeout * MOST_TIMEOUTS + GRACE } else { Duration::ZERO };
        let mut awaited = self.bindings.iter().filter(|binding| binding.is_asked()).count();
        while awaited > 0 {
            match worker.finish(patience) {
                Ok(exchange) if self.bindings[exchange.station].has_left() => {}
                Ok(exchange) => {
                    awaited -= 1;
                    self.bindings[exchange.station].answered(exchange);
                }
                Err(RecvTimeoutError::Timeout) if !waits => break,
                Err(_) => {
                    stop.check()?;
                    return Err(format!(
                        "link {} has failed in the exchange at t = {} s",
                        spec.name,
                        seconds(now)
                    ));
                }
            }
        }
        Ok(())
    }
}
