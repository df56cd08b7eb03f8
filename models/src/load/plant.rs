//! The loads in a plant: what their commands and profiles ask, and what they then draw.

use std::ops::Range;

use super::LoadSpec;
use super::legs::{Curve, LoadLeg};
use crate::network::BASE_KVA;
use crate::phasor::{Abc, Block, Complex, ONE, ZERO};
use crate::signals::{SignalId, Signals};
use crate::solution::Solution;

/// Below this voltage a load counts as partly unserved.
const FED_FROM_PU: f64 = 0.7;
/// How many of the latest curves a new load is compared with, to share one.
const CURVES_TRIED: usize = 32;

pub(crate) struct Load {
    legs: Range<u32>,
    kva: Complex,
    /// The profiles of its real and its reactive power.
    profiles: [Option<u32>; 2],
    driver: Option<u32>,
    /// What turns its kVA into a leg's admittance.
    leg_pu_per_kva: f64,
    /// What it wants at rated voltage in this step, and the share of that which is neither shed nor tripped.
    wanted_kw: f64,
    kept: f64,
    demand_kw: SignalId,
    demand_kvar: SignalId,
    p_kw: SignalId,
    q_kvar: SignalId,
    close: SignalId,
    scale_pu: SignalId,
    shed_pct: SignalId,
    trip: SignalId,
}

impl Load {
    /// What is switched on, at rated voltage.
    pub(crate) fn connected_kw(&self) -> f64 {
        self.wanted_kw * self.kept
    }

    fn legs(&self) -> Range<usize> {
        self.legs.start as usize..self.legs.end as usize
    }
}

pub(crate) struct Loads {
    pub(crate) all: Vec<Load>,
    legs: Vec<LoadLeg>,
    curves: Vec<Curve>,
    /// The loads of each demand.
    driven: Vec<Vec<usize>>,
}

impl Loads {
    pub(crate) fn new(specs: &[LoadSpec], signals: &mut Signals) -> Self {
        let (mut legs, mut curves) = (Vec::new(), Vec::<Curve>::new());
        let narrow = |index: Option<usize>| index.map(|index| index as u32);
        let load = |spec: &LoadSpec| {
            let shared = (0..curves.len()).rev().take(CURVES_TRIED).find(|&curve| curves[curve].fits(spec));
            let curve = shared.unwrap_or_else(|| {
                curves.push(Curve::new(spec));
                curves.len() - 1
            });
            let (first, mut declare) = (legs.len() as u32, signals.declare(&spec.name));
            legs.extend(spec.legs.iter().map(|&leg| LoadLeg::new(spec.bus, leg, curve)));
            Load {
                legs: first..legs.len() as u32,
                kva: spec.kva,
                profiles: [spec.profile, spec.q_profile.or(spec.profile)].map(narrow),
                driver: narrow(spec.driver),
                leg_pu_per_kva: spec.leg_pu_per_kva() / spec.rated_squared,
                wanted_kw: spec.kva.re,
                kept: 1.0,
                p_kw: declare.metered("p_kw"),
                q_kvar: declare.metered("q_kvar"),
                demand_kw: declare.output("demand_kw"),
                demand_kvar: declare.output("demand_kvar"),
                close: declare.command("close", spec.closed.into()),
                scale_pu: declare.command("scale_pu", 1.0),
                shed_pct: declare.command("shed_pct", 0.0),
                trip: declare.command("trip", 0.0),
            }
        };
        let mut driven = Vec::<Vec<usize>>::new();
        for (index, demand) in
            specs.iter().enumerate().filter_map(|(index, spec)| Some((index, spec.driver?)))
        {
            driven.resize(driven.len().max(demand + 1), Vec::new());
            driven[demand].push(index);
        }
        Self { all: specs.iter().map(load).collect(), legs, curves, driven }
    }

    pub(crate) fn bus_of(&self, load: &Load) -> usize {
        self.legs[load.legs().start].bus as usize
    }

