//! Anderson acceleration of a fixed-point iteration.
//!
//! An inverter on its current limit makes the plain iteration creep. Mixing the last few iterates
//! so that their changes cancel takes it there in a few passes.

use nalgebra::{SMatrix, SVector};

use crate::phasor::Abc;

const DEPTH: usize = 5;

pub(super) struct Anderson {
    /// The latest images and their changes, in a ring.
    images: [Vec<Abc>; DEPTH],
    changes: [Vec<Abc>; DEPTH],
    count: usize,
}

impl Anderson {
    pub(super) fn new(size: usize) -> Self {
        let buffers = || std::array::from_fn(|_| vec![Abc::zeros(); size]);
        Self { images: buffers(), changes: buffers(), count: 0 }
    }

    pub(super) fn forget(&mut self) {
        self.count = 0;
    }

    /// Takes an iterate and its `image`, and replaces the image by a better next iterate.
    pub(super) fn improve(&mut self, iterate: &[Abc], image: &mut [Abc]) {
        let slot = self.count % DEPTH;
        self.images[slot].copy_from_slice(image);
        for ((change, image), iterate) in self.changes[slot].iter_mut().zip(&*image).zip(iterate) {
            *change = image - iterate;
        }
        self.count += 1;

        // The weights sum to 1 and make the mixed change least. They are real, since loads
        // answer to the conjugate of the voltage.
        let used = self.count.min(DEPTH);
        let dot = |a: usize, b: usize| -> f64 {
            self.changes[a].iter().zip(&self.changes[b]).map(|(a, b)| a.dotc(b).re).sum()
        };
        let gram = SMatrix::<f64, DEPTH, DEPTH>::from_fn(|a, b| match (a.max(b) < used, a == b) {
            (true, true) => dot(a, a) * (1.0 + 1e-10),
            (true, false) => dot(a, b),
            (false, same) => same.into(),
        });
        let ones = SVector::<f64, DEPTH>::from_fn(|index, _| (index < used).into());
        let Some(weights) = gram.cholesky().map(|factor| factor.solve(&ones)) else { return self.forget() };
        let weights = weights / weights.sum();
        for (bus, value) in image.iter_mut().enumerate() {
            *value = (0..used).map(|index| self.images[index][bus].scale(weights[index])).sum();
        }
    }
}
