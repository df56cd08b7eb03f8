//! Leaving the grid, holding an island, rejoining, and restarting from a blackout.
//!
//! It works between plans, from measurements alone, on the breaker at the point of common coupling.

use std::time::Duration;

use gridloop_models::coupling::CouplingSpec;
use gridloop_models::source::SourceSpec;
use gridloop_models::unit::UnitSpec;
use gridloop_models::{Microgrid, SignalId, Signals};

use crate::safe_rule::MARGIN;

/// The grid counts as healthy inside these, which are IEEE 1547's limits for entering service.
const HEALTHY_PU: (f64, f64) = (0.917, 1.05);
const HEALTHY_SPEED: (f64, f64) = (59.5 / 60.0, 60.1 / 60.0);
/// A bus that stays below this voltage for this long is in a blackout, not in a fault.
const DEAD: (f64, Duration) = (0.1, Duration::from_secs(1));
const LIVE_PU: f64 = 0.9;
/// The breaker opens when its flow is below this share of the grid-forming units' rating.
const OPEN_BELOW: f64 = 0.01;
/// The time constants with which inverters and engines take up an error.
const INVERTER_S: f64 = 1.0;
const ENGINE_S: f64 = 4.0;

/// Its part of the `[ems]` table.
#[derive(Clone, Debug)]
pub struct TransitionSettings {
    /// The breaker, whose first end is towards the utility.
    pub breaker: usize,
    /// How long the grid must be healthy before the island rejoins it.
    pub reconnect_after: Duration,
    /// The time between two loads in a black start.
    pub pickup_every: Duration,
}

/// The values are those of the `ems.mode` signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GridMode {
    /// On the grid.
    Connected = 0,
    /// Bringing the flow through the breaker to zero.
    Leaving = 1,
    /// On its own, at nominal frequency.
    Islanded = 2,
    /// Drifting into step with the grid.
    Synchronising = 3,
    /// Picking up loads after a blackout.
    Restoring = 4,
}

impl GridMode {
    /// Whether plans are carried out in it.
    pub fn follows_plans(self) -> bool {
        matches!(self, Self::Connected | Self::Islanded)
    }

    /// In words.
    pub fn name(self) -> &'static str {
        ["connected", "leaving the grid", "islanded", "synchronising", "black start"][self as usize]
    }
}

/// A unit that can form the island.
struct Former {
    kw: f64,
    kva: f64,
    kw_per_speed: f64,
    run: Option<SignalId>,
    online: SignalId,
    available: SignalId,
    p_kw: SignalId,
    p_set_kw: SignalId,
    q_set_kvar: SignalId,
    v_set_pu: SignalId,
}

/// The state machine.
pub struct Supervisor {
    settings: TransitionSettings,
    nominal_hz: f64,
    slip_hz: f64,
    request: SignalId,
    close: SignalId,
    closed: SignalId,
    /// Into the microgrid: kW and kvar.
    flow: [SignalId; 2],
    /// Voltage and frequency on each side of the breaker.
    outside: [SignalId; 2],
    inside: [SignalId; 2],
    utilities_online: Vec<SignalId>,
    formers: Vec<Former>,
    /// The setpoints of the units that need a grid to follow.
    followers: Vec<SignalId>,
    /// In the order in which loads are picked up.
    shed_pct: Vec<SignalId>,
    mode: GridMode,
    /// When the grid was last unhealthy, the bus last alive, and a load last picked up or waiting for voltage.
    unhealthy_at: Duration,
    alive_at: Duration,
    picked_at: Duration,
}

impl Former {
    fn new(unit: &UnitSpec, signals: &Signals) -> Option<Self> {
        let droop = match &unit.coupling {
            CouplingSpec::Synchronous(machine) => machine.governor.droop,
            CouplingSpec::Inverter(inverter) => inverter.forming.as_ref()?.droop,
            _ => return None,
        };
        let find = |quantity: &str| signals.find(&unit.name, quantity);
        Some(Self {
            kw: unit.kw,
            kva: unit.kva,
            kw_per_speed: unit.kva / droop,
            run: find("run"),
            online: find("online")?,
            available: find("available")?,
            p_kw: find("p_kw")?,
            p_set_kw: find("p_set_kw")?,
            q_set_kvar: find("q_set_kvar")?,
            v_set_pu: find("v_set_pu")?,
        })
    }

    fn set_power(&self, p_kw: f64, signals: &mut Signals) {
        signals.set(self.p_set_kw, p_kw.clamp(if self.run.is_some() { 0.0 } else { -self.kw }, self.kw));
    }

    /// Whether an operator has taken it.
    fn is_held(&self, signals: &Signals) -> bool {
        signals.held().contains(&self.p_set_kw)
    }

    fn obeys(&self, signals: &Signals) -> bool {
        signals.flag(self.online) && !self.is_held(signals)
    }

