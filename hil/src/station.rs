//! One device with its guard: what an exchange does, and how it is left.

use std::time::{Duration, Instant};

use crate::{Conditions, Driver, Guard, LinkError, Shared};

/// A setpoint is written again this many times before the device would revert.
const REFRESHES: u32 = 3;
const SAFE_ATTEMPTS: usize = 3;

/// One request and its answer. The same buffers go back and forth, so the plant allocates nothing.
#[derive(Debug)]
pub struct Exchange {
    /// Which of the link's devices it is for.
    pub station: usize,
    /// The simulated time of the request, and so of the readings.
    pub time: Duration,
    /// What the plant asks for.
    pub wanted: Vec<f64>,
    /// What the device holds, after the guard and the wire.
    pub applied: Vec<f64>,
    /// Whether the guard changed what was asked for.
    pub was_limited: bool,
    /// What came back, if `outcome` is good.
    pub readings: Vec<Option<f64>>,
    /// How an emulated device is to behave in it.
    pub conditions: Conditions,
    /// How it went.
    pub outcome: Result<(), LinkError>,
}

impl Exchange {
    /// Buffers for so many setpoints and readings.
    pub fn new(station: usize, setpoints: usize, readings: usize) -> Self {
        Self {
            station,
            time: Duration::ZERO,
            wanted: vec![0.0; setpoints],
            applied: vec![0.0; setpoints],
            was_limited: false,
            readings: vec![None; readings],
            conditions: Conditions::default(),
            outcome: Ok(()),
        }
    }
}

/// How a device was left.
#[derive(Clone, Debug, PartialEq)]
pub enum SafeState {
    /// Nothing was ever written to it.
    Untouched,
    /// Its safe setpoints read back.
    Confirmed,
    /// They could not be written, so only its own timer will make it safe.
    Unconfirmed(LinkError),
}

/// A moment on both clocks.
#[derive(Clone, Copy)]
struct Moment(Duration, Instant);

/// A device as its link's thread holds it.
pub struct Station {
    driver: Box<dyn Driver>,
    guard: Guard,
    safe: Vec<f64>,
    /// The time between exchanges, and after which the device reverts.
    every: Duration,
    revert_after: Duration,
    /// Whether the device lives on simulated time, and so needs no regard for the wall clock.
    is_stepped: bool,
    emulated: Option<Shared>,
    is_connected: bool,
    is_touched: bool,
    passed_at: Option<Moment>,
    /// What was last written, and when.
    written: Vec<f64>,
    written_at: Option<Moment>,
}

impl Station {
    /// A real device, or an outside simulator if it `is_stepped`.
    pub fn new(
        driver: Box<dyn Driver>,
        guard: Guard,
        every: Duration,
        revert_after: Duration,
        is_stepped: bool,
    ) -> Self {
        Self {
            driver,
            safe: guard.safe(),
            written: guard.safe(),
            guard,
            every,
            revert_after,
            is_stepped,
            emulated: None,
            is_connected: false,
            is_touched: false,
            passed_at: None,
            written_at: None,
        }
    }

    /// Makes it one whose far end is `emulated`, which then gets each exchange's time and conditions.
    pub fn emulating(self, emulated: Shared) -> Self {
        Self { emulated: Some(emulated), is_stepped: true, ..self }
    }

    /// Finds the device, without writing to it.
    pub fn connect(&mut self) -> Result<(), LinkError> {
        if !self.is_connected {
            self.driver.connect()?;
            self.is_connected = true;
        }
        Ok(())
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.is_connected
    }

    pub(crate) fn exchange(&mut self, exchange: &mut Exchange) {
        if let Some(emulated) = &self.emulated {
            emulated.lock().advance(exchange.time, exchange.conditions);
        }
        exchange.outcome = self.talk(exchange);
        if exchange.outcome.is_err() {
            (self.is_connected, self.written_at) = (false, None);
        }
    }

    fn talk(&mut self, exchange: &mut Exchange) -> Result<(), LinkError> {
        self.connect()?;
        let now = Moment(exchange.time, Instant::now());
        let is_stepped = self.is_stepped;
        // Of the two clocks, a slew goes by the slower and a refresh by the faster.
        let since = |then: Moment| {
            let simulated = now.0.saturating_sub(then.0);
            let wall = if is_stepped { simulated } else { now.1 - then.1 };
            (simulated.min(wall), simulated.max(wall))
        };
        let (slower, faster) = self.passed_at.replace(now).map_or((self.every, self.every), since);
        if faster > self.revert_after {
            self.guard.reset();
        }
        if let Some(passed) = self.guard.pass(&exchange.wanted, slower.min(self.every).as_secs_f64()) {
            exchange.was_limited = passed != exchange.wanted;
            let is_due =
                self.written_at.is_none_or(|then| since(then).1 + self.every > self.revert_after / REFRESHES);
            if is_due || passed != self.written {
                self.is_touched = true;
                self.written.copy_from_slice(passed);
                exchange.applied.copy_from_slice(passed);
                self.driver.control(now.0, &mut exchange.applied, &self.safe, self.revert_after)?;
                self.written_at = Some(now);
            }
        }
        self.driver.measure(now.0, &mut exchange.readings)
    }

    /// Goes to the safe state at once, without the slew limit, and leaves the timer armed.
    pub(crate) fn make_safe(&mut self) -> SafeState {
        if !self.is_touched {
            return SafeState::Untouched;
        }
        let time = self.passed_at.map_or(Duration::ZERO, |moment| moment.0);
        let attempts = if self.emulated.is_some() { 1 } else { SAFE_ATTEMPTS };
        let mut state = SafeState::Untouched;
        for _ in 0..attempts {
            let written = self.connect().and_then(|()| {
                self.driver.control(time, &mut self.safe.clone(), &self.safe, self.revert_after)
            });
            // What switches an output off is worth trying even if the setpoints failed.
            match written.and(self.driver.release()) {
                Ok(()) => return SafeState::Confirmed,
                Err(error) => (self.is_connected, state) = (false, SafeState::Unconfirmed(error)),
            }
        }
        state
    }
}
