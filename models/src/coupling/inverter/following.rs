//! A grid-following inverter: a current source locked to the bus's voltage.

use super::InverterSpec;
use super::ieee1547::{Asks, Functions};
use crate::coupling::{Alarm, Coupling};
use crate::dynamics::{Angle, Bus, Dynamics, Pass, State};
use crate::flow::{Balance, Response};
use crate::phasor::{Abc, Complex, POSITIVE, ZERO, magnitude, positive, power};
use crate::unit::{Drive, Terminal, UnitSpec};

/// It gives no current below the second of these (momentary cessation). A settled current fades
/// out down to the first instead, since a power flow needs continuous equations.
pub(crate) const CESSATION_PU: (f64, f64) = (0.4, 0.5);
/// The phase-locked loop's proportional and integral gain.
pub(crate) const PLL_GAINS: (f64, f64) = (0.07, 1.0);
/// How far off nominal the loop can go.
const PLL_RANGE: f64 = 0.1;
/// The lag of the current control.
const CURRENT_LAG_S: f64 = 0.02;

pub(super) struct Following {
    spec: InverterSpec,
    kva: f64,
    nominal_hz: f64,
    drive: Drive,
    functions: Option<Functions>,
    angle: Angle,
    offset: State,
    active: State,
    reactive: State,
}

/// What it measures.
struct Sensed {
    /// The phasor that its loop locks to.
    phasor: Complex,
    /// The voltage that its currents meet.
    v_pu: f64,
}

impl Following {
    pub(super) fn new(spec: &InverterSpec, unit: &UnitSpec, nominal_hz: f64) -> Self {
        let [offset, active, reactive] =
            ["loop frequency", "active current", "reactive current"].map(State::new);
        Self {
            spec: spec.clone(),
            kva: unit.kva,
            nominal_hz,
            drive: Drive::default(),
            functions: spec.ieee1547.as_ref().map(|functions| Functions::new(functions, unit, nominal_hz)),
            angle: Angle::new("loop angle"),
            offset,
            active,
            reactive,
        }
    }

    /// The lowest, the mean and the highest voltage of its phases or legs.
    fn spread(&self, v: &Abc) -> [f64; 3] {
        let count = self.spec.legs.as_ref().map_or(3, Vec::len);
        let sizes = (0..count).map(|index| match &self.spec.legs {
            Some(legs) => (legs[index].across(v).norm_sqr() / legs[index].nominal_squared()).sqrt(),
            None => magnitude(v[index]),
        });
        sizes.fold([f64::INFINITY, 0.0, 0.0], |[low, mean, high], size| {
            [low.min(size), mean + size / count as f64, high.max(size)]
        })
    }

    fn sense(&self, v: &Abc) -> Sensed {
        match &self.spec.legs {
            Some(legs) => Sensed { phasor: legs[0].across(v), v_pu: self.spread(v)[1] },
            None => Sensed { phasor: positive(v), v_pu: magnitude(positive(v)) },
        }
    }

    /// The power that it aims for, in per unit.
    fn target(&self, v_pu: f64, asks: Option<Asks>) -> Complex {
        let Drive { setpoint, limits_kw, reading_kva, .. } = self.drive;
        let kva = reading_kva.unwrap_or_else(|| {
            let mut set_kva = Complex::new(setpoint.p_kw, setpoint.q_kvar);
            if let Some((functions, asks)) = self.functions.as_ref().zip(asks) {
                let terminal_kw = self.spec.loss.terminal_limits_kw(limits_kw, setpoint.q_kvar, v_pu);
                let earlier_kw = functions
                    .earlier_kw
                    .map_or(terminal_kw.1, |kw| self.spec.loss.terminal_kw(kw, setpoint.q_kvar, v_pu));
                set_kva = functions.shape(set_kva, terminal_kw, earlier_kw, &asks);
            }
            self.spec.follow(self.kva, set_kva, limits_kw, v_pu)
        });
        kva / self.kva
    }

    fn settled_asks(&self, v: &Abc, speed: f64) -> Option<Asks> {
        self.functions.as_ref().map(|functions| functions.asks(self.spread(v)[1], speed * self.nominal_hz))
    }

    /// Its settled current along the voltage and across it, as `ip + j iq`.
    fn settled_currents(&self, v: &Abc, v_pu: f64, balance: &Balance) -> Complex {
        if v_pu <= CESSATION_PU.0 {
            return ZERO;
        }
        let mut target = self.target(v_pu, self.settled_asks(v, balance.speed));
        if self.drive.reading_kva.is_none() && (balance.generation, balance.charging) != (1.0, 1.0) {
            // Only the part that the source drives can give way; the losses stay.
            let idle = self.spec.loss.terminal_kw(0.0, target.im * self.kva, v_pu) / self.kva;
            let share = if target.re > idle { balance.generation } else { balance.charging };
            target.re -= (1.0 - share) * (target.re - idle);
        }
        target * (((v_pu - CESSATION_PU.0) / (CESSATION_PU.1 - CESSATION_PU.0)).min(1.0) / v_pu)
    }

