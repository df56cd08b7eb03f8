//! A small neural network that predicts what a smart house draws.

/// The hour of the day, the cap in kW, the price per kWh, and the outdoor temperature.
pub const INPUTS: usize = 4;

/// One hidden neuron.
#[derive(Clone, Copy, Debug, Default)]
pub struct Neuron {
    /// One for each input.
    pub weights: [f64; INPUTS],
    /// What is added to their sum.
    pub bias: f64,
    /// Its weight in the output.
    pub output_kw: f64,
}

impl Neuron {
    /// Its value for scaled inputs.
    pub fn fire(&self, scaled: &[f64; INPUTS]) -> f64 {
        (self.bias + self.weights.iter().zip(scaled).map(|(weight, x)| weight * x).sum::<f64>()).tanh()
    }
}

/// One layer of `tanh` neurons, and a linear output.
#[derive(Clone, Debug, Default)]
pub struct Estimator {
    /// For each input, the values that are scaled to -1 and 1.
    pub ranges: [(f64, f64); INPUTS],
    /// The hidden layer.
    pub neurons: Vec<Neuron>,
    /// The output's bias.
    pub bias_kw: f64,
}

impl Estimator {
    /// An input beyond its range is held at its end, since the fit says nothing of it.
    pub fn scale(&self, inputs: [f64; INPUTS]) -> [f64; INPUTS] {
        std::array::from_fn(|index| {
            let (low, high) = self.ranges[index];
            if high > low { (2.0 * (inputs[index] - low) / (high - low) - 1.0).clamp(-1.0, 1.0) } else { 0.0 }
        })
    }

    /// The prediction, which may be below zero.
    pub fn kw(&self, inputs: [f64; INPUTS]) -> f64 {
        let scaled = self.scale(inputs);
        self.bias_kw + self.neurons.iter().map(|neuron| neuron.output_kw * neuron.fire(&scaled)).sum::<f64>()
    }
}
