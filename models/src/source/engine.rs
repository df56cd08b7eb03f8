//! An engine or microturbine: its start and stop sequence, its ramps and its fuel.

use std::time::Duration;

use super::{Duty, FuelCurve, Source, Spin, Surroundings, Tank};
use crate::coupling::CouplingSpec;
use crate::signals::{Declare, SignalId, Signals};
use crate::thermal::{Derating, Fit};
use crate::unit::{Setpoint, Terminal, UnitSpec};
use crate::{Microgrid, Totals};

/// An unloading unit opens its breaker below this share of its rating.
const OPEN_BELOW_PU: f64 = 0.05;

/// A machine that has not come into step by then trips.
const SYNC_LIMIT: Duration = Duration::from_secs(60);

/// An engine. Its minimum power, times and ramp bind the EMS only; the plant has the delays.
#[derive(Clone, Debug)]
pub struct EngineSpec {
    /// What it burns, if that is counted.
    pub fuel: Option<usize>,
    /// How much it burns.
    pub curve: FuelCurve,
    /// The tonnes that it emits, as CO2, with those of its fuel.
    pub emissions: FuelCurve,
    /// It also emits the most of these straight lines: tonnes for each hour, and for each kWh.
    pub emission_lines: Vec<(f64, f64)>,
    /// What lowers its power in the heat.
    pub derating: Derating,
    /// Whether a plan must run it whenever it can.
    pub must_run: bool,
    /// The most reserve that a plan counts on it for.
    pub most_reserve_kw: f64,
    /// What a plan pays to hold a kW of that for an hour.
    pub reserve_price_per_kwh: f64,
    /// The least power at which a plan runs it.
    pub min_kw: f64,
    /// The fastest change between a plan's steps.
    pub ramp_kw_per_min: f64,
    /// The least time from a start to a stop, short of an emergency.
    pub min_up: Duration,
    /// The least time from a stop to a start, short of an emergency.
    pub min_down: Duration,
    /// Whether a plan may leave it to form the grid alone.
    pub can_lead: bool,
    /// From the start command to rated speed.
    pub start_time: Duration,
    /// From rated speed to closing the breaker, where synchronising is not simulated.
    pub sync_time: Duration,
    /// Idling after the breaker opens.
    pub cool_time: Duration,
    /// How fast its setpoints move, in per unit of its ratings.
    pub slew_pu_per_s: f64,
    /// Whether it is online at the start.
    pub initially_on: bool,
    /// How long it has been on or off at the start.
    pub initially_for: Duration,
}

impl EngineSpec {
    /// From the start command to closing the breaker.
    pub fn lead_time(&self) -> Duration {
        self.start_time + self.sync_time
    }

    /// The price of one unit of its fuel.
    pub fn fuel_price(&self, grid: &Microgrid) -> f64 {
        self.fuel.map_or(0.0, |fuel| grid.fuels[fuel].price)
    }
}

/// The values are those of the `state` signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Off = 0,
    Starting = 1,
    Synchronising = 2,
    Online = 3,
    Unloading = 4,
    Cooling = 5,
    Tripped = 6,
}

struct EngineSignals {
    run: SignalId,
    isochronous: Option<SignalId>,
    on: SignalId,
    state: SignalId,
    switched_at_s: SignalId,
    fuel_used: SignalId,
    available_kw: Option<SignalId>,
}

pub(super) struct Engine {
    spec: EngineSpec,
    rated_kw: f64,
    /// The share of that which the heat leaves.
    ceiling: f64,
    kva: f64,
    /// The governor's stiffness; zero behind an inverter.
    kw_per_speed: f64,
    fuel_price: f64,
    isochronous: bool,
    state: State,
    time_in_state: Duration,
    /// The setpoints after the ramps.
    ramped: Setpoint,
    switched_at_s: f64,
    fuel_used: f64,
    signals: EngineSignals,
}