    /// Takes commands, readings, the profiles' values and the demands' levels. Returns whether any load has changed.
    pub(crate) fn advance(&mut self, signals: &mut Signals, profiles: &[f64], levels: &[f64]) -> bool {
        let level = |values: &[f64], index: Option<u32>| index.map_or(1.0, |index| values[index as usize]);
        let mut has_changed = false;
        for load in &mut self.all {
            let scale = if signals.flag(load.close) { signals[load.scale_pu].max(0.0) } else { 0.0 };
            let [real, reactive] = load.profiles.map(|profile| level(profiles, profile));
            let mut kva =
                Complex::new(load.kva.re * real, load.kva.im * reactive) * scale * level(levels, load.driver);
            load.kept = if signals.flag(load.trip) {
                0.0
            } else {
                1.0 - (signals[load.shed_pct] / 100.0).clamp(0.0, 1.0)
            };
            signals.set(load.demand_kw, kva.re * load.kept);
            signals.set(load.demand_kvar, kva.im * load.kept);
            if let Some(p_kw) = signals.imposed(load.p_kw) {
                (kva, load.kept) = (Complex::new(p_kw, signals.imposed(load.q_kvar).unwrap_or(0.0)), 1.0);
            }
            load.wanted_kw = kva.re;
            let rated = kva.conj() * (load.kept * load.leg_pu_per_kva);
            for leg in &mut self.legs[load.legs()] {
                has_changed |= std::mem::replace(&mut leg.rated, rated) != rated;
            }
        }
        has_changed
    }

    /// Takes every load's current from that of its bus.
    pub(crate) fn draw(&self, voltages: &[Abc], currents: &mut [Abc]) {
        for leg in &self.legs {
            leg.add_current(&self.curves, &voltages[leg.bus as usize], -1.0, &mut currents[leg.bus as usize]);
        }
    }

    /// Adds the current of one load, of which a share is `served`, to `drawn`.
    pub(crate) fn add_current(&self, load: usize, v: &Abc, served: f64, drawn: &mut Abc) {
        self.legs[self.all[load].legs()]
            .iter()
            .for_each(|leg| leg.add_current(&self.curves, v, served, drawn));
    }

    /// Adds to each bus the part of its loads' response that an admittance can stand for.
    pub(crate) fn stamp(&self, stamps: &mut [Block]) {
        for leg in &self.legs {
            let mut ends = Abc::zeros();
            leg.ends().add_to(&mut ends, ONE);
            stamps[leg.bus as usize] +=
                ends * ends.transpose() * self.curves[leg.curve as usize].slope(leg.rated);
        }
    }

    /// The kW + j kvar that a load draws, and the share of its demand that it gets.
    #[inline(always)]
    fn supply(&self, load: &Load, solution: &Solution) -> (Complex, f64) {
        let ((v, balance), legs) = (solution.at(self.bus_of(load)), &self.legs[load.legs()]);
        let (mut drawn, mut lacking) = (ZERO, 0.0);
        for leg in legs {
            let (curve, v_squared) = (&self.curves[leg.curve as usize], leg.ends().across(v).norm_sqr());
            drawn += curve.admittance(leg.rated, v_squared).conj() * v_squared;
            let per_rated = v_squared * curve.per_rated_squared;
            if per_rated < FED_FROM_PU * FED_FROM_PU {
                lacking += (1.0 - per_rated / (FED_FROM_PU * FED_FROM_PU)) / legs.len() as f64;
            }
        }
        (drawn * (balance.served * (BASE_KVA / 3.0)), load.kept * balance.served * (1.0 - lacking).max(0.0))
    }

    /// Shows what each draws. Returns the sum of that, and of what is shed or a collapsed voltage cannot feed.
    pub(crate) fn measure(&self, solution: &Solution, signals: &mut Signals) -> (f64, f64) {
        let (mut served_kw, mut unserved_kw) = (0.0, 0.0);
        for load in &self.all {
            let (drawn_kva, fed) = self.supply(load, solution);
            signals.set(load.p_kw, drawn_kva.re);
            signals.set(load.q_kvar, drawn_kva.im);
            served_kw += drawn_kva.re;
            unserved_kw += load.wanted_kw.max(0.0) * (1.0 - fed);
        }
        (served_kw, unserved_kw)
    }

    /// The ratings of the loads that a `demand` drives, each times the share of its demand that it gets.
    pub(crate) fn fed_kw(&self, demand: usize, solution: &Solution, signals: &Signals) -> f64 {
        let own = self
            .driven
            .get(demand)
            .into_iter()
            .flatten()
            .map(|&load| &self.all[load])
            .filter(|load| signals.flag(load.close));
        own.map(|load| load.kva.re * self.supply(load, solution).1).sum()
    }
}
