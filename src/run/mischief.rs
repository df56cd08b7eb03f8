//! Draws an emulated device's misbehaviour, from the scenario's seed and the device's name.

use std::time::Duration;

use gridloop_hil::Conditions;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::scenario::{Misbehaviour, Scenario};

pub(super) struct Mischief {
    own: Vec<Misbehaviour>,
    random: ChaCha8Rng,
    drawn_at: Option<Duration>,
}

impl Mischief {
    pub(super) fn new(scenario: &Scenario, device: &str) -> Self {
        let all =
            scenario.misbehaviours.iter().chain(scenario.bench.iter().flat_map(|bench| &bench.misbehaviours));
        Self {
            own: all.filter(|one| one.devices.iter().any(|name| name == device)).cloned().collect(),
            random: ChaCha8Rng::seed_from_u64(xxh3_64_with_seed(device.as_bytes(), scenario.grid.seed)),
            drawn_at: None,
        }
    }

    /// The conditions at `now`. A restart counts even if it is over by then.
    pub(super) fn draw(&mut self, now: Duration) -> Conditions {
        let mut conditions = Conditions::default();
        let before = self.drawn_at.replace(now);
        for one in &self.own {
            let has_begun = one.during.start <= now && before.is_none_or(|before| before < one.during.start);
            conditions.restarting |= one.restarts && has_begun;
            if one.during.contains(&now) {
                let [late, lost, damaged]: [f64; 3] = self.random.random();
                conditions.delay += one.delay + one.jitter.mul_f64(late);
                conditions.silent |= one.unplugs || one.restarts || lost < one.loss;
                conditions.corrupt |= damaged < one.corruption;
                conditions.echo |= one.echoes;
                conditions.frozen |= one.freezes;
                conditions.error += one.error;
                conditions.resolution_kw = one.resolution_kw.or(conditions.resolution_kw);
            }
        }
        conditions
    }
}
