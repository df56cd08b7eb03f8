//! Smart houses: an air conditioner and three appliances that wait for the off-peak price, under one cap.
//!
//! Four kinds of house stand for all, in equal numbers. Figures are per house, and time is in hours.

use std::time::Duration;

use super::{Demand, Estimator, Moment};
use crate::signals::{Declare, SignalId, Signals};
use crate::{DAY, hours};

/// For each kind of house: the hour at which its appliances are loaded, and its offset in comfort.
const KINDS: [(u64, f64); 4] = [(22, -0.5), (22, 0.5), (19, 0.0), (5, 0.0)];
/// The kWh and the kW of the dishwasher, the washer and the dryer, which run in that order.
const JOBS: [(f64, f64); 3] = [(1.4, 0.7), (1.0, 0.5), (3.6, 1.8)];
/// The target at the off-peak price. It is one more at mid-peak, and two more at the peak.
const COMFORT_DEGC: f64 = 23.0;
const KW_PER_K: f64 = 0.3;
const GAINS_KW: f64 = 2.5;
const KWH_PER_K: f64 = 3.0;
const THERMOSTAT_KW_PER_K: f64 = 3.0;
const COOLING_KW: f64 = 2.0;
const COP: f64 = 2.5;

/// Smart houses.
#[derive(Clone, Debug)]
pub struct HousesSpec {
    /// How many there are.
    pub houses: f64,
    /// The share of them that gets the cap. The rest have the highest one.
    pub capped_share: f64,
    /// The lowest and the highest cap.
    pub caps_kw: (f64, f64),
    /// What each draws before anything else.
    pub essential_kw: f64,
    /// The outdoor temperature's profile.
    pub outdoor: usize,
    /// The tariff's profile.
    pub tariff: usize,
    /// The prices up to which it is off-peak, and from which it is the peak.
    pub prices: (f64, f64),
    /// What the EMS predicts their demand with. The plant does not use it.
    pub estimator: Estimator,
    /// Whether that was fitted to other weather and prices than these houses have.
    pub is_estimator_borrowed: bool,
    /// The standard deviation of an error that is added to each prediction in a run.
    pub noise_kw: f64,
}

/// What a house lives with.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    /// The outdoor temperature.
    pub outdoor_degc: f64,
    /// 0 off-peak, 1 mid-peak and 2 at the peak.
    pub dearness: u8,
}

impl Conditions {
    /// The power that holds an average room at its target.
    pub fn holding_kw(self) -> f64 {
        (inflow_kw(self.outdoor_degc, COMFORT_DEGC + f64::from(self.dearness)) / COP).clamp(0.0, COOLING_KW)
    }
}

impl HousesSpec {
    /// For the profiles' values.
    pub fn conditions(&self, profiles: &[f64]) -> Conditions {
        // The margin is for a mean over a step, which is rounded.
        let (price, margin) = (profiles[self.tariff], 1e-9 * self.prices.1.abs());
        let dearness =
            if price <= self.prices.0 + margin { 0 } else { 1 + u8::from(price >= self.prices.1 - margin) };
        Conditions { outdoor_degc: profiles[self.outdoor], dearness }
    }
}

fn inflow_kw(outdoor_degc: f64, room_degc: f64) -> f64 {
    KW_PER_K * (outdoor_degc - room_degc) + GAINS_KW
}

#[derive(Clone, Copy, Default)]
struct House {
    room_degc: f64,
    waiting_kwh: [f64; 3],
    inflow_kw: f64,
    cooling_kw: f64,
    jobs_kw: [f64; 3],
}

impl House {
    fn kw(&self) -> f64 {
        self.cooling_kw + self.jobs_kw.iter().sum::<f64>()
    }
}

/// One house of each kind, all under one cap.
#[derive(Clone)]
pub struct Street([House; 4]);

impl Default for Street {
    fn default() -> Self {
        Self(KINDS.map(|(_, offset)| House { room_degc: COMFORT_DEGC + offset, ..House::default() }))
    }
}

