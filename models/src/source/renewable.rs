//! Sun or wind: power that follows a profile and can be capped.

use super::{Source, Surroundings, Tank};
use crate::profile::scale;
use crate::signals::{Declare, SignalId, Signals};
use crate::thermal::{Derating, Fit};

/// A PV array or a wind turbine.
#[derive(Clone, Debug)]
pub struct RenewableSpec {
    /// The share of its rating that the weather offers; all of it without a profile.
    pub profile: Option<usize>,
    /// At or below this share it disconnects.
    pub cut_in_pu: f64,
    /// What lowers PV's output in the heat.
    pub derating: Derating,
}

impl RenewableSpec {
    /// The power on offer for the profiles' values, or `None` if the unit is disconnected.
    pub fn available_kw(&self, rated_kw: f64, profiles: &[f64]) -> Option<f64> {
        let share = scale(self.profile, profiles);
        (share > self.cut_in_pu).then(|| rated_kw * (share * self.derating.share(Fit::Pv, profiles)).min(1.0))
    }
}

pub(super) struct Renewable {
    spec: RenewableSpec,
    rated_kw: f64,
    offered_kw: Option<f64>,
    available_kw: SignalId,
}

impl Renewable {
    pub(super) fn new(spec: &RenewableSpec, rated_kw: f64, declare: &mut Declare) -> Self {
        Self { spec: spec.clone(), rated_kw, offered_kw: None, available_kw: declare.output("available_kw") }
    }
}

impl Source for Renewable {
    fn advance(&mut self, _: &Signals, around: &Surroundings) {
        self.offered_kw = self.spec.available_kw(self.rated_kw, around.profiles);
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        self.offered_kw.map(|kw| (0.0, kw))
    }

    fn publish(&self, signals: &mut Signals) {
        signals.set(self.available_kw, self.offered_kw.unwrap_or(0.0));
    }
}
