//! The one table of signals and commands. Names resolve to indices at load.

use std::collections::HashMap;
use std::ops::Index;

/// A signal's place in the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SignalId(u32);

impl SignalId {
    /// Position in [`Signals::values`].
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Who writes a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Its element computes it.
    Output,
    /// Its element computes it, unless a device's reading is imposed.
    Metered,
    /// A controller writes it and its element obeys.
    Command,
}

/// One row of the table.
#[derive(Clone, Debug)]
pub struct Signal {
    /// `<element>.<quantity>`.
    pub name: String,
    /// Empty for flags, codes, counts and money.
    pub unit: &'static str,
    /// Who writes it.
    pub role: Role,
}

impl Signal {
    /// The part of its name before the dot.
    pub fn element(&self) -> &str {
        self.name.split_once('.').map_or(&self.name, |(element, _)| element)
    }

    /// The part after it.
    pub fn quantity(&self) -> &str {
        self.name.split_once('.').map_or("", |(_, quantity)| quantity)
    }
}

/// The table with its present values.
#[derive(Clone, Debug, Default)]
pub struct Signals {
    rows: Vec<Signal>,
    by_name: HashMap<String, SignalId>,
    values: Vec<f64>,
    imposed: Vec<Option<f64>>,
    /// Until there has been a reading, a step need not look for any.
    has_readings: bool,
    held: Vec<SignalId>,
}

impl Signals {
    /// Starts declaring the signals of one element.
    pub fn declare<'a>(&'a mut self, element: &'a str) -> Declare<'a> {
        Declare { signals: self, element }
    }

    /// Looks up `<element>.<quantity>`.
    pub fn find(&self, element: &str, quantity: &str) -> Option<SignalId> {
        self.by_name.get(&format!("{element}.{quantity}")).copied()
    }

    /// The rows, in the order of [`Self::values`].
    pub fn rows(&self) -> &[Signal] {
        &self.rows
    }

    /// Every present value.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// Writes a value.
    pub fn set(&mut self, id: SignalId, value: f64) {
        self.values[id.index()] = value;
    }

    /// Adds to a running sum.
    pub(crate) fn add(&mut self, id: SignalId, amount: f64) {
        self.values[id.index()] += amount;
    }

    /// Writes 1 or 0.
    pub fn set_flag(&mut self, id: SignalId, on: bool) {
        self.set(id, f64::from(on));
    }

    /// Reads a value as on or off.
    pub fn flag(&self, id: SignalId) -> bool {
        self[id] >= 0.5
    }

    /// Replaces the model's value of a [`Role::Metered`] signal by a reading, or gives it back.
    pub fn impose(&mut self, id: SignalId, reading: Option<f64>) {
        (self.imposed[id.index()], self.has_readings) = (reading, true);
    }

    /// The reading that is imposed on each row, if any.
    pub fn readings(&self) -> &[Option<f64>] {
        &self.imposed
    }

    /// Takes a command out of the hands of the scenario's controller, or gives it back.
    pub fn hold(&mut self, id: SignalId, is_held: bool) {
        self.held.retain(|&other| other != id);
        self.held.extend(is_held.then_some(id));
    }

    /// The commands that the scenario's controller has to leave alone.
    pub fn held(&self) -> &[SignalId] {
        &self.held
    }

    /// Every row's place.
    pub fn ids(&self) -> impl Iterator<Item = SignalId> + use<> {
        (0..self.rows.len() as u32).map(SignalId)
    }

    pub(crate) fn imposed(&self, id: SignalId) -> Option<f64> {
        if self.has_readings { self.imposed[id.index()] } else { None }
    }

    /// Whether a device is there, as it is unless a reading of its `available` says otherwise.
    pub(crate) fn is_there(&self, available: SignalId) -> bool {
        self.imposed(available).is_none_or(|flag| flag >= 0.5)
    }
}

impl Index<SignalId> for Signals {
    type Output = f64;

    fn index(&self, id: SignalId) -> &f64 {
        &self.values[id.index()]
    }
}

/// Adds the signals of one element. Each quantity ends in its unit, as in `p_kw`.
pub struct Declare<'a> {
    signals: &'a mut Signals,
    element: &'a str,
}

impl Declare<'_> {
    /// Declares a [`Role::Output`].
    pub fn output(&mut self, quantity: &str) -> SignalId {
        self.add(quantity, Role::Output, 0.0)
    }

    /// An output in which its element keeps a state.
    pub(crate) fn state(&mut self, quantity: &str, initial: f64) -> SignalId {
        self.add(quantity, Role::Output, initial)
    }

    pub(crate) fn metered(&mut self, quantity: &str) -> SignalId {
        self.add(quantity, Role::Metered, 0.0)
    }

    pub(crate) fn command(&mut self, quantity: &str, initial: f64) -> SignalId {
        self.add(quantity, Role::Command, initial)
    }

    fn add(&mut self, quantity: &str, role: Role, initial: f64) -> SignalId {
        let id = SignalId(self.signals.rows.len() as u32);
        let name = format!("{}.{quantity}", self.element);
        self.signals.by_name.insert(name.clone(), id);
        self.signals.rows.push(Signal { name, unit: unit_of(quantity), role });
        self.signals.values.push(initial);
        self.signals.imposed.push(None);
        id
    }
}

fn unit_of(quantity: &str) -> &'static str {
    let compounds = [("_m_s", "m/s"), ("_w_m2", "W/m2"), ("_w_m", "W/m")];
    if let Some((_, unit)) = compounds.into_iter().find(|(ending, _)| quantity.ends_with(ending)) {
        return unit;
    }
    match quantity.rsplit('_').next() {
        Some("kva") => "kVA",
        Some("k") => "K",
        Some("h") => "h",
        Some("m") => "m",
        Some("kw") => "kW",
        Some("kwh") if !quantity.ends_with("per_kwh") => "kWh",
        Some("degc") => "degC",
        Some("kh") => "Kh",
        Some("t") => "t",
        Some("kvar") => "kvar",
        Some("hz") => "Hz",
        Some("pu") => "pu",
        Some("pct") => "%",
        Some("nm3") => "Nm3",
        Some("s") => "s",
        Some("a") => "A",
        Some("v") => "V",
        Some("deg") => "deg",
        _ => "",
    }
}
