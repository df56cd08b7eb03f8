//! The one gate that every outgoing value passes. It does no I/O and reads no clock.

/// What one setpoint may do, in the device's own units.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// The least.
    pub min: f64,
    /// The most.
    pub max: f64,
    /// The fastest change.
    pub slew_per_s: f64,
    /// Its value in the safe state, between `min` and `max`.
    pub safe: f64,
}

/// The limits of one device's setpoints, and where they stand.
#[derive(Clone, Debug)]
pub struct Guard {
    limits: Vec<Limit>,
    armed: bool,
    last: Vec<f64>,
}

impl Guard {
    /// Unless it is `armed`, nothing passes.
    pub fn new(limits: Vec<Limit>, armed: bool) -> Self {
        Self {
            last: limits.iter().map(|limit| limit.safe).collect(),
            armed: armed && !limits.is_empty(),
            limits,
        }
    }

    /// Whether anything passes.
    pub fn is_armed(&self) -> bool {
        self.armed
    }

    /// The safe state.
    pub fn safe(&self) -> Vec<f64> {
        self.limits.iter().map(|limit| limit.safe).collect()
    }

    /// What may go out for `wanted`, `seconds` after the last call. What is not a number becomes
    /// the safe value at once.
    pub fn pass(&mut self, wanted: &[f64], seconds: f64) -> Option<&[f64]> {
        for ((last, limit), &wanted) in self.last.iter_mut().zip(&self.limits).zip(wanted) {
            let reach = if limit.slew_per_s.is_finite() { limit.slew_per_s * seconds } else { f64::INFINITY };
            *last = if wanted.is_finite() {
                wanted.min(limit.max).max(limit.min).min(*last + reach).max(*last - reach)
            } else {
                limit.safe
            };
        }
        self.armed.then_some(&self.last)
    }

    /// Goes on from where a device may stand: each value is the one that it last `confirmed`, or
    /// nearer to safe if it is `seen` to have gone there.
    pub fn resume(&mut self, confirmed: &[f64], seen: impl Fn(usize) -> Option<f64>) {
        for (index, (last, Limit { safe, .. })) in self.last.iter_mut().zip(&self.limits).enumerate() {
            let confirmed = confirmed[index];
            *last = seen(index)
                .map_or(confirmed, |seen| seen.max(confirmed.min(*safe)).min(confirmed.max(*safe)));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const LIMIT: Limit = Limit { min: -5.0, max: 3.0, slew_per_s: 2.0, safe: 0.0 };

    #[test]
    fn unarmed_nothing_passes() {
        assert_eq!(Guard::new(vec![LIMIT], false).pass(&[1.0], 1.0), None);
    }

    #[test]
    fn it_ramps_to_its_limit_and_drops_what_is_no_number() {
        let mut guard = Guard::new(vec![LIMIT], true);
        let passed = [-9.0, -9.0, -9.0, f64::NAN, 9.0].map(|wanted| guard.pass(&[wanted], 1.0).unwrap()[0]);
        assert_eq!(passed, [-2.0, -4.0, -5.0, 0.0, 2.0]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn nothing_gets_past_the_limits(steps in prop::collection::vec((prop::num::f64::ANY, 0.0..3.0), 1..40)) {
            let (mut guard, mut last) = (Guard::new(vec![LIMIT], true), 0.0);
            for (wanted, seconds) in steps {
                let passed = guard.pass(&[wanted], seconds).unwrap()[0];
                prop_assert!((LIMIT.min..=LIMIT.max).contains(&passed));
                prop_assert!(passed == LIMIT.safe || (passed - last).abs() <= 2.0 * seconds + 1e-12);
                last = passed;
            }
        }
    }
}
