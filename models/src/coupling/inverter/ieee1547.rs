//! Support functions and trips, modelled on IEEE 1547-2018 (categories B and III).
//!
//! Real power is per unit on the unit's kW, and reactive power on its kVA.

use std::f64::consts::LN_10;

use crate::coupling::Alarm;
use crate::phasor::Complex;
use crate::unit::UnitSpec;

/// Below this voltage there is no frequency to trip on.
const FREQUENCY_NEEDS_PU: f64 = 0.5;

/// Straight lines through points of rising first value, and level beyond them.
#[derive(Clone, Debug)]
pub struct Curve(pub Vec<(f64, f64)>);

impl Curve {
    pub(crate) fn at(&self, x: f64) -> f64 {
        let points = &self.0;
        let next = points.partition_point(|point| point.0 <= x);
        let ((x0, y0), (x1, y1)) = (points[next.saturating_sub(1)], points[next.min(points.len() - 1)]);
        if x1 > x0 { y0 + (y1 - y0) * (x - x0) / (x1 - x0) } else { y0 }
    }
}

/// How reactive power is chosen.
#[derive(Clone, Debug)]
pub enum Reactive {
    /// By the setpoint.
    Setpoint,
    /// By a power factor; negative absorbs.
    PowerFactor(f64),
    /// By the mean phase voltage.
    VoltVar(Curve),
    /// By the real power.
    WattVar(Curve),
}

/// What a trip watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TripQuantity {
    /// The highest phase voltage, in per unit.
    OverVoltage,
    /// The lowest phase voltage.
    UnderVoltage,
    /// Frequency, in hertz.
    OverFrequency,
    /// Frequency.
    UnderFrequency,
}

/// One trip setting.
#[derive(Clone, Copy, Debug)]
pub struct TripLevel {
    /// What it watches.
    pub quantity: TripQuantity,
    /// The level that must be passed.
    pub level: f64,
    /// For how long.
    pub seconds: f64,
}

/// The settings. A response time is the time to 90 % of a change.
#[derive(Clone, Debug)]
pub struct Ieee1547Spec {
    /// How reactive power is chosen.
    pub reactive: Reactive,
    /// The response time of volt-var.
    pub volt_var_s: f64,
    /// The most real power at each mean phase voltage.
    pub volt_watt: Option<Curve>,
    /// Its response time.
    pub volt_watt_s: f64,
    /// How far off nominal the frequency may be before the power answers.
    pub deadband_hz: f64,
    /// The change in frequency, in per unit, that moves the power by its rating.
    pub droop: f64,
    /// Its response time.
    pub droop_s: f64,
    /// The trips.
    pub trips: Vec<TripLevel>,
    /// The voltages within which it returns.
    pub return_pu: (f64, f64),
    /// The frequencies within which it returns.
    pub return_hz: (f64, f64),
    /// How long both must hold.
    pub return_s: f64,
    /// How long it then takes to full power.
    pub ramp_s: f64,
}

/// What the functions ask for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Asks {
    q: f64,
    most_p: f64,
    extra_p: f64,
}

pub(super) struct Functions {
    spec: Ieee1547Spec,
    rated_kw: f64,
    kva: f64,
    nominal_hz: f64,
    /// The asks after their response times.
    pub(super) lagged: Asks,
    /// What the source offered before the frequency left its deadband. The setpoint is not held
    /// with it, or an island that sits off nominal could never be dispatched.
    pub(super) earlier_kw: Option<f64>,
    timers_s: Vec<f64>,
    /// While it is out of service: how long the grid has been fit to return to.
    waited_s: Option<f64>,
    /// The share of its rating that it has ramped back to.
    ramp: f64,
}

impl Functions {
    pub(super) fn new(spec: &Ieee1547Spec, unit: &UnitSpec, nominal_hz: f64) -> Self {
        Self {
            spec: spec.clone(),
            rated_kw: unit.kw,
            kva: unit.kva,
            nominal_hz,
            lagged: Asks { q: 0.0, most_p: 1.0, extra_p: 0.0 },
            earlier_kw: None,
            timers_s: vec![0.0; spec.trips.len()],
            waited_s: None,
            ramp: 1.0,
        }
    }

    pub(super) fn is_in_service(&self) -> bool {
        self.waited_s.is_none()
    }