impl Engine {
    pub(super) fn new(spec: &EngineSpec, unit: &UnitSpec, grid: &Microgrid, declare: &mut Declare) -> Self {
        let governor = if let CouplingSpec::Synchronous(genset) = &unit.coupling {
            Some(&genset.governor)
        } else {
            None
        };
        Self {
            spec: spec.clone(),
            rated_kw: unit.kw,
            ceiling: 1.0,
            kva: unit.kva,
            kw_per_speed: governor.map_or(0.0, |governor| unit.kva / governor.droop),
            isochronous: false,
            fuel_price: spec.fuel_price(grid),
            state: if spec.initially_on { State::Online } else { State::Off },
            time_in_state: Duration::ZERO,
            ramped: unit.initial,
            switched_at_s: -spec.initially_for.as_secs_f64(),
            fuel_used: 0.0,
            signals: EngineSignals {
                run: declare.command("run", spec.initially_on.into()),
                isochronous: governor
                    .map(|governor| declare.command("isochronous", governor.isochronous.into())),
                on: declare.output("on"),
                state: declare.output("state"),
                switched_at_s: declare.output("switched_at_s"),
                fuel_used: declare.output("fuel_used"),
                available_kw: spec.derating.0.map(|_| declare.output("available_kw")),
            },
        }
    }

    fn is_on(&self) -> bool {
        matches!(self.state, State::Starting | State::Synchronising | State::Online)
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.time_in_state = Duration::ZERO;
    }

    /// `of` reads an amount from either curve.
    fn burn(&mut self, of: impl Fn(&FuelCurve) -> f64, totals: &mut Totals) {
        let amount = of(&self.spec.curve);
        totals.emissions_t += of(&self.spec.emissions).max(0.0);
        self.fuel_used += amount;
        totals.cost += amount * self.fuel_price;
        if let Some(fuel) = self.spec.fuel {
            totals.fuel[fuel] += amount;
        }
    }

    /// Acts on a `run` command that differs from what the engine is doing.
    fn switch(&mut self, around: &Surroundings, totals: &mut Totals) {
        let (next, of): (State, fn(&FuelCurve) -> f64) = match self.state {
            State::Off => (State::Starting, |curve| curve.start),
            State::Cooling => (State::Synchronising, |curve| curve.start),
            State::Unloading => (State::Online, |_| 0.0),
            State::Starting | State::Synchronising => (State::Cooling, |curve| curve.stop),
            State::Tripped => return,
            State::Online if around.relief_coming => return,
            State::Online => (State::Unloading, |curve| curve.stop),
        };
        self.enter(next);
        self.burn(of, totals);
        self.switched_at_s = around.now.as_secs_f64();
    }

    /// A trip opens the breaker at once, from any state, and a reset leaves the engine off.
    fn obey_trip(&mut self, around: &Surroundings) {
        if around.tripped != (self.state == State::Tripped) {
            if self.is_on() {
                self.switched_at_s = around.now.as_secs_f64();
            }
            self.enter(if around.tripped { State::Tripped } else { State::Off });
        }
    }

    /// Passes through the timed states, and returns the part of the step that is left.
    fn run_timers(&mut self, around: &Surroundings, last: &Terminal) -> Duration {
        let mut left = around.step;
        // Of two machines that find their bus dead, only the first may close on to it.
        let is_too_late = last.speed == 0.0 && around.formed;
        loop {
            let (length, next) = match (self.state, last.in_step) {
                (State::Starting, _) => (self.spec.start_time, State::Synchronising),
                (State::Synchronising, None) => (self.spec.sync_time, State::Online),
                (State::Synchronising, Some(true)) if !is_too_late => (Duration::ZERO, State::Online),
                (State::Synchronising, Some(_)) => (Duration::MAX, State::Online),
                (State::Cooling, _) => (self.spec.cool_time, State::Off),
                (State::Off | State::Online | State::Unloading | State::Tripped, _) => return left,
            };
            let Some(after) = left.checked_sub(length.saturating_sub(self.time_in_state)) else {
                self.time_in_state += left;
                return Duration::ZERO;
            };
            left = after;
            self.enter(next);
            if next == State::Online {
                let v_pu = if last.speed == 0.0 { 1.0 } else { last.v_pu };
                self.ramped = Setpoint { p_kw: self.bumpless_kw(last), q_kvar: 0.0, v_pu };
            }
        }
    }

    /// The power setpoint with which droop gives the present power at the present frequency.
    fn bumpless_kw(&self, last: &Terminal) -> f64 {
        if last.speed == 0.0 { 0.0 } else { last.kva.re + (last.speed - 1.0) * self.kw_per_speed }
    }

