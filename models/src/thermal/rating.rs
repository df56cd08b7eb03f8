//! What a branch may carry in the weather of the moment.

use super::{ConductorSpec, Derating, FireSpec, Fit, WindingHeat};

/// What is known of how a branch warms.
#[derive(Clone, Debug)]
pub enum Body {
    /// Nothing: if it is derated, then as a line.
    Plain,
    /// It is a bare overhead line.
    Conductor(ConductorSpec),
    /// It is a transformer in oil.
    Winding(WindingHeat),
}

/// A branch's limit. It binds plans; the branch carries whatever flows.
#[derive(Clone, Debug)]
pub struct RatingSpec {
    /// The branch.
    pub branch: usize,
    /// Its nameplate. A conductor needs none.
    pub kva: f64,
    /// Whether its flow is its largest current at nominal voltage, instead of the apparent power at either end.
    pub by_current: bool,
    /// What scales its nameplate.
    pub derating: Derating,
    /// How it warms.
    pub body: Body,
}

impl RatingSpec {
    /// Its conductor, if it has one.
    pub fn conductor(&self) -> Option<&ConductorSpec> {
        if let Body::Conductor(conductor) = &self.body { Some(conductor) } else { None }
    }

    /// For the profiles' values, and each of its `fires` at its distance.
    pub fn kva_at<'a>(&self, profiles: &[f64], fires: impl Iterator<Item = (&'a FireSpec, f64)>) -> f64 {
        let line = match &self.body {
            Body::Plain => return self.kva * self.derating.share(Fit::Line, profiles),
            Body::Winding(_) => return self.kva * self.derating.share(Fit::Transformer, profiles),
            Body::Conductor(line) => line,
        };
        let heat = |(fire, distance_m): (&FireSpec, f64)| {
            if distance_m > fire.nearest_m(line) { fire.heat(distance_m, line) } else { f64::INFINITY }
        };
        let headroom = line.cooling(line.max_degc, &line.weather.at(profiles));
        let left = headroom - fires.map(heat).sum::<f64>();
        // The nameplate shrinks with the headroom that fire takes, and never passes what holds the temperature.
        if left > 0.0 {
            left.sqrt() * (self.kva / headroom.sqrt()).min(line.per_kva2(line.max_degc).sqrt().recip())
        } else {
            0.0
        }
    }
}
