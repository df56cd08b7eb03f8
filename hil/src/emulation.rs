//! The part of an emulated device that is the same on every wire: its timers and its misbehaviour.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use crate::{Nameplate, lock};

/// The behaviour of an emulated device, in the quantities of the signal table.
pub trait Device: Send {
    /// Runs on to `time`, and then meets the surroundings in `conditions`.
    fn run_until(&mut self, time: Duration, conditions: &Conditions);

    /// Says why it would not take a setpoint, if it would not.
    fn check(&self, _quantity: &str, _value: f64) -> Result<(), String> {
        Ok(())
    }

    /// Takes a setpoint that has passed the check, or goes back to its own choice.
    fn command(&mut self, quantity: &str, value: Option<f64>);

    /// A reading or a setpoint, if it has one of that name.
    fn read(&self, quantity: &str) -> Option<f64>;

    /// The names of its readings.
    fn readings(&self) -> Vec<String>;

    /// Its ratings.
    fn nameplate(&self) -> Nameplate;
}

/// What an emulated device meets in one exchange.
#[derive(Clone, Copy, Debug, Default)]
pub struct Conditions {
    /// The frequency at its terminals, less the nominal one.
    pub off_nominal_hz: f64,
    /// What the sun or the wind offers it.
    pub available_kw: Option<f64>,
    /// The heat that its room asks of it.
    pub wanted_kw: f64,
    /// The wall time that it takes to answer.
    pub delay: Duration,
    /// Whether it hears nothing.
    pub silent: bool,
    /// Whether it is restarting, and so forgets all that it was told.
    pub restarting: bool,
    /// Whether its answers are damaged.
    pub corrupt: bool,
    /// Whether its serial wire echoes the request.
    pub echo: bool,
    /// Whether its readings stand still.
    pub frozen: bool,
    /// The error of its power readings, as a share of them.
    pub error: f64,
    /// The step of its power readings.
    pub resolution_kw: Option<f64>,
}

/// What happens when a setpoint is not refreshed in time.
pub(crate) struct Expiry {
    pub(crate) after: Duration,
    /// The setpoint that takes over, or `None` for the device's own choice.
    pub(crate) then: Option<f64>,
    /// The registers that change with it.
    pub(crate) memory: Vec<(u16, u16)>,
}

/// A device behind a protocol.
pub struct Emulated {
    pub(crate) device: Box<dyn Device>,
    pub(crate) conditions: Conditions,
    /// The registers that have been written.
    pub(crate) memory: BTreeMap<u16, u16>,
    now: Duration,
    /// Each setpoint that has been given, with the time at which it expires.
    given: BTreeMap<String, Option<(Duration, Expiry)>>,
    frozen: BTreeMap<String, f64>,
}

/// An emulated device that its server and its owner both hold.
#[derive(Clone)]
pub struct Shared(Arc<Mutex<Emulated>>);

impl Shared {
    /// Wraps a device.
    pub fn new(device: Box<dyn Device>) -> Self {
        let (memory, given, frozen) = Default::default();
        Self(Arc::new(Mutex::new(Emulated {
            device,
            conditions: Conditions::default(),
            memory,
            now: Duration::ZERO,
            given,
            frozen,
        })))
    }

    /// Takes it for a moment.
    pub fn lock(&self) -> MutexGuard<'_, Emulated> {
        lock(&self.0)
    }
}

impl Emulated {
    /// Runs on to `time`, letting setpoints expire on the way.
    pub fn advance(&mut self, time: Duration, conditions: Conditions) {
        while let Some((quantity, (at, expiry))) = self.take_expiry(time) {
            self.device.run_until(at, &self.conditions);
            self.device.command(&quantity, expiry.then);
            self.memory.extend(expiry.memory);
        }
        self.device.run_until(time, &conditions);
        if conditions.restarting {
            self.memory.clear();
            for quantity in std::mem::take(&mut self.given).into_keys() {
                self.device.command(&quantity, None);
            }
        }
        if !conditions.frozen {
            self.frozen.clear();
        }
        (self.now, self.conditions) = (time, conditions);
    }

    fn take_expiry(&mut self, by: Duration) -> Option<(String, (Duration, Expiry))> {
        let due =
            self.given.iter_mut().filter(|(_, expiry)| expiry.as_ref().is_some_and(|(at, _)| *at <= by));
        let (quantity, expiry) = due.min_by_key(|(_, expiry)| expiry.as_ref().map(|(at, _)| *at))?;
        Some((quantity.clone(), expiry.take()?))
    }

    pub(crate) fn set(
        &mut self,
        quantity: &str,
        value: Option<f64>,
        expiry: Option<Expiry>,
    ) -> Result<(), String> {
        for value in value.into_iter().chain(expiry.as_ref().and_then(|expiry| expiry.then)) {
            if !value.is_finite() {
                return Err(format!("{quantity} is not a finite number"));
            }
            self.device.check(quantity, value)?;
        }
        self.device.command(quantity, value);
        let expiry = expiry.filter(|expiry| !expiry.after.is_zero());
        self.given.insert(
            quantity.to_owned(),
            expiry.map(|expiry| (self.now.saturating_add(expiry.after), expiry)),
        );
        Ok(())
    }

    /// A reading, as its sensors give it.
    pub(crate) fn measure(&mut self, quantity: &str) -> Option<f64> {
        let mut value = self.device.read(quantity)?;
        if quantity.ends_with("_kw") || quantity.ends_with("_kvar") {
            value *= 1.0 + self.conditions.error;
            value = self.conditions.resolution_kw.map_or(value, |step| (value / step).round() * step);
        }
        Some(if self.conditions.frozen {
            *self.frozen.entry(quantity.to_owned()).or_insert(value)
        } else {
            value
        })
    }
}
