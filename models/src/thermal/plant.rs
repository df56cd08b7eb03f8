//! Rated branches in a plant: their loading, their temperatures, and the fires near them.

use super::{Body, ConductorSpec, FireSpec, RatingSpec, WindingHeat};
use crate::Microgrid;
use crate::network::{BASE_KVA, Network};
use crate::phasor::Abc;
use crate::signals::{SignalId, Signals};

/// A conductor moves in steps of at most this, so that it follows a fire.
const LONGEST_STEP_S: f64 = 10.0;
/// A flow within this share above its rating is on it, as far as a solver can tell.
const ON_THE_LIMIT: f64 = 1e-4;

struct Fire {
    spec: FireSpec,
    distance_m: SignalId,
    view_pu: SignalId,
}

struct Conductor {
    fires: Vec<Fire>,
    has_begun: bool,
    degc: SignalId,
    excess_k: SignalId,
    overheated_s: SignalId,
    /// Convection, radiation and fire.
    heats: [SignalId; 3],
}

struct Rated {
    spec: RatingSpec,
    conductor: Option<Conductor>,
    /// The hot spot, the rate of ageing, and its sum.
    winding: Option<[SignalId; 3]>,
    s_kva: SignalId,
    rating_kva: SignalId,
    overload_kva: SignalId,
    overload_h: SignalId,
}

pub(crate) struct Thermal {
    weather: Vec<(SignalId, usize)>,
    rated: Vec<Rated>,
}

impl Conductor {
    fn new(rating: usize, name: &str, grid: &Microgrid, signals: &mut Signals) -> Self {
        let fire = |spec: &FireSpec| {
            let mut declare = signals.declare(&spec.name);
            let distance_m = declare.state("distance_m", spec.distance_m);
            Fire { spec: spec.clone(), distance_m, view_pu: declare.output("view_pu") }
        };
        let fires = grid.fires.iter().filter(|fire| fire.rating == rating).map(fire).collect();
        let mut declare = signals.declare(name);
        Self {
            fires,
            has_begun: false,
            degc: declare.output("conductor_degc"),
            excess_k: declare.output("excess_k"),
            overheated_s: declare.output("overheated_s"),
            heats: ["convection_w_m", "radiation_w_m", "fire_w_m"].map(|quantity| declare.output(quantity)),
        }
    }

    /// `kva` is `None` while the line is open.
    fn warm(
        &mut self,
        line: &ConductorSpec,
        kva: Option<f64>,
        seconds: f64,
        profiles: &[f64],
        signals: &mut Signals,
    ) {
        let (weather, flow) = (line.weather.at(profiles), kva.unwrap_or(0.0));
        let fire_after = |seconds: f64| -> f64 {
            let place = |fire: &Fire| fire.spec.moved_m(signals[fire.distance_m], seconds, line, profiles);
            self.fires.iter().map(|fire| fire.spec.heat(place(fire), line)).sum()
        };
        let mut degc = if std::mem::replace(&mut self.has_begun, true) {
            signals[self.degc]
        } else {
            line.initial_degc.unwrap_or_else(|| line.steady_degc(&weather, flow, fire_after(0.0)))
        };
        let (steps, mut overheated_s) = ((seconds / LONGEST_STEP_S).ceil(), signals[self.overheated_s]);
        for step in 0..steps as u64 {
            let each_s = seconds / steps;
            degc = line.warmed_degc(degc, each_s, &weather, flow, fire_after((step as f64 + 0.5) * each_s));
            overheated_s += each_s * f64::from(degc > line.max_degc);
        }
        let heats = [line.convection(degc, &weather), line.radiation(degc, &weather), fire_after(seconds)];
        self.heats.into_iter().zip(heats).for_each(|(id, heat)| signals.set(id, heat));
        signals.set(self.degc, degc);
        signals.set(self.overheated_s, overheated_s);
        signals.set(self.excess_k, kva.map_or(0.0, |_| (degc - line.max_degc).max(0.0)));
        for fire in &self.fires {
            let distance_m = fire.spec.moved_m(signals[fire.distance_m], seconds, line, profiles);
            signals.set(fire.distance_m, distance_m);
            signals.set(fire.view_pu, fire.spec.view_factor(distance_m, line));
        }
    }
}

impl Thermal {
    pub(crate) fn new(grid: &Microgrid, signals: &mut Signals) -> Self {
        let weather = grid.weather.declare(signals);
        let rated = |(index, spec): (usize, &RatingSpec)| {
            let name = &grid.branches[spec.branch].name;
            let conductor = spec.conductor().map(|_| Conductor::new(index, name, grid, signals));
            let mut declare = signals.declare(name);
            let [s_kva, rating_kva, overload_kva, overload_h] =
                ["s_kva", "rating_kva", "overload_kva", "overload_h"]
                    .map(|quantity| declare.output(quantity));
            let winding = matches!(spec.body, Body::Winding(_))
                .then(|| ["hot_spot_degc", "ageing_pu", "aged_h"].map(|quantity| declare.output(quantity)));
            Rated { spec: spec.clone(), conductor, winding, s_kva, rating_kva, overload_kva, overload_h }
        };
        Self { weather, rated: grid.ratings.iter().enumerate().map(rated).collect() }
    }

    /// Lets the flows of these voltages heat their branches for `hours`.
    pub(crate) fn integrate(
        &mut self,
        hours: f64,
        profiles: &[f64],
        network: &Network,
        voltages: &[Abc],
        signals: &mut Signals,
    ) {
        self.weather.iter().for_each(|&(id, profile)| signals.set(id, profiles[profile]));
        for rated in &mut self.rated {
            let spec = &rated.spec;
            let kva = BASE_KVA
                * if spec.by_current {
                    network.intake(spec.branch, voltages).current_pu
                } else {
                    network.apparent_pu(spec.branch, voltages)
                };
            if let (Some(line), Some(conductor)) = (spec.conductor(), &mut rated.conductor) {
                conductor.warm(
                    line,
                    network.is_closed(spec.branch).then_some(kva),
                    3600.0 * hours,
                    profiles,
                    signals,
                );
            }
            if let (Body::Winding(heat), Some([hot_spot_degc, ageing_pu, aged_h])) =
                (&spec.body, rated.winding)
            {
                signals.set(hot_spot_degc, heat.hot_spot_degc(kva, profiles));
                signals.set(ageing_pu, WindingHeat::ageing_pu(signals[hot_spot_degc]));
                signals.add(aged_h, signals[ageing_pu] * hours);
            }
            let fires = rated.conductor.iter().flat_map(|conductor| &conductor.fires);
            let rating_kva = spec.kva_at(profiles, fires.map(|fire| (&fire.spec, signals[fire.distance_m])));
            let is_over = kva > rating_kva * (1.0 + ON_THE_LIMIT);
            signals.set(rated.s_kva, kva);
            signals.set(rated.rating_kva, rating_kva);
            signals.set(rated.overload_kva, if is_over { kva - rating_kva } else { 0.0 });
            signals.add(rated.overload_h, f64::from(is_over) * hours);
        }
    }
}
