//! One device as the plant sees it: when it is asked, and what becomes of its readings.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gridloop_hil::{Exchange, LinkError, SafeState};
use gridloop_models::signals::Role;
use gridloop_models::{SignalId, Signals, seconds};
use serde_json::json;

use super::Wired;
use super::counts::{Counts, DeviceSummary};
use super::health::{Health, State, wire_json};
use super::interlock::Interlock;
use crate::recording::Topic;
use crate::run::bus_of;
use crate::run::journal::Journal;
use crate::run::mischief::Mischief;
use crate::scenario::bench::{DeviceSpec, LinkSpec, OnStale};
use crate::scenario::{Scenario, whole_steps};

/// In a paced run an answer that is this late, in wall time, counts as failing before its timeout.
const OVERDUE: Duration = Duration::from_millis(100);

/// A quantity on the wire.
struct Point {
    /// The element's signal, unless it is a reading that is only recorded.
    signal: Option<SignalId>,
    /// The wire's value at the model's size, and its signal. A device that came during the run may have none.
    value: f64,
    record: Option<SignalId>,
    scale: f64,
}

enum Turn {
    Idle(Exchange),
    Asked(Instant),
    /// In lockstep an answer's delay passes in simulated time, until this.
    Landing(Exchange, Duration),
    /// It has been taken off its link.
    Left,
}

/// Gives a device its own signals. That can be done only before the run.
pub(super) fn declare(device: &DeviceSpec, signals: &mut Signals) {
    for quantity in device.own_quantities() {
        signals.declare(&device.name).output(&quantity);
    }
}

pub(super) struct Binding {
    link: Arc<LinkSpec>,
    pub(super) station: usize,
    pub(super) spec: DeviceSpec,
    /// Whether its readings replace the model's.
    is_in_loop: bool,
    mischief: Option<Mischief>,
    pub(super) is_unplugged: bool,
    setpoints: Vec<Point>,
    readings: Vec<Point>,
    interlock: Interlock,
    available: Option<SignalId>,
    available_kw: Option<SignalId>,
    wanted_kw: Option<SignalId>,
    /// Its bus's frequency, and the nominal one.
    frequency: Option<(SignalId, f64)>,
    pub(super) age_s: Option<SignalId>,
    turn: Turn,
    /// What the last exchange's delay was, in simulated time.
    delay: Duration,
    due_at: Duration,
    read_at: Duration,
    /// The wait before the next attempt, while it fails.
    backoff: Option<Duration>,
    error: Option<LinkError>,
    is_down: bool,
    down_for: Duration,
    counts: Counts,
}

impl Binding {
    pub(super) fn new(
        wired: &Wired,
        index: usize,
        scenario: &Scenario,
        now: Duration,
        signals: &Signals,
    ) -> Self {
        let (link, spec, is_armed) = (&wired.spec, &wired.spec.devices[index], wired.is_armed);
        let points = |names: Vec<&str>, prefix: &str| -> Vec<Point> {
            let point = |name: &str| Point {
                signal: signals.find(&spec.element, name),
                value: 0.0,
                record: signals.find(&spec.name, &format!("{prefix}_{name}")),
                scale: spec.scale(name),
            };
            names.into_iter().map(point).collect()
        };
        let (setpoints, mut readings) =
            (points(spec.dialect.setpoints(), "sent"), points(spec.dialect.readings(), "read"));
        // A device that cannot be told its setpoints only shadows the model.
        let is_in_loop = spec.stands_in && (is_armed || setpoints.is_empty());
        for point in &mut readings {
            point.signal =
                point.signal.filter(|id| is_in_loop && signals.rows()[id.index()].role == Role::Metered);
        }
        let frequency = bus_of(&scenario.grid, &spec.element).and_then(|bus| signals.find(&bus.name, "f_hz"));
        Self {
            link: link.clone(),
            station: index,
            spec: spec.clone(),
            is_in_loop,
            mischief: link.is_emulated.then(|| Mischief::new(scenario, &spec.name)),
            is_unplugged: false,
            turn: Turn::Idle(Exchange::new(index, setpoints.len(), readings.len())),
            setpoints,
            readings,
            interlock: Interlock::new(spec, &scenario.grid, signals),
            available: signals.find(&spec.element, "available").filter(|_| is_in_loop),
            available_kw: signals.find(&spec.element, "available_kw"),
            wanted_kw: signals.find(&spec.element, "wanted_kw"),
            frequency: frequency.map(|id| (id, scenario.grid.frequency_hz)),
            age_s: signals.find(&spec.name, "reading_age_s"),
            delay: Duration::ZERO,
            due_at: now,
            read_at: now,
            backoff: None,
            error: None,
            is_down: false,
            down_for: Duration::ZERO,
            counts: Counts::default(),
        }
    }