    /// Voltage and reactive power arrive together, since the exciter's reference holds their sum.
    fn ramp(&mut self, to: Setpoint, time: Duration) {
        let (from, most_pu) = (self.ramped, self.spec.slew_pu_per_s * time.as_secs_f64());
        let towards = |from: f64, to: f64, far_pu: f64| {
            if far_pu <= most_pu { to } else { from + (to - from) * most_pu / far_pu }
        };
        let reactive_pu = ((to.q_kvar - from.q_kvar) / self.kva).abs().max((to.v_pu - from.v_pu).abs());
        self.ramped = Setpoint {
            p_kw: towards(from.p_kw, to.p_kw, (to.p_kw - from.p_kw).abs() / self.rated_kw),
            q_kvar: towards(from.q_kvar, to.q_kvar, reactive_pu),
            v_pu: towards(from.v_pu, to.v_pu, reactive_pu),
        };
    }
}

impl Source for Engine {
    fn steer(
        &mut self,
        asked: Setpoint,
        signals: &Signals,
        around: &Surroundings,
        last: &Terminal,
        totals: &mut Totals,
    ) -> Setpoint {
        self.ceiling = self.spec.derating.share(Fit::Engine, around.profiles);
        let most_kw = self.spec.derating.0.map_or(f64::INFINITY, |_| self.ceiling * self.rated_kw);
        let asked = Setpoint { p_kw: asked.p_kw.min(most_kw), ..asked };
        self.obey_trip(around);
        if signals.flag(self.signals.run) != self.is_on() {
            self.switch(around, totals);
        }
        // It starts on its setpoint, which a profile may have scaled.
        if around.step.is_zero() && self.state == State::Online {
            self.ramped = asked;
        }
        let left = self.run_timers(around, last);
        let isochronous =
            self.state == State::Online && self.signals.isochronous.is_some_and(|id| signals.flag(id));
        if std::mem::replace(&mut self.isochronous, isochronous) && !isochronous {
            self.ramped.p_kw = self.bumpless_kw(last);
        }
        if self.state == State::Online {
            self.ramp(Setpoint { p_kw: asked.p_kw.clamp(0.0, self.kva), ..asked }, left);
        } else if self.state == State::Unloading {
            self.ramp(Setpoint { p_kw: 0.0, q_kvar: 0.0, ..self.ramped }, left);
            if last.kva.re < OPEN_BELOW_PU * self.rated_kw || self.ramped.p_kw <= 0.0 {
                self.enter(State::Cooling);
            }
        }
        self.ramped
    }

    fn duty(&self) -> Duty {
        let spin = match self.state {
            State::Off | State::Tripped => Spin::Idle(0.0),
            State::Starting => Spin::Idle(
                self.time_in_state.div_duration_f64(self.spec.start_time.max(Duration::from_nanos(1))),
            ),
            State::Cooling => Spin::Idle(1.0),
            State::Synchronising => Spin::Synchronising,
            State::Online | State::Unloading => Spin::Loaded,
        };
        Duty { spin, isochronous: self.isochronous, ceiling: self.ceiling, ..Duty::default() }
    }

    fn fault(&self) -> Option<&'static str> {
        let is_late = self.time_in_state >= SYNC_LIMIT.max(self.spec.sync_time);
        (self.state == State::Synchronising && is_late).then_some("60 s without coming into step")
    }

    fn is_coming(&self, signals: &Signals) -> bool {
        signals.flag(self.signals.run) && !matches!(self.state, State::Online | State::Unloading)
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        matches!(self.state, State::Online | State::Unloading).then_some((0.0, self.ceiling * self.rated_kw))
    }

    fn integrate(&mut self, kw: f64, hours: f64, totals: &mut Totals) {
        if !matches!(self.state, State::Off | State::Tripped) {
            self.burn(|curve| curve.per_hour(kw.max(0.0)) * hours, totals);
            let lines = self.spec.emission_lines.iter().map(|(per_h, per_kwh)| per_h + per_kwh * kw.max(0.0));
            totals.emissions_t += lines.fold(0.0, f64::max) * hours;
        }
    }

    fn publish(&self, signals: &mut Signals) {
        let ids = &self.signals;
        signals.set_flag(ids.on, self.is_on());
        signals.set(ids.state, f64::from(self.state as u8));
        signals.set(ids.switched_at_s, self.switched_at_s);
        signals.set(ids.fuel_used, self.fuel_used);
        ids.available_kw.inspect(|&id| signals.set(id, self.ceiling * self.rated_kw));
    }
}