    pub(super) fn asks(&self, v_pu: f64, f_hz: f64) -> Asks {
        let spec = &self.spec;
        let off_hz = f_hz - self.nominal_hz;
        Asks {
            q: if let Reactive::VoltVar(curve) = &spec.reactive { curve.at(v_pu) } else { 0.0 },
            most_p: spec.volt_watt.as_ref().map_or(1.0, |curve| curve.at(v_pu)),
            extra_p: -(off_hz - off_hz.clamp(-spec.deadband_hz, spec.deadband_hz))
                / (self.nominal_hz * spec.droop),
        }
    }

    /// The setpoint as the functions change it, within the source's `limits_kw`. Droop starts from
    /// no more than `earlier_kw`. Both are at the terminals.
    pub(super) fn shape(
        &self,
        set_kva: Complex,
        limits_kw: (f64, f64),
        earlier_kw: f64,
        asks: &Asks,
    ) -> Complex {
        let within = |kw: f64| kw.min(limits_kw.1).max(limits_kw.0);
        let drooped_kw = set_kva.re.min(earlier_kw).max(limits_kw.0) + asks.extra_p * self.rated_kw;
        let ramp_kw = if self.ramp < 1.0 { self.ramp * self.rated_kw } else { f64::INFINITY };
        let p_kw = within(drooped_kw.min(asks.most_p * self.rated_kw).clamp(-ramp_kw, ramp_kw));
        let q_kvar = match &self.spec.reactive {
            Reactive::Setpoint => set_kva.im,
            Reactive::PowerFactor(pf) => p_kw * (1.0 - pf * pf).sqrt() / pf,
            Reactive::VoltVar(_) => asks.q * self.kva,
            Reactive::WattVar(curve) => curve.at(p_kw / self.rated_kw) * self.kva,
        };
        Complex::new(p_kw, q_kvar)
    }

    /// Lets `seconds` pass at the lowest, mean and highest voltage given.
    pub(super) fn advance(
        &mut self,
        seconds: f64,
        [low, mean, high]: [f64; 3],
        f_hz: f64,
        offered_kw: f64,
    ) -> Option<Alarm> {
        let f_hz = if mean > FREQUENCY_NEEDS_PU { f_hz } else { self.nominal_hz };
        let (spec, asks) = (&self.spec, self.asks(mean, f_hz));
        let follow = |lagged: &mut f64, asked: f64, response_s: f64| {
            *lagged = asked + (*lagged - asked) * (-LN_10 * seconds / response_s).exp()
        };
        follow(&mut self.lagged.q, asks.q, spec.volt_var_s);
        follow(&mut self.lagged.most_p, asks.most_p, spec.volt_watt_s);
        follow(&mut self.lagged.extra_p, asks.extra_p, spec.droop_s);
        self.earlier_kw = (asks.extra_p != 0.0).then(|| self.earlier_kw.unwrap_or(offered_kw));

        if let Some(waited_s) = self.waited_s {
            let is_fit = low >= spec.return_pu.0
                && high <= spec.return_pu.1
                && (spec.return_hz.0..=spec.return_hz.1).contains(&f_hz);
            let waited_s = if is_fit { waited_s + seconds } else { 0.0 };
            self.waited_s = (!is_fit || !has_passed(waited_s, spec.return_s)).then_some(waited_s);
            return self.is_in_service().then_some(Alarm::Returns);
        }
        self.ramp = (self.ramp + seconds / spec.ramp_s.max(1e-9)).min(1.0);
        let mut cause = None;
        for (trip, timer_s) in spec.trips.iter().zip(&mut self.timers_s) {
            let (is_beyond, name) = match trip.quantity {
                TripQuantity::OverVoltage => (high > trip.level, "over-voltage"),
                TripQuantity::UnderVoltage => (low < trip.level, "under-voltage"),
                TripQuantity::OverFrequency => (f_hz > trip.level, "over-frequency"),
                TripQuantity::UnderFrequency => (f_hz < trip.level, "under-frequency"),
            };
            *timer_s = if is_beyond { *timer_s + seconds } else { 0.0 };
            cause = cause.or((is_beyond && has_passed(*timer_s, trip.seconds)).then_some(name));
        }
        if cause.is_some() {
            self.timers_s.fill(0.0);
            (self.waited_s, self.ramp) = (Some(0.0), 0.0);
        }
        cause.map(Alarm::Leaves)
    }
}

/// Allows for the rounding in a sum of steps.
fn has_passed(timer_s: f64, setting_s: f64) -> bool {
    timer_s > setting_s - 1e-6
}