    /// The share of an error that it takes up in one step.
    fn gain(&self, step: Duration) -> f64 {
        (step.as_secs_f64() / if self.run.is_some() { ENGINE_S } else { INVERTER_S }).min(0.5)
    }
}

impl Supervisor {
    /// Returns `None` unless the breaker is a point of common coupling.
    pub fn new(grid: &Microgrid, settings: &TransitionSettings, signals: &Signals) -> Option<Self> {
        let breaker = grid.branches.get(settings.breaker)?;
        let own = |quantity: &str| signals.find(&breaker.name, quantity);
        let side = |end: usize| {
            let bus = &grid.buses[*breaker.buses().get(end)?].name;
            Some([signals.find(bus, "v_pu")?, signals.find(bus, "f_hz")?])
        };
        let of_units = |quantity: &str, is_wanted: fn(&UnitSpec) -> bool| {
            grid.units
                .iter()
                .filter(|unit| is_wanted(unit))
                .filter_map(|unit| signals.find(&unit.name, quantity))
                .collect()
        };
        let mut loads: Vec<_> = grid.loads.iter().collect();
        loads.sort_by(|a, b| {
            b.shed_price_per_kwh
                .unwrap_or(f64::INFINITY)
                .total_cmp(&a.shed_price_per_kwh.unwrap_or(f64::INFINITY))
        });
        let mut formers: Vec<_> = grid.units.iter().filter_map(|unit| Former::new(unit, signals)).collect();
        formers.sort_by(|a, b| b.kw.total_cmp(&a.kw));
        Some(Self {
            settings: settings.clone(),
            nominal_hz: grid.frequency_hz,
            slip_hz: breaker.switch.as_ref()?.sync_check.unwrap_or_default().hz / 2.0,
            request: own("island_request")?,
            close: own("close")?,
            closed: own("closed")?,
            flow: [own("p_kw")?, own("q_kvar")?],
            outside: side(0)?,
            inside: side(1)?,
            utilities_online: of_units("online", |unit| matches!(unit.source, SourceSpec::Utility(_))),
            formers,
            followers: of_units("p_set_kw", |unit| !unit.coupling.forms_grid()),
            shed_pct: loads.iter().filter_map(|load| signals.find(&load.name, "shed_pct")).collect(),
            mode: if signals.flag(own("closed")?) { GridMode::Connected } else { GridMode::Islanded },
            unhealthy_at: Duration::ZERO,
            alive_at: Duration::ZERO,
            picked_at: Duration::ZERO,
        })
    }

    /// The command of its breaker.
    pub fn breaker(&self) -> SignalId {
        self.close
    }

    /// Where it stands.
    pub fn mode(&self) -> GridMode {
        self.mode
    }

    /// Acts before the plant step from `now`. Returns whether its mode has changed.
    pub fn tick(&mut self, now: Duration, step: Duration, signals: &mut Signals) -> bool {
        // An island can feed a dead grid through the closed breaker, so voltage alone proves nothing.
        let has_grid = self.utilities_online.iter().any(|&id| signals.flag(id));
        let is_within = |value: f64, (low, high): (f64, f64)| (low..=high).contains(&value);
        let [v_pu, f_hz] = self.outside.map(|id| signals[id]);
        if !(has_grid && is_within(v_pu, HEALTHY_PU) && is_within(f_hz / self.nominal_hz, HEALTHY_SPEED)) {
            self.unhealthy_at = now + step;
        }
        if signals[self.inside[0]] >= DEAD.0 {
            self.alive_at = now;
        }
        // An operator who has the breaker says where the microgrid is to be.
        let is_held = signals.held().contains(&self.close);
        let is_asked = if is_held { !signals.flag(self.close) } else { signals.flag(self.request) };
        let is_closed = signals.flag(self.closed);
        let may_join = !is_asked && now >= self.unhealthy_at + self.settings.reconnect_after;
        let next = match self.mode {
            GridMode::Restoring => self.restore(now, step, may_join, signals),
            _ if now >= self.alive_at + DEAD.1 => self.begin_restoring(now, signals),
            GridMode::Connected | GridMode::Leaving if !is_closed || !has_grid => {
                self.unhealthy_at = now;
                signals.set_flag(self.close, false);
                GridMode::Islanded
            }
            GridMode::Connected | GridMode::Leaving if is_asked && !is_held => self.leave(step, signals),
            GridMode::Connected | GridMode::Leaving => GridMode::Connected,
            GridMode::Islanded | GridMode::Synchronising if is_closed && signals.flag(self.close) => {
                GridMode::Connected
            }
            GridMode::Islanded | GridMode::Synchronising if may_join => {
                signals.set_flag(self.close, true);
                self.steer(f_hz + self.slip_hz, Some(v_pu), step, signals);
                GridMode::Synchronising
            }
            GridMode::Islanded | GridMode::Synchronising => {
                if self.mode == GridMode::Synchronising {
                    signals.set_flag(self.close, false);
                }
                self.steer(self.nominal_hz, None, step, signals);
                GridMode::Islanded
            }
        };
        std::mem::replace(&mut self.mode, next) != next
    }

