//! Appliances that follow a schedule while they are told to, and their own rule otherwise.

use std::time::Duration;

use super::{Demand, Moment};
use crate::hours;
use crate::profile::scale;
use crate::signals::{Declare, SignalId, Signals};

/// An appliance that lacks less than this share of what its own rule would have delivered is not delayed.
const ON_TIME: f64 = 1e-6;

/// An appliance.
#[derive(Clone, Debug)]
pub struct ApplianceSpec {
    /// What it is.
    pub kind: ApplianceKind,
    /// If given, plans ask only for whole numbers of this.
    pub step_kw: Option<f64>,
    /// The local controller that it shares with others, such as its home's.
    pub owner: Option<String>,
}

impl ApplianceSpec {
    /// Whether its owner has this name.
    pub fn is_of(&self, name: &str) -> bool {
        self.owner.as_ref().is_some_and(|owner| owner.trim().to_lowercase() == name.to_lowercase())
    }
}

/// The kinds of appliance.
#[derive(Clone, Debug)]
pub enum ApplianceKind {
    /// It can do with less, and does not make up for it.
    Dimmable(DimmableSpec),
    /// It needs an amount of energy within a window.
    Deferrable(DeferrableSpec),
    /// It keeps a room cool.
    Cooling(CoolingSpec),
}

/// Lamps, or any load that can be turned down.
#[derive(Clone, Debug)]
pub struct DimmableSpec {
    /// The share of its rating that it wants.
    pub profile: Option<usize>,
    /// The most of that which it gives up.
    pub most_shed: f64,
    /// The share of its rating that it never goes below.
    pub floor_profile: Option<usize>,
    /// The most that it gives up on average, as a share of what it could.
    pub mean_shed: Option<f64>,
    /// The discomfort of each kW that it gives up, squared, for an hour.
    pub price_per_kw2h: f64,
    /// That of each kWh.
    pub price_per_kwh: f64,
}

impl DimmableSpec {
    /// The least level, and the one that it wants.
    pub fn levels(&self, profiles: &[f64]) -> (f64, f64) {
        let wanted = scale(self.profile, profiles);
        let floor = self.floor_profile.map_or(0.0, |profile| profiles[profile]);
        (floor.max((1.0 - self.most_shed) * wanted).min(wanted), wanted)
    }
}

/// A vehicle's charger, a washer or a dryer. Left alone it runs flat out from the opening of its window.
#[derive(Clone, Debug)]
pub struct DeferrableSpec {
    /// When its window opens, on the profiles' clock.
    pub opens: Duration,
    /// How long it stays open.
    pub lasts: Duration,
    /// How often that repeats.
    pub every: Duration,
    /// The energy that it needs in each window, and the most that it takes.
    pub limits_kwh: (f64, f64),
    /// The worth of each kWh up to that most.
    pub price_per_kwh: f64,
    /// The price of each kWh by which it departs from its own rule.
    pub shift_profile: Option<usize>,
}

impl DeferrableSpec {
    /// How long ago its window last opened.
    pub fn since_opening(&self, time: Duration) -> Duration {
        let every = self.every.as_nanos();
        Duration::from_nanos_u128((time.as_nanos() + every - self.opens.as_nanos() % every) % every)
    }

    /// What its own rule has delivered `since` the opening.
    pub fn usual_kwh(&self, kw: f64, since: Duration) -> f64 {
        (kw * hours(since.min(self.lasts))).min(self.limits_kwh.1)
    }
}

/// An air conditioner: `tau T' = T_out - K p - T`. Left alone it holds the comfortable temperature.
#[derive(Clone, Debug)]
pub struct CoolingSpec {
    /// The outdoor temperature.
    pub outdoor: usize,
    /// `tau`.
    pub time_constant_h: f64,
    /// `K`.
    pub k_per_kw: f64,
    /// The temperature that its people like.
    pub comfort_degc: f64,
    /// Those that they put up with.
    pub limits_degc: (f64, f64),
    /// The room at the start.
    pub initial_degc: f64,
    /// The discomfort of each kelvin off, squared, for an hour.
    pub price_per_k2h: f64,
}

impl CoolingSpec {
    /// The share of the way to its steady temperature that the room goes in `hours`.
    pub fn response(&self, hours: f64) -> f64 {
        -(-hours / self.time_constant_h).exp_m1()
    }
}