    /// The phase currents for `ip + j iq`: balanced along `direction`, or with equal power in each leg.
    fn phase_currents(&self, currents: Complex, direction: Complex, v: &Abc) -> Abc {
        let Some(legs) = &self.spec.legs else { return POSITIVE * (currents.conj() * direction) };
        let leg_power = currents * (self.spread(v)[1] * 3.0 / legs.len() as f64);
        let mut phases = Abc::zeros();
        for &leg in legs {
            let across = leg.across(v);
            let (low, high) = self.spec.leg_band_squared;
            let squared = across
                .norm_sqr()
                .max(low)
                .min(high)
                .max(CESSATION_PU.1 * CESSATION_PU.1 * leg.nominal_squared());
            leg.add_to(&mut phases, leg_power.conj() * across / squared);
        }
        phases
    }

    fn lock(&mut self, phasor: Complex, speed: f64, currents: Complex) {
        self.angle.set(phasor.arg());
        (self.offset.x, self.active.x, self.reactive.x) = (speed - 1.0, currents.re, currents.im);
    }
}

impl Coupling for Following {
    fn prepare(&mut self, drive: &Drive, _last: &Terminal) {
        self.drive = *drive;
    }

    fn is_ready(&self) -> bool {
        self.functions.as_ref().is_none_or(Functions::is_in_service)
    }

    fn response(&self) -> Response {
        let Drive { setpoint, limits_kw, reading_kva, .. } = self.drive;
        Response::Follows {
            kw: if reading_kva.is_some() { 0.0 } else { setpoint.p_kw.min(limits_kw.1).max(limits_kw.0) },
        }
    }

    fn current(&self, v: &Abc, _own: Complex, balance: &Balance) -> Abc {
        let Sensed { phasor, v_pu } = self.sense(v);
        self.phase_currents(self.settled_currents(v, v_pu, balance), phasor / v_pu.max(CESSATION_PU.0), v)
    }

    fn supervise(&mut self, seconds: f64, last: &Terminal) -> Option<Alarm> {
        self.functions.as_ref()?;
        let (spread, speed) =
            (self.spread(&last.v), if last.online { 1.0 + self.offset.x } else { last.speed });
        self.functions.as_mut()?.advance(seconds, spread, speed * self.nominal_hz, self.drive.limits_kw.1)
    }
}

impl Dynamics for Following {
    fn adopt(&mut self, v: &Abc, _own: Complex, balance: &Balance) {
        let Sensed { phasor, v_pu } = self.sense(v);
        self.lock(phasor, balance.speed, self.settled_currents(v, v_pu, balance));
        if let Some((asks, functions)) = self.settled_asks(v, balance.speed).zip(self.functions.as_mut()) {
            functions.lagged = asks;
        }
    }

    fn engage(&mut self, v: &Abc, speed: f64) {
        self.lock(self.sense(v).phasor, speed, ZERO);
    }

    fn norton(&self, v: &Abc) -> Abc {
        self.phase_currents(Complex::new(self.active.x, self.reactive.x), self.angle.direction, v)
    }

    fn is_linear(&self) -> bool {
        self.spec.legs.is_none()
    }

    fn integrate(&mut self, pass: &mut Pass, bus: &Bus) {
        if !bus.online {
            return;
        }
        let Sensed { phasor, v_pu } = self.sense(bus.v);
        let (mut error, mut target) = (0.0, ZERO);
        if v_pu >= CESSATION_PU.1 {
            error = (phasor * self.angle.direction.conj()).im / magnitude(phasor).max(CESSATION_PU.0);
            target = self.target(v_pu, self.functions.as_ref().map(|functions| functions.lagged)) / v_pu;
        }
        self.angle.step(pass, 1.0 + self.offset.x + PLL_GAINS.0 * error - bus.frame);
        self.offset.step_within(pass, PLL_GAINS.1 * error, 0.0, (-PLL_RANGE, PLL_RANGE));
        self.active.lag(pass, target.re, CURRENT_LAG_S);
        self.reactive.lag(pass, target.im, CURRENT_LAG_S);
    }

    fn turn(&mut self, angle: f64) {
        self.angle.turn(angle);
    }

    fn speed(&self) -> Option<f64> {
        Some(1.0 + self.offset.x)
    }

    fn drawn_pu(&self, v: &Abc, current: &Abc, _frame: f64) -> f64 {
        let squared = self.active.x * self.active.x + self.reactive.x * self.reactive.x;
        power(v, current).re
            + self.spec.loss.standby_kw / self.kva
            + self.spec.loss.per_kva2 * self.kva * squared
    }
}
