//! How each kind of coupling shares its power among the phases of the linear network.

use gridloop_models::coupling::{CouplingSpec, StiffSpec};
use gridloop_models::network::Leg;
use gridloop_models::phasor::{Abc, Block, Complex, J, POSITIVE, ZERO};
use gridloop_models::unit::UnitSpec;

use crate::problem::{Expr, Phases, Phasor, Problem, UNBOUNDED};
use crate::stage::{Inputs, UnitTerms};

/// A stopped machine lets the unbalance be what would drive this many times its rating.
const RELEASE: f64 = 10.0;

/// Adds a leg's power to its phases.
pub(super) fn spread(phases: &mut Phases, nominal: &Abc, leg: Leg, power: &Phasor) {
    let low = leg.back.map_or(ZERO, |back| nominal[back]);
    for (phase, v) in [(leg.phase, nominal[leg.phase])].into_iter().chain(leg.back.map(|back| (back, -low))) {
        phases[phase] += power * (v / (nominal[leg.phase] - low));
    }
}

/// A unit at its bus in one step.
pub(super) struct LinearPort<'a> {
    pub(super) problem: &'a mut Problem,
    pub(super) inputs: &'a Inputs<'a>,
    pub(super) terms: &'a UnitTerms,
    pub(super) deviations: &'a Phases,
    pub(super) nominal: Abc,
    pub(super) is_balanced: bool,
}

impl LinearPort<'_> {
    /// Returns its power into each phase.
    pub(super) fn connect(mut self, unit: &UnitSpec) -> Phases {
        let total = Phasor { re: self.terms.power.clone(), im: self.reactive(unit) };
        let (y1, y_unbalance) = match &unit.coupling {
            CouplingSpec::Stiff(spec) => return self.stiff(spec, unit, total),
            CouplingSpec::Synchronous(spec) => {
                ((J * spec.machine.xd).inv(), spec.machine.lossless_unbalance())
            }
            CouplingSpec::Inverter(spec) => match (&spec.forming, &spec.legs) {
                (Some(_), _) => (ZERO, spec.unbalance_admittance()),
                (None, Some(legs)) => {
                    let (mut phases, each) =
                        (Phases::default(), &total * Complex::from(1.0 / legs.len() as f64));
                    legs.iter().for_each(|&leg| spread(&mut phases, &self.nominal, leg, &each));
                    return phases;
                }
                (None, None) => (ZERO, Block::zeros()),
            },
            CouplingSpec::Induction(_) => (ZERO, Block::zeros()),
        };
        let third = &total * Complex::from(1.0 / 3.0);
        if self.is_balanced || !unit.coupling.forms_grid() {
            return [(); 3].map(|()| third.clone());
        }
        let [a, b] =
            [0, 1].map(|phase| self.unbalance(phase, y1, &y_unbalance, unit.kva / self.inputs.base_kw / 3.0));
        [third.clone() + a.clone(), third.clone() + b.clone(), third - a - b]
    }

    fn reactive(&mut self, unit: &UnitSpec) -> Expr {
        let (on, base_kw) = (&self.terms.on, self.inputs.base_kw);
        let spare_kvar = (unit.kva * unit.kva - unit.kw * unit.kw).max(0.0).sqrt();
        let usual = match &unit.coupling {
            CouplingSpec::Induction(spec) => {
                // Its magnetising current, and its leakage as at full load.
                let leakage = (spec.stator.im + spec.rotor.im) * (unit.kw / unit.kva).powi(2);
                return on * (-(spec.xm.recip() + leakage) * unit.kva / base_kw);
            }
            CouplingSpec::Stiff(_) if unit.limits_kvar.is_none() => {
                return self.problem.variable(-UNBOUNDED, UNBOUNDED, 0.0);
            }
            CouplingSpec::Inverter(spec)
                if spec.forming.is_none() && !self.inputs.settings.inverter_reactive =>
            {
                (0.0, 0.0)
            }
            _ => (-spare_kvar, spare_kvar),
        };
        let (low, high) = unit.limits_kvar.unwrap_or(usual);
        if (low, high) == (0.0, 0.0) {
            Expr::default()
        } else {
            self.problem.switched(on, (low / base_kw, high / base_kw), 0.0)
        }
    }

    /// What one phase gives beyond a third, for a balanced voltage behind an impedance:
    /// `-(conj(y1) e + conj(Y e))`, with `e` the deviations less their mean. It is nothing while the unit is off.
    /// The first term is a machine's only, and comes of freezing the voltage that multiplies its large EMF.
    fn unbalance(&mut self, phase: usize, y1: Complex, y: &Block, rated: f64) -> Phasor {
        let mean = &self.deviations.iter().cloned().sum::<Phasor>() * Complex::from(1.0 / 3.0);
        let turned =
            |other: usize| &self.deviations[other] * (y[(phase, other)] * POSITIVE[other] / POSITIVE[phase]);
        let driven =
            &(self.deviations[phase].clone() - mean) * y1.conj() + (0..3).map(turned).sum::<Phasor>().conj();
        let Phasor { re, im } = &driven * Complex::from(-rated);
        let on = &self.terms.on;
        let [re, im] = [re, im].map(|running| {
            if let Some(on) = on.as_constant() {
                return running * on;
            }
            let actual = self.problem.switched(on, (-rated, rated), 0.0);
            for sign in [1.0, -1.0] {
                self.problem.at_most((&actual - &running) * sign + on * (RELEASE * rated), RELEASE * rated);
            }
            actual
        });
        Phasor { re, im }
    }

    /// `1 + d = E - Z conj(S)` in each phase.
    fn stiff(&mut self, spec: &StiffSpec, unit: &UnitSpec, total: Phasor) -> Phases {
        let phases: Vec<usize> = (0..3).filter(|&phase| self.nominal[phase] != ZERO).collect();
        let mut powers = Phases::default();
        for &phase in &phases {
            powers[phase] =
                if self.is_balanced { &total * Complex::from(1.0 / 3.0) } else { self.problem.phasor(ZERO) };
        }
        if !self.is_balanced {
            self.problem.zero_phasor(powers.iter().cloned().sum::<Phasor>() - total);
        }
        let (z, to_own) = (spec.impedance(), 3.0 * self.inputs.base_kw / unit.kva);
        for &phase in phases.iter().take(if self.is_balanced { 1 } else { 3 }) {
            let drop = |other: &usize| {
                &powers[*other].conj() * (z[(phase, *other)] * POSITIVE[*other] / POSITIVE[phase] * to_own)
            };
            let rise = Phasor::from(Complex::from(unit.initial.v_pu - 1.0));
            self.problem
                .zero_phasor(self.deviations[phase].clone() + phases.iter().map(drop).sum::<Phasor>() - rise);
        }
        powers
    }
}
