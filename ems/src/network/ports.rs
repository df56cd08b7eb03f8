//! The currents that each kind of coupling can give, per unit on its own kVA.

use gridloop_models::coupling::{CouplingSpec, InductionSpec, InverterSpec, StiffSpec};
use gridloop_models::network::Leg;
use gridloop_models::phasor::{Block, Complex, NEGATIVE, POSITIVE, ZERO};
use gridloop_models::unit::UnitSpec;

use crate::Settings;
use crate::problem::{Expr, Phases, Phasor, Problem};

/// An induction machine's load conductance stays within this, which is the stable side of pull-out
/// for any usual leakage.
const MOST_CONDUCTANCE: f64 = 2.0;

/// A unit at its bus in one step.
pub(super) struct Port<'a> {
    pub(super) problem: &'a mut Problem,
    pub(super) settings: &'a Settings,
    pub(super) v: &'a Phases,
    /// Phase a of the bus at no load.
    pub(super) v_guess: Complex,
    /// The power at the source, and where it starts from.
    pub(super) source: Expr,
    pub(super) source_guess: f64,
}

impl Port<'_> {
    /// Ties the unit's currents to its source's power, and returns them with its terminal power.
    pub(super) fn connect(mut self, unit: &UnitSpec) -> (Phases, Phasor) {
        let (current, source) = match &unit.coupling {
            // It is lossless here: its fuel curve is taken at the terminals.
            CouplingSpec::Synchronous(spec) => {
                (self.behind_impedance(&spec.machine.lossless_unbalance()), None)
            }
            CouplingSpec::Inverter(spec) => {
                self.inverter(spec, unit.kva, unit.limits_kvar.is_some() || self.settings.inverter_reactive)
            }
            CouplingSpec::Induction(spec) => self.induction(spec),
            CouplingSpec::Stiff(spec) => self.stiff(spec, unit.initial.v_pu),
        };
        let power = Phasor::power(self.v, &current);
        if let Some((low, high)) = unit.limits_kvar {
            self.problem.between(low / unit.kva, power.im.clone(), high / unit.kva);
        }
        self.problem.zero(source.unwrap_or_else(|| power.re.clone()) - &self.source);
        (current, power)
    }

    fn is_balanced(&self) -> bool {
        self.settings.network.is_balanced()
    }

    fn new_current(&mut self, turn: Complex) -> Phasor {
        self.problem.phasor(self.v_guess * turn * self.source_guess)
    }

    /// Holds each phase to the rated current. Equal phases need one row.
    fn limit(&mut self, current: &Phases, equal: bool) {
        let rows = if equal || self.is_balanced() { 1 } else { 3 };
        current.iter().take(rows).for_each(|phase| self.problem.at_most(phase.norm_sqr(), 1.0));
    }

    /// A free balanced voltage behind an impedance: any positive-sequence current, and what the
    /// bus's unbalance drives through `y_unbalance`.
    fn behind_impedance(&mut self, y_unbalance: &Block) -> Phases {
        let mut current = self.new_current(POSITIVE[0]).spread(&POSITIVE);
        for (phase, drawn) in current.iter_mut().zip(Phasor::mapped(y_unbalance, self.v)) {
            *phase = (std::mem::take(phase) - drawn).simplified();
        }
        self.limit(&current, false);
        current
    }

    fn inverter(&mut self, spec: &InverterSpec, kva: f64, is_reactive: bool) -> (Phases, Option<Expr>) {
        let free = self.settings.free_phase_currents && !self.is_balanced();
        let current = if spec.forming.is_some() {
            self.behind_impedance(&spec.unbalance_admittance())
        } else if let Some(legs) = spec.legs.as_ref().filter(|_| !self.is_balanced()) {
            return self.on_legs(spec, legs, kva, is_reactive);
        } else {
            let a = self.new_current(POSITIVE[0]);
            let current = if free {
                let b = self.new_current(POSITIVE[1]);
                let c = match spec.neutral_pu {
                    Some(_) => self.new_current(POSITIVE[2]),
                    None => Phasor::default() - a.clone() - b.clone(),
                };
                [a, b, c]
            } else {
                a.spread(&POSITIVE)
            };
            self.limit(&current, !free);
            current
        };
        if let Some(neutral_pu) = spec.neutral_pu {
            let neutral = current.iter().cloned().sum::<Phasor>().simplified();
            self.problem.at_most(neutral.norm_sqr(), neutral_pu * neutral_pu);
        }
        let power = Phasor::power(self.v, &current);
        if !is_reactive && spec.forming.is_none() {
            self.problem.zero(power.im);
        }
        let squares: Expr = current.iter().map(Phasor::norm_sqr).sum();
        let source = power.re + squares * (spec.loss.per_kva2 * kva / 3.0) + spec.loss.standby_kw / kva;
        (current, Some(source))
    }

    /// Equal power in each leg.
    fn on_legs(
        &mut self,
        spec: &InverterSpec,
        legs: &[Leg],
        kva: f64,
        is_reactive: bool,
    ) -> (Phases, Option<Expr>) {
        let reactive = f64::from(is_reactive);
        let power = Phasor {
            re: self.problem.variable(-1.0, 1.0, self.source_guess),
            im: self.problem.variable(-reactive, reactive, 0.0),
        };
        let (mut phases, mut squares) = (Phases::default(), Expr::default());
        for &leg in legs {
            // A leg's current on its own rating, and what that is in phase currents.
            let (current, share) =
                (self.problem.phasor(ZERO), 3.0 / legs.len() as f64 / leg.nominal_squared().sqrt());
            let across = &Phasor::across(self.v, leg) * Complex::from(leg.nominal_squared().sqrt().recip());
            self.problem.zero_phasor(across.times_conj(&current) - power.clone());
            self.problem.at_most(current.norm_sqr(), 1.0);
            squares += current.norm_sqr() * (1.0 / legs.len() as f64);
            Phasor::add_to_leg(&mut phases, leg, &current * Complex::from(share));
        }
        (phases, Some(power.re + squares * (spec.loss.per_kva2 * kva) + spec.loss.standby_kw / kva))
    }

    /// With `g` the conductance of the rotor's load resistor in positive sequence, that in
    /// negative sequence is `-(2 / rr + g)`.
    fn induction(&mut self, spec: &InductionSpec) -> (Phases, Option<Expr>) {
        let [a, b, c, d] = spec.abcd();
        let rr = spec.rotor.re;
        let g = self.problem.variable(-MOST_CONDUCTANCE, MOST_CONDUCTANCE, -self.source_guess);
        let (mut current, mut shaft) = (Phases::default(), Expr::default());
        for sequence in [POSITIVE, NEGATIVE].iter().take(if self.is_balanced() { 1 } else { 2 }) {
            let forward = *sequence == POSITIVE;
            let guess = if forward { -self.v_guess * self.source_guess } else { ZERO };
            let ir = self.problem.phasor(guess);
            let vr = self.problem.phasor(if forward { self.v_guess } else { ZERO });
            self.problem.zero_phasor(&vr * a + &ir * b - Phasor::component(self.v, sequence));
            self.problem.zero_phasor(if forward {
                ir.clone() - vr.times_real(&g)
            } else {
                &ir * Complex::from(rr) + vr.times_real(&(&g * rr + 2.0))
            });
            shaft -= vr.times_conj(&ir).re;
            for (phase, stator) in current.iter_mut().zip((&vr * c + &ir * d).spread(sequence)) {
                *phase = (std::mem::take(phase) - stator).simplified();
            }
        }
        self.limit(&current, false);
        (current, Some(shaft))
    }

    fn stiff(&mut self, spec: &StiffSpec, v_pu: f64) -> (Phases, Option<Expr>) {
        let (current, rows) = if self.is_balanced() {
            (self.new_current(POSITIVE[0]).spread(&POSITIVE), 1)
        } else {
            ([0, 1, 2].map(|phase| self.new_current(POSITIVE[phase])), 3)
        };
        let emf = Complex::from_polar(v_pu, spec.angle_deg.to_radians());
        let drops = Phasor::mapped(&spec.impedance(), &current);
        for (phase, drop) in drops.into_iter().enumerate().take(rows) {
            self.problem.zero_phasor(self.v[phase].clone() + drop - Phasor::from(emf * POSITIVE[phase]));
        }
        (current, None)
    }
}
