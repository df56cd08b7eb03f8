//! Thinning a signal without losing its spikes.

/// One signal in one span of time.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub(crate) mean: f64,
    pub(crate) min: f64,
    pub(crate) max: f64,
}

impl Sample {
    pub(crate) fn of(value: f64) -> Self {
        Self { mean: value, min: value, max: value }
    }

    /// Takes in its `count`th value.
    pub(crate) fn add(&mut self, value: f64, count: f64) {
        *self = Self {
            mean: self.mean + (value - self.mean) / count,
            min: self.min.min(value),
            max: self.max.max(value),
        };
    }
}
