//! A home whose air conditioner follows a thermostat that can be raised, and whose people come and go.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Arx, Demand, Moment};
use crate::signals::{Declare, SignalId, Signals};
use crate::{DAY, hours, periods};

/// How the people who are at home differ from those expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Surprise {
    /// Not at all.
    None,
    /// One draw a period scales what the errors so far would add to the load without feedback.
    Additive,
    /// One draw a period changes their number.
    Occupancy,
}

/// A home.
#[derive(Clone, Debug)]
pub struct HomeSpec {
    /// Its air conditioner.
    pub model: Arx,
    /// The model's carry at the start.
    pub initial_kw: Vec<f64>,
    /// The outdoor temperature's profile.
    pub outdoor: usize,
    /// That of the people who are expected.
    pub occupants: usize,
    /// That of the most by which they may differ.
    pub error: Option<usize>,
    /// How the plant makes them differ.
    pub surprise: Surprise,
    /// The set point that its people like.
    pub set_degc: f64,
    /// The most that a plan raises it by.
    pub most_rise_k: f64,
    /// The most that such rises add up to in a day.
    pub allowance_kh: f64,
    /// The discomfort of a kelvin for a person and an hour.
    pub comfort_weight: f64,
    /// The most of the appliances that it owns which a plan delays.
    pub most_delays: Option<usize>,
}

impl HomeSpec {
    /// The signal of what the past adds to the period that is `ahead` from now.
    pub fn carry_quantity(ahead: usize) -> String {
        format!("carry{}_kw", ahead + 1)
    }
}

pub(super) struct Home {
    spec: HomeSpec,
    kw: f64,
    chance: ChaCha8Rng,
    /// This period's, from -1 to 1.
    draw: f64,
    /// With the people who came, and with those expected, which is all that a controller can know.
    carries: [Vec<f64>; 2],
    /// The mean error of each period, latest first.
    errors: Vec<f64>,
    /// Over this period so far: its hours, and the air, the set point, those expected and their error.
    elapsed_h: f64,
    means: [f64; 4],
    asked_kw: f64,
    /// The rise and the discomfort of this step, for each hour.
    rates: [f64; 2],
    left_h: f64,
    /// Whether this step ends a period, and a day.
    ends: [bool; 2],
    p_kw: SignalId,
    occupants: SignalId,
    sums: [SignalId; 2],
    carry_kw: Vec<SignalId>,
    set_degc: SignalId,
}

impl Home {
    /// Homes of one `seed` and another `stream` draw independently.
    pub(super) fn new(spec: &HomeSpec, kw: f64, (seed, stream): (u64, u64), declare: &mut Declare) -> Self {
        let mut chance = ChaCha8Rng::seed_from_u64(seed);
        chance.set_stream(stream);
        let carry = spec.initial_kw.iter().enumerate();
        Self {
            spec: spec.clone(),
            kw,
            draw: chance.random_range(-1.0..1.0),
            chance,
            carries: [(); 2].map(|()| spec.initial_kw.clone()),
            errors: vec![0.0; spec.initial_kw.len()],
            elapsed_h: 0.0,
            means: [0.0; 4],
            asked_kw: 0.0,
            rates: [0.0; 2],
            left_h: 0.0,
            ends: [false; 2],
            p_kw: declare.output("p_kw"),
            occupants: declare.output("occupants"),
            sums: ["risen_kh", "discomfort"].map(|quantity| declare.output(quantity)),
            carry_kw: carry.map(|(ahead, &kw)| declare.state(&HomeSpec::carry_quantity(ahead), kw)).collect(),
            set_degc: declare.command("set_degc", spec.set_degc),
        }
    }

    /// The model's inputs as they are, and as they were expected.
    fn drivers(&self) -> [[f64; 3]; 2] {
        let [outdoor, set, expected, error] = self.means;
        let more = if self.spec.surprise == Surprise::Occupancy { self.draw * error } else { 0.0 };
        [[outdoor, set, (expected + more).max(0.0)], [outdoor, set, expected]]
    }

    fn end_period(&mut self, signals: &mut Signals) {
        let drivers = self.drivers();
        let kw = self.spec.model.kw(&self.carries[0], drivers[0]);
        for (carry, drivers) in self.carries.iter_mut().zip(drivers) {
            self.spec.model.advance(carry, drivers, kw);
        }
        self.carry_kw.iter().zip(&self.carries[1]).for_each(|(&id, &kw)| signals.set(id, kw));
        self.errors.rotate_right(1);
        (self.draw, self.elapsed_h) = (self.chance.random_range(-1.0..1.0), 0.0);
    }
}

impl Demand for Home {
    /// The model sees each input's mean over its period so far, so it holds its power while they hold.
    fn advance(&mut self, moment: &Moment, signals: &mut Signals) -> f64 {
        let (spec, profiles) = (&self.spec, moment.profiles);
        let (set_degc, expected) = (signals[self.set_degc], profiles[spec.occupants]);
        let now =
            [profiles[spec.outdoor], set_degc, expected, spec.error.map_or(0.0, |error| profiles[error])];
        self.left_h = hours(moment.step);
        let weight = if self.elapsed_h > 0.0 { self.left_h / (self.elapsed_h + self.left_h) } else { 1.0 };
        self.means.iter_mut().zip(now).for_each(|(mean, now)| *mean = (1.0 - weight) * *mean + weight * now);
        (self.elapsed_h, self.errors[0]) = (self.elapsed_h + self.left_h, self.means[3]);
        self.ends = [spec.model.period, DAY]
            .map(|span| periods(moment.time + moment.step, span) > periods(moment.time, span));
        let rise_k = (set_degc - spec.set_degc).max(0.0);
        self.rates = [rise_k, rise_k * expected * spec.comfort_weight];

        let drivers = self.drivers()[0];
        self.asked_kw = spec.model.kw(&self.carries[0], drivers).max(0.0);
        if spec.surprise == Surprise::Additive {
            self.asked_kw += self.draw * spec.model.direct_kw(self.errors.iter().copied());
        }
        signals.set(self.occupants, drivers[2]);
        self.asked_kw / self.kw
    }

    fn integrate(&mut self, fed: f64, hours: f64, signals: &mut Signals) {
        signals.set(self.p_kw, fed * self.asked_kw);
        self.sums.into_iter().zip(self.rates).for_each(|(id, rate)| signals.add(id, rate * hours));
        self.left_h -= hours;
        if self.left_h <= 0.0 {
            let [ends_period, ends_day] = std::mem::take(&mut self.ends);
            if ends_period {
                self.end_period(signals);
            }
            if ends_day {
                signals.set(self.sums[0], 0.0);
            }
        }
    }
}