    /// Starts engines, largest first, until the grid-forming units could carry `load_kw`.
    fn muster(&self, load_kw: f64, signals: &mut Signals) {
        let is_counted =
            |former: &&Former| signals.flag(former.available) && former.run.is_none_or(|id| signals.flag(id));
        let most_kw =
            |former: &Former| if former.is_held(signals) { signals[former.p_kw] } else { former.kw };
        let mut kw: f64 = self.formers.iter().filter(is_counted).map(most_kw).sum();
        for (former, run) in self.formers.iter().filter_map(|former| Some((former, former.run?))) {
            let is_free = signals.flag(former.available) && !former.is_held(signals) && !signals.flag(run);
            if is_free && kw <= (1.0 + MARGIN) * load_kw.max(0.0) {
                signals.set_flag(run, true);
                kw += former.kw;
            }
        }
    }

    /// Hands the flow through the breaker to the grid-forming units, and opens it when that is done.
    fn leave(&self, step: Duration, signals: &mut Signals) -> GridMode {
        let [p_kw, q_kvar] = self.flow.map(|id| signals[id]);
        self.muster(p_kw + self.formers.iter().map(|former| signals[former.p_kw]).sum::<f64>(), signals);
        let kva: f64 =
            self.formers.iter().filter(|former| former.obeys(signals)).map(|former| former.kva).sum();
        if p_kw.hypot(q_kvar) < OPEN_BELOW * kva {
            signals.set_flag(self.close, false);
        }
        for former in &self.formers {
            if former.obeys(signals) {
                let share = former.gain(step) * former.kva / kva;
                former.set_power(signals[former.p_set_kw] + share * p_kw, signals);
                let q_set_kvar = signals[former.q_set_kvar] + share * q_kvar;
                signals.set(former.q_set_kvar, q_set_kvar.clamp(-former.kva, former.kva));
            }
        }
        GridMode::Leaving
    }

    /// Secondary control, by the stores if any is online, since engines are slow.
    fn steer(&self, f_hz: f64, v_pu: Option<f64>, step: Duration, signals: &mut Signals) {
        let [own_pu, own_hz] = self.inside.map(|id| signals[id]);
        let has_store = self.formers.iter().any(|former| former.run.is_none() && former.obeys(signals));
        for former in &self.formers {
            if signals.flag(former.online) && own_pu > DEAD.0 {
                if former.run.is_none() || !has_store {
                    let short_kw = former.kw_per_speed * (f_hz - own_hz) / self.nominal_hz;
                    former.set_power(signals[former.p_set_kw] + former.gain(step) * short_kw, signals);
                }
                let v_set_pu =
                    signals[former.v_set_pu] + v_pu.map_or(0.0, |v_pu| former.gain(step) * (v_pu - own_pu));
                signals.set(former.v_set_pu, v_set_pu.clamp(0.8, 1.2));
            }
        }
    }

    fn begin_restoring(&mut self, now: Duration, signals: &mut Signals) -> GridMode {
        signals.set_flag(self.close, false);
        self.shed_pct.iter().for_each(|&id| signals.set(id, 100.0));
        self.followers.iter().for_each(|&id| signals.set(id, 0.0));
        for former in &self.formers {
            former.set_power(0.0, signals);
            signals.set(former.q_set_kvar, 0.0);
            signals.set(former.v_set_pu, 1.0);
        }
        self.picked_at = now;
        GridMode::Restoring
    }

    /// It never resets a unit's protection: what has tripped waits for the operator.
    fn restore(&mut self, now: Duration, step: Duration, may_join: bool, signals: &mut Signals) -> GridMode {
        self.muster(f64::INFINITY, signals);
        self.steer(self.nominal_hz, None, step, signals);
        if signals[self.inside[0]] < LIVE_PU {
            self.picked_at = now;
            // A dead bus needs no synchronising.
            if signals[self.inside[0]] < DEAD.0 {
                signals.set_flag(self.close, may_join);
                self.shed_pct.iter().for_each(|&id| signals.set(id, 100.0));
            }
        } else if now >= self.picked_at + self.settings.pickup_every {
            self.picked_at = now;
            match self.shed_pct.iter().find(|&&id| signals[id] > 0.0) {
                Some(&id) => signals.set(id, 0.0),
                None if signals.flag(self.closed) => return GridMode::Connected,
                None => return GridMode::Islanded,
            }
        }
        GridMode::Restoring
    }
}
