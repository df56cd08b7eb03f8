//! What the assets put into each bus of the cone model: powers, without any model of their couplings.

use gridloop_models::coupling::CouplingSpec;

use crate::PlanStep;
use crate::problem::{Expr, Phasor, UNBOUNDED};
use crate::stage::Stage;

pub(crate) struct Injections {
    /// By step and bus.
    pub(crate) powers: Vec<Vec<Phasor>>,
    /// By step and unit.
    reactive: Vec<Vec<Expr>>,
}

impl Injections {
    pub(crate) fn add(stage: &mut Stage) -> Self {
        let (grid, steps) = (stage.inputs.grid, stage.steps.len());
        let step = |step: usize| {
            let mut powers = vec![Phasor::default(); grid.buses.len()];
            let reactive: Vec<Expr> =
                (0..grid.units.len()).map(|unit| unit_reactive(stage, unit, step)).collect();
            for ((unit, terms), reactive) in grid.units.iter().zip(&stage.steps[step].units).zip(&reactive) {
                powers[unit.bus].re += &terms.power;
                powers[unit.bus].im += reactive;
            }
            for (index, load) in grid.loads.iter().enumerate() {
                let (rated, terms) =
                    (stage.inputs.load_kva(index, step) / stage.inputs.base_kw, &stage.steps[step]);
                let kept = &terms.levels[index] - &terms.shed[index];
                let range = load.driver.and_then(|driver| terms.demands[driver].range);
                let free = range.filter(|_| stage.inputs.settings.free_load_reactive && rated.im != 0.0);
                powers[load.bus].re -= &kept * rated.re;
                powers[load.bus].im -=
                    free.map_or(kept, |(low, high)| stage.problem.variable(low, high, high)) * rated.im;
            }
            (powers, reactive)
        };
        let (powers, reactive) = (0..steps).map(step).unzip();
        Self { powers, reactive }
    }

    pub(crate) fn read(&self, base_kw: f64, x: &[f64], plan: &mut [PlanStep]) {
        for (step, reactive) in plan.iter_mut().zip(&self.reactive) {
            step.units
                .iter_mut()
                .zip(reactive)
                .for_each(|(unit, own)| unit.terminal.q_kvar = own.value(x) * base_kw);
        }
    }
}

/// Within its own limits, and with the real power within its rating.
fn unit_reactive(stage: &mut Stage, index: usize, step: usize) -> Expr {
    let (inputs, terms) = (stage.inputs, &stage.steps[step].units[index]);
    let unit = &inputs.grid.units[index];
    let (kva, is_free) = match &unit.coupling {
        CouplingSpec::Stiff(_) => (inputs.forecast.limit(step).kva, true),
        CouplingSpec::Synchronous(_) => (unit.kva, true),
        CouplingSpec::Inverter(spec) => {
            (unit.kva, spec.forming.is_some() || inputs.settings.inverter_reactive)
        }
        CouplingSpec::Induction(_) => (unit.kva, false),
    };
    if terms.on.as_constant() == Some(0.0) {
        return Expr::default();
    }
    let (low, high) = unit.limits_kvar.unwrap_or(if is_free { (-UNBOUNDED, UNBOUNDED) } else { (0.0, 0.0) });
    let reactive = stage.problem.variable(low / inputs.base_kw, high / inputs.base_kw, 0.0);
    if kva.is_finite() && (low < high || kva < unit.kw) {
        stage.problem.cones.push(vec![(kva / inputs.base_kw).into(), terms.power.clone(), reactive.clone()]);
    }
    reactive
}