    pub(super) fn last_good_exchange(&self) -> Option<Duration> {
        (self.counts.exchanges > 0).then_some(self.read_at)
    }

    pub(super) fn is_failing(&self) -> bool {
        self.backoff.is_some()
    }

    pub(super) fn is_asked(&self) -> bool {
        matches!(self.turn, Turn::Asked(_))
    }

    pub(super) fn has_left(&self) -> bool {
        matches!(self.turn, Turn::Left)
    }

    /// Hands its element back to the model. Returns the signal of its readings' age, with their time.
    pub(super) fn leave(&mut self, signals: &mut Signals) -> Option<(SignalId, Duration)> {
        self.turn = Turn::Left;
        let imposed = self.readings.iter().filter_map(|point| point.signal).chain(self.available);
        imposed.for_each(|id| signals.impose(id, None));
        self.age_s.map(|id| (id, self.read_at))
    }

    /// The exchange to begin, if one is due.
    pub(super) fn ask(&mut self, now: Duration, is_lockstep: bool, signals: &Signals) -> Option<Exchange> {
        if now < self.due_at || !matches!(self.turn, Turn::Idle(_)) {
            return None;
        }
        let Turn::Idle(mut exchange) = std::mem::replace(&mut self.turn, Turn::Asked(Instant::now())) else {
            return None;
        };
        exchange.time = now;
        for (wanted, point) in exchange.wanted.iter_mut().zip(&self.setpoints) {
            *wanted = point.signal.map_or(f64::NAN, |id| signals[id] * point.scale);
        }
        self.interlock.apply(&mut exchange.wanted, signals);
        if let Some(mischief) = &mut self.mischief {
            let conditions = &mut exchange.conditions;
            *conditions = mischief.draw(now);
            conditions.silent |= self.is_unplugged;
            conditions.available_kw = self.available_kw.map(|id| signals[id]);
            conditions.wanted_kw = self.wanted_kw.map_or(0.0, |id| signals[id]);
            conditions.off_nominal_hz = self
                .frequency
                .filter(|&(id, _)| signals[id] > 0.0)
                .map_or(0.0, |(id, nominal)| signals[id] - nominal);
            let is_simulated = is_lockstep && conditions.delay < self.link.timeout;
            self.delay = if is_simulated { std::mem::take(&mut conditions.delay) } else { Duration::ZERO };
        }
        Some(exchange)
    }

    pub(super) fn answered(&mut self, exchange: Exchange) {
        let lands_at = exchange.time + self.delay;
        self.turn = Turn::Landing(exchange, lands_at);
    }

    /// Acts on an answer whose time has come. Fails on an emergency stop.
    pub(super) fn land(
        &mut self,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        if !matches!(self.turn, Turn::Landing(_, at) if at <= now) {
            return Ok(());
        }
        let Turn::Landing(exchange, _) = std::mem::replace(&mut self.turn, Turn::Asked(Instant::now()))
        else {
            return Ok(());
        };
        let every = self.link.every;
        let was_failing = self.is_failing();
        self.error = exchange.outcome.clone().err();
        match &exchange.outcome {
            Ok(()) => {
                self.take(&exchange, now, signals, journal);
                if self.backoff.take().is_some() || self.is_down {
                    journal.event(now, "link", format!("{} answers again", self.spec.name));
                }
            }
            Err(error) => {
                *if matches!(error, LinkError::Timeout(_)) {
                    &mut self.counts.timeouts
                } else {
                    &mut self.counts.errors
                } += 1;
                if !was_failing {
                    journal.event(now, "link", format!("{} on {}: {error}", self.spec.name, self.link.name));
                }
                // Each attempt on a dead wire costs a timeout of wall time, so they grow rarer.
                self.backoff = Some(self.backoff.map_or(every, |wait| wait * 2).min(self.link.retry));
            }
        }
        // Exchanges stay on their own grid of times, whatever the failures in between.
        let on_grid = |time: Duration| whole_steps(time, every);
        self.due_at = on_grid(exchange.time + self.backoff.unwrap_or(every));
        if self.due_at < now {
            let skipped = (on_grid(now) - self.due_at).div_duration_f64(every).round() as u64;
            self.counts.missed += if self.backoff.is_none() { skipped } else { 0 };
            self.due_at = on_grid(now);
        }
        let is_stopped = exchange.is_stopped;
        self.turn = Turn::Idle(exchange);
        if is_stopped { Err(format!("emergency stop, by {}", self.spec.name)) } else { Ok(()) }
    }

