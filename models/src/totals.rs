//! What a run has cost and delivered so far.

/// Sums since the start, measured on the plant.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    /// Fuel, running costs and energy bought, less energy sold. Unserved energy is not priced in.
    pub cost: f64,
    /// Net energy at the units' terminals; charging and electrolysis count against it.
    pub generated_kwh: f64,
    /// Energy that loads drew.
    pub served_kwh: f64,
    /// Energy that shed or dead loads would have drawn at nominal voltage.
    pub unserved_kwh: f64,
    /// Energy lost in the network, from the branch currents.
    pub losses_kwh: f64,
    /// Greenhouse gases, as CO2.
    pub emissions_t: f64,
    /// The most that loads drew at once.
    pub peak_kw: f64,
    /// The amount burnt of each of the microgrid's fuels.
    pub fuel: Vec<f64>,
    /// Lowest and highest voltage of any live phase or pole.
    pub v_pu: Option<(f64, f64)>,
    /// Lowest and highest frequency of any live island.
    pub f_hz: Option<(f64, f64)>,
}

/// The powers that the sums grow by.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Powers {
    pub(crate) generated_kw: f64,
    pub(crate) served_kw: f64,
    pub(crate) unserved_kw: f64,
    pub(crate) losses_kw: f64,
}

/// Stretches `range` to hold `value`.
pub(crate) fn widen(range: &mut Option<(f64, f64)>, value: f64) {
    let (low, high) = range.unwrap_or((value, value));
    *range = Some((low.min(value), high.max(value)));
}