impl Street {
    /// Decides what to draw in the `step` from `time`, and returns the mean of that.
    pub fn decide(&mut self, time: Duration, step: Duration, conditions: Conditions, cap_kw: f64) -> f64 {
        for (house, (hour, offset)) in self.0.iter_mut().zip(KINDS) {
            let target_degc = COMFORT_DEGC + offset + f64::from(conditions.dearness);
            house.inflow_kw = inflow_kw(conditions.outdoor_degc, house.room_degc);
            let wanted_kw = (house.inflow_kw + THERMOSTAT_KW_PER_K * (house.room_degc - target_degc)) / COP;
            house.cooling_kw = wanted_kw.min(COOLING_KW).min(cap_kw).max(0.0);

            let loadings_by = |time: Duration| {
                (time + DAY - Duration::from_secs(3600 * hour)).as_nanos().div_ceil(DAY.as_nanos())
            };
            let (loadings, mut left_kw) =
                (loadings_by(time + step) - loadings_by(time), cap_kw - house.cooling_kw);
            for ((waiting_kwh, job_kw), (kwh, rated_kw)) in
                house.waiting_kwh.iter_mut().zip(&mut house.jobs_kw).zip(JOBS)
            {
                *waiting_kwh += loadings as f64 * kwh;
                let runs = conditions.dearness == 0 && *waiting_kwh > 0.0;
                *job_kw =
                    if runs { rated_kw.min(*waiting_kwh / hours(step)).min(left_kw).max(0.0) } else { 0.0 };
                left_kw -= *job_kw;
            }
        }
        self.mean(House::kw)
    }

    /// Lets `hours` pass with the share `fed` of that.
    pub fn integrate(&mut self, fed: f64, hours: f64) {
        for house in &mut self.0 {
            house.room_degc += hours * (house.inflow_kw - COP * fed * house.cooling_kw) / KWH_PER_K;
            for (waiting_kwh, job_kw) in house.waiting_kwh.iter_mut().zip(house.jobs_kw) {
                *waiting_kwh = (*waiting_kwh - fed * job_kw * hours).max(0.0);
            }
        }
    }

    fn mean(&self, of: impl Fn(&House) -> f64) -> f64 {
        self.0.iter().map(of).sum::<f64>() / self.0.len() as f64
    }
}

pub(super) struct Houses {
    spec: HousesSpec,
    /// With the cap and without: its share of the houses, and its essential power.
    streets: [(Street, f64, f64); 2],
    p_kw: SignalId,
    house_kw: SignalId,
    most_house_kw: SignalId,
    room_degc: SignalId,
    waiting_kwh: SignalId,
    cap_kw: SignalId,
}

impl Houses {
    pub(super) fn new(spec: &HousesSpec, declare: &mut Declare) -> Self {
        Self {
            spec: spec.clone(),
            streets: [spec.capped_share, 1.0 - spec.capped_share]
                .map(|share| (Street::default(), share, 0.0)),
            p_kw: declare.output("p_kw"),
            house_kw: declare.output("house_kw"),
            most_house_kw: declare.output("most_house_kw"),
            room_degc: declare.output("room_degc"),
            waiting_kwh: declare.output("waiting_kwh"),
            cap_kw: declare.command("cap_kw", spec.caps_kw.1),
        }
    }

    fn mean(&self, of: impl Fn(&House) -> f64) -> f64 {
        self.streets.iter().map(|(street, share, _)| share * street.mean(&of)).sum()
    }

    fn asked_kw(&self) -> f64 {
        self.mean(House::kw)
            + self.streets.iter().map(|(_, share, essential_kw)| share * essential_kw).sum::<f64>()
    }
}

impl Demand for Houses {
    fn advance(&mut self, moment: &Moment, signals: &mut Signals) -> f64 {
        let (conditions, most_kw) = (self.spec.conditions(moment.profiles), self.spec.caps_kw.1);
        let caps_kw = [signals[self.cap_kw].clamp(0.0, most_kw), most_kw];
        for ((street, _, essential_kw), cap_kw) in self.streets.iter_mut().zip(caps_kw) {
            *essential_kw = self.spec.essential_kw.min(cap_kw);
            street.decide(moment.time, moment.step, conditions, cap_kw - *essential_kw);
        }
        self.asked_kw() / most_kw
    }

    fn integrate(&mut self, fed: f64, hours: f64, signals: &mut Signals) {
        self.streets.iter_mut().for_each(|street| street.0.integrate(fed, hours));
        let (capped, _, essential_kw) = &self.streets[0];
        signals.set(self.house_kw, fed * self.asked_kw());
        signals.set(self.p_kw, signals[self.house_kw] * self.spec.houses);
        signals.set(
            self.most_house_kw,
            fed * (essential_kw + capped.0.iter().map(House::kw).fold(0.0, f64::max)),
        );
        signals.set(self.room_degc, self.mean(|house| house.room_degc));
        signals.set(self.waiting_kwh, self.mean(|house| house.waiting_kwh.iter().sum()));
    }
}
