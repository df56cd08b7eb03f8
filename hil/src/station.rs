//! One device with its guard: what an exchange does, and how it is left.

use std::time::{Duration, Instant};

use crate::{Conditions, Driver, Guard, LinkError, Shared};

/// A setpoint is written again this many times before the device would revert.
pub const REFRESHES: u32 = 3;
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
    /// Whether the device's stop button has been seen down, whatever the `outcome`.
    pub is_stopped: bool,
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
            is_stopped: false,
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

impl SafeState {
    /// A stable name, for files and messages.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Untouched => "untouched",
            Self::Confirmed => "confirmed",
            Self::Unconfirmed(_) => "unconfirmed",
        }
    }
}

/// A moment on both clocks.
#[derive(Clone, Copy)]
struct Moment(Duration, Instant);

impl Moment {
    /// The time to a later one, by the slower and by the faster clock.
    fn until(self, later: Self, is_stepped: bool) -> (Duration, Duration) {
        let simulated = later.0.saturating_sub(self.0);
        let wall = if is_stepped { simulated } else { later.1 - self.1 };
        (simulated.min(wall), simulated.max(wall))
    }
}

/// What a device's readings mean to its guard.
#[derive(Default)]
pub struct Sensors {
    /// Each reading's name, and the least and the most that it can be.
    pub plausible: Vec<(String, f64, f64)>,
    /// The reading that is a stop button.
    pub stop: Option<usize>,
    /// For each setpoint, the reading that shows where the device stands.
    pub follows: Vec<Option<usize>>,
}

/// A device as its link's thread holds it.
pub struct Station {
    driver: Box<dyn Driver>,
    guard: Guard,
    sensors: Sensors,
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
    /// What last read back, and when.
    confirmed: Vec<f64>,
    confirmed_at: Option<Moment>,
    /// That time too, unless an exchange has failed since.
    written_at: Option<Moment>,
    left: Option<SafeState>,
}

impl Station {
    /// A real device, or an outside simulator if it `is_stepped`.
    pub fn new(
        driver: Box<dyn Driver>,
        guard: Guard,
        sensors: Sensors,
        every: Duration,
        revert_after: Duration,
        is_stepped: bool,
    ) -> Self {
        Self {
            driver,
            safe: guard.safe(),
            confirmed: guard.safe(),
            confirmed_at: None,
            guard,
            sensors,
            every,
            revert_after,
            is_stepped,
            emulated: None,
            is_connected: false,
            is_touched: false,
            passed_at: None,
            written_at: None,
            left: None,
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

    /// What its driver has learnt of it.
    pub fn driver(&self) -> &dyn Driver {
        self.driver.as_ref()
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
        if !self.guard.is_armed() {
            return self.measure(exchange);
        }
        let now = Moment(exchange.time, Instant::now());
        let since = |then: Moment| then.until(now, self.is_stepped);
        // Of the two clocks, a slew goes by the slower and a refresh by the faster.
        let seconds = self
            .written_at
            .and(self.passed_at)
            .map_or(self.every, |then| since(then).0.min(self.every))
            .as_secs_f64();
        let age = self.written_at.map(|then| since(then).1);
        let has_reverted = self.confirmed_at.is_none_or(|then| since(then).1 > self.revert_after);
        self.passed_at = Some(now);
        if age.is_none() || has_reverted {
            self.look_first(exchange, has_reverted)?;
        }
        if exchange.is_stopped {
            return Ok(());
        }
        let is_due = age.is_none_or(|age| age + self.every > self.revert_after / REFRESHES);
        match self.write(exchange, now, seconds, is_due) {
            Ok(()) => self.measure(exchange),
            // A device may refuse setpoints because its stop button is down.
            Err(error @ (LinkError::Refused(_) | LinkError::NotTaken { .. })) => {
                self.measure(exchange).and(Err(error))
            }
            Err(error) => Err(error),
        }
    }

    /// A device that is new or has been out of touch must read well before it is written to.
    fn look_first(&mut self, exchange: &mut Exchange, has_reverted: bool) -> Result<(), LinkError> {
        let outcome = self.measure(exchange);
        let answers_badly = matches!(outcome, Err(LinkError::Malformed(_) | LinkError::Refused(_)));
        if has_reverted {
            self.confirmed.copy_from_slice(&self.safe);
        }
        if answers_badly && self.is_touched {
            self.driver.control(exchange.time, &mut self.safe.clone(), &self.safe, self.revert_after)?;
            self.confirmed.copy_from_slice(&self.safe);
        }
        let seen = |setpoint: usize| exchange.readings[self.sensors.follows.get(setpoint).copied()??];
        outcome.map(|()| self.guard.resume(&self.confirmed, seen))
    }

    fn write(
        &mut self,
        exchange: &mut Exchange,
        now: Moment,
        seconds: f64,
        is_due: bool,
    ) -> Result<(), LinkError> {
        let Some(passed) = self.guard.pass(&exchange.wanted, seconds) else { return Ok(()) };
        exchange.was_limited = passed
            .iter()
            .zip(&exchange.wanted)
            .any(|(passed, wanted)| wanted.is_finite() && passed != wanted);
        if is_due || passed != self.confirmed {
            self.is_touched = true;
            exchange.applied.copy_from_slice(passed);
            self.driver.control(now.0, &mut exchange.applied, &self.safe, self.revert_after)?;
            self.confirmed.copy_from_slice(passed);
            (self.written_at, self.confirmed_at) = (Some(now), Some(now));
        }
        Ok(())
    }

    fn measure(&mut self, exchange: &mut Exchange) -> Result<(), LinkError> {
        self.driver.measure(exchange.time, &mut exchange.readings)?;
        exchange.is_stopped |=
            self.sensors.stop.and_then(|index| exchange.readings[index]).is_some_and(|flag| flag != 0.0);
        for (reading, (name, least, most)) in exchange.readings.iter().zip(&self.sensors.plausible) {
            if let Some(value) = reading.filter(|value| !(least..=most).contains(&value)) {
                return Err(LinkError::Malformed(format!("{name} = {value:?} is outside {least} to {most}")));
            }
        }
        Ok(())
    }

    /// Goes to the safe state at once, without the slew limit, and leaves the timer armed.
    /// It does so once, since the device may be another station's afterwards.
    pub(crate) fn make_safe(&mut self) -> SafeState {
        let state = self.left.take().unwrap_or_else(|| self.write_safe());
        self.left.insert(state).clone()
    }

    fn write_safe(&mut self) -> SafeState {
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