/// What an appliance remembers, with its signals.
enum Memory {
    None,
    Window { since: Option<Duration>, delivered_kwh: SignalId, short_kwh: SignalId, delayed: SignalId },
    Room { outdoor_degc: f64, room_degc: SignalId },
}

pub(super) struct Appliance {
    kind: ApplianceKind,
    kw: f64,
    asked_kw: f64,
    memory: Memory,
    p_kw: SignalId,
    p_set_kw: SignalId,
    scheduled: SignalId,
}

impl Appliance {
    pub(super) fn new(spec: &ApplianceSpec, kw: f64, declare: &mut Declare) -> Self {
        Self {
            kind: spec.kind.clone(),
            kw,
            asked_kw: 0.0,
            p_kw: declare.output("p_kw"),
            memory: match &spec.kind {
                ApplianceKind::Dimmable(_) => Memory::None,
                ApplianceKind::Deferrable(_) => Memory::Window {
                    since: None,
                    delivered_kwh: declare.output("delivered_kwh"),
                    short_kwh: declare.output("short_kwh"),
                    delayed: declare.output("delayed"),
                },
                ApplianceKind::Cooling(spec) => Memory::Room {
                    outdoor_degc: 0.0,
                    room_degc: declare.state("room_degc", spec.initial_degc),
                },
            },
            p_set_kw: declare.command("p_set_kw", 0.0),
            scheduled: declare.command("scheduled", 0.0),
        }
    }
}

impl Demand for Appliance {
    fn advance(&mut self, moment: &Moment, signals: &mut Signals) -> f64 {
        let set_kw = signals.flag(self.scheduled).then(|| signals[self.p_set_kw]);
        // The state at the start is found with a step of no length.
        let step = moment.step.max(Duration::from_nanos(1));
        self.asked_kw = match (&self.kind, &mut self.memory) {
            (ApplianceKind::Dimmable(spec), _) => {
                let (floor, wanted) = spec.levels(moment.profiles);
                set_kw.unwrap_or(f64::INFINITY).min(wanted * self.kw).max(floor * self.kw)
            }
            (
                ApplianceKind::Deferrable(spec),
                Memory::Window { since: last, delivered_kwh, short_kwh, delayed },
            ) => {
                let since = spec.since_opening(moment.time);
                match last.replace(since) {
                    None => signals.set(*delivered_kwh, spec.usual_kwh(self.kw, since)),
                    Some(last) if since < last => {
                        [*delivered_kwh, *delayed].into_iter().for_each(|id| signals.set(id, 0.0))
                    }
                    Some(_) => {}
                }
                let open = spec.lasts.saturating_sub(since).min(step);
                let room_kw = (spec.limits_kwh.1 - signals[*delivered_kwh]).max(0.0) / hours(step);
                let kw = (set_kw.unwrap_or(self.kw).clamp(0.0, self.kw) * open.div_duration_f64(step))
                    .min(room_kw);
                if signals[*delivered_kwh] + kw * hours(step)
                    < (1.0 - ON_TIME) * spec.usual_kwh(self.kw, since + moment.step)
                {
                    signals.set_flag(*delayed, true);
                }
                if since < spec.lasts && since + moment.step >= spec.lasts {
                    signals.set(
                        *short_kwh,
                        (spec.limits_kwh.0 - signals[*delivered_kwh] - kw * hours(step)).max(0.0),
                    );
                }
                kw
            }
            (ApplianceKind::Cooling(spec), Memory::Room { outdoor_degc, room_degc }) => {
                *outdoor_degc = moment.profiles[spec.outdoor];
                let room = signals[*room_degc];
                let steady = room + (spec.comfort_degc - room) / spec.response(hours(step));
                set_kw.unwrap_or((*outdoor_degc - steady) / spec.k_per_kw).clamp(0.0, self.kw)
            }
            _ => 0.0,
        };
        self.asked_kw / self.kw
    }

    fn integrate(&mut self, fed: f64, hours: f64, signals: &mut Signals) {
        let kw = fed * self.asked_kw;
        signals.set(self.p_kw, kw);
        match (&self.kind, &self.memory) {
            (_, &Memory::Window { delivered_kwh, .. }) => signals.add(delivered_kwh, kw * hours),
            (ApplianceKind::Cooling(spec), &Memory::Room { outdoor_degc, room_degc }) => {
                let (room, steady) = (signals[room_degc], outdoor_degc - spec.k_per_kw * kw);
                signals.set(room_degc, room + spec.response(hours) * (steady - room));
            }
            _ => {}
        }
    }
}
