//! The steps of a plan.

use std::time::Duration;

use gridloop_models::hours;

/// Consecutive steps of any lengths, timed from the moment of planning.
#[derive(Clone, Debug)]
pub struct Horizon {
    edges: Vec<Duration>,
}

impl Horizon {
    /// Takes the length of each step.
    pub fn new(lengths: impl IntoIterator<Item = Duration>) -> Self {
        let mut edges = vec![Duration::ZERO];
        for length in lengths {
            edges.push(edges[edges.len() - 1] + length);
        }
        Self { edges }
    }

    /// The same steps, cut off at `end`.
    pub(crate) fn until(&self, end: Duration) -> Self {
        Self {
            edges: self
                .edges
                .iter()
                .copied()
                .take_while(|&edge| edge < end.min(self.end()))
                .chain([end.min(self.end())])
                .collect(),
        }
    }

    /// The number of steps.
    pub fn steps(&self) -> usize {
        self.edges.len() - 1
    }

    /// When a step begins. One past the last step gives the end.
    pub fn start(&self, step: usize) -> Duration {
        self.edges[step]
    }

    /// When the last step ends.
    pub fn end(&self) -> Duration {
        self.edges[self.steps()]
    }

    /// How long a step is.
    pub fn length(&self, step: usize) -> Duration {
        self.edges[step + 1] - self.edges[step]
    }

    pub(crate) fn hours(&self, step: usize) -> f64 {
        hours(self.length(step))
    }

    /// The step that holds `time`.
    pub(crate) fn step_at(&self, time: Duration) -> Option<usize> {
        (time < self.end()).then(|| self.edges.partition_point(|&edge| edge <= time) - 1)
    }

    /// The step that holds `time`, and the share of it that has passed by then.
    pub(crate) fn locate(&self, time: Duration) -> (usize, f64) {
        match self.step_at(time) {
            Some(step) => (step, (time - self.start(step)).div_duration_f64(self.length(step))),
            None => (self.steps() - 1, 1.0),
        }
    }
}