    fn take(&mut self, exchange: &Exchange, now: Duration, signals: &mut Signals, journal: &mut Journal) {
        self.counts.exchanges += 1;
        self.counts.limited += u64::from(exchange.was_limited);
        if exchange.was_limited && self.counts.limited == 1 {
            journal.event(now, "link", format!("the guard limits a setpoint of {}", self.spec.name));
        }
        self.read_at = exchange.time;
        for (point, applied) in self.setpoints.iter_mut().zip(&exchange.applied) {
            point.value = applied / point.scale;
        }
        for (point, reading) in self.readings.iter_mut().zip(&exchange.readings) {
            let reading = reading.map(|value| value / point.scale);
            point.value = reading.unwrap_or(0.0);
            point.signal.into_iter().for_each(|id| signals.impose(id, reading));
        }
        for point in self.points() {
            point.record.inspect(|&id| signals.set(id, point.value));
        }
        if self.points().any(|point| point.record.is_none()) {
            let (sent, read) = wire_json(&self.spec, self.points().map(|point| point.value));
            let note = json!({ "t_s": seconds(exchange.time), "device": self.spec.name, "sent": sent, "read": read });
            journal.recorder.note(now, Topic::Readings, note);
        }
    }

    fn points(&self) -> impl Iterator<Item = &Point> {
        self.setpoints.iter().chain(&self.readings)
    }

    /// A failing device's readings are held until they are stale. Then its policy applies.
    pub(super) fn judge(
        &mut self,
        now: Duration,
        step: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        let age = now - self.read_at;
        let is_overdue = matches!(self.turn, Turn::Asked(at) if at.elapsed() > OVERDUE);
        let is_new = self.counts.exchanges == 0 && self.spec.on_stale != OnStale::Abort;
        let is_down = (self.backoff.is_some() || is_overdue) && (age >= self.link.stale_after || is_new);
        if is_down && !self.is_down {
            let stale = format!("{} has no fresh readings", self.spec.name);
            let outcome = match self.spec.on_stale {
                OnStale::Abort => {
                    return Err(format!("{stale} at t = {} s, and its on_stale is abort", seconds(now)));
                }
                _ if !self.is_in_loop => "",
                OnStale::Disconnect => ", so it is taken off the bus",
                OnStale::Hold => ", so the last ones are held",
                OnStale::Model => ", so its model takes over",
            };
            journal.event(now, "link", stale + outcome);
            for id in self.readings.iter().filter_map(|point| point.signal) {
                match self.spec.on_stale {
                    OnStale::Model => signals.impose(id, None),
                    // A load has no breaker of its own to open.
                    OnStale::Disconnect if self.available.is_none() => signals.impose(id, Some(0.0)),
                    _ => {}
                }
            }
        }
        self.is_down = is_down;
        if is_down {
            self.down_for += step;
            self.counts.down_s = seconds(self.down_for);
        }
        if let Some(id) = self.available.filter(|_| self.spec.on_stale == OnStale::Disconnect) {
            signals.impose(id, Some(f64::from(!is_down)));
        }
        self.age_s.inspect(|&id| signals.set(id, seconds(age)));
        Ok(())
    }

    pub(super) fn health(&self, wired: &Wired, now: Duration) -> Health {
        let state = match (self.is_down, self.is_failing(), self.counts.exchanges) {
            (true, ..) => State::Stale,
            (_, _, 0) => State::Waiting,
            (_, true, _) => State::Failing,
            _ => State::Ok,
        };
        Health {
            link: self.link.clone(),
            station: self.station,
            url: wired.url.clone(),
            is_armed: wired.is_armed,
            is_in_loop: self.is_in_loop,
            state,
            error: self.error.as_ref().map(LinkError::to_string),
            read_at: self.read_at,
            age: now - self.read_at,
            counts: self.counts,
            values: self.points().map(|point| point.value).collect(),
        }
    }

    pub(super) fn summary(&self, state: &SafeState) -> DeviceSummary {
        DeviceSummary { counts: self.counts, safe_state: state.name() }
    }
}
