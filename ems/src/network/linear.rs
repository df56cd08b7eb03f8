//! The AC network linearised about its no-load voltages, for the commitment stage.
//!
//! A node's voltage is `V0 (1 + v) exp(j t)`, and every product of the deviations `d = v + j t` is
//! dropped, so lines have no losses. Powers are per phase: the three add up to a device's.
//!
//! Only the buses of grid-forming units have variables. The others' voltages are solved for in
//! terms of the powers, which leaves a problem that is smaller and far better conditioned.

use gridloop_models::network::{BASE_KVA, Leg, Network};
use gridloop_models::phasor::{Abc, Complex, POSITIVE, ZERO};
use gridloop_models::unit::Setpoint;

use super::linear_ports::{LinearPort, spread};
use crate::problem::{Elimination, Expr, Phases, Phasor, UNBOUNDED};
use crate::stage::{Inputs, Stage};
use crate::{Failure, NetworkModel, NetworkStep, PhasePlan, PlanStep};

/// Deviations are variables in per cent, which brings the admittances near 1.
const SCALE: f64 = 0.01;

struct Step {
    /// By site: the deviations, and the power into it.
    deviations: Vec<Phases>,
    inflows: Vec<Phases>,
    /// Each unit's power, if it can run.
    units: Vec<Option<Phases>>,
    served: Expr,
    elimination: Elimination,
    /// The balances of real power at the first site.
    price_rows: Vec<usize>,
}

pub(crate) struct LinearNetwork<'a> {
    network: &'a Network,
    /// Whether all buses are one site, and whether one phase stands for all.
    is_one_bus: bool,
    is_balanced: bool,
    /// By site: whether its voltages are variables.
    is_kept: Vec<bool>,
    steps: Vec<Step>,
}

impl<'a> LinearNetwork<'a> {
    /// `extra_kw` is what the exact network has been found to need on top, in the first steps.
    pub(crate) fn add(stage: &mut Stage, network: &'a Network, extra_kw: &[f64]) -> Result<Self, Failure> {
        let model = stage.inputs.settings.network;
        let (is_one_bus, is_balanced) = (model == NetworkModel::LinearBus, model == NetworkModel::Integrated);
        let Inputs { grid, state, settings, .. } = stage.inputs;
        let mut is_kept = vec![is_one_bus; if is_one_bus { 1 } else { grid.buses.len() }];
        for bus in state
            .formers(grid)
            .map(|unit| unit.bus)
            .chain(settings.given.va_pu.iter().map(|given| given.0))
            .filter(|_| !is_one_bus)
        {
            is_kept[bus] = true;
        }
        if !is_kept.contains(&true) {
            is_kept.fill(true);
        }
        let mut linear = Self { network, is_one_bus, is_balanced, is_kept, steps: Vec::new() };
        for index in 0..stage.steps.len() {
            let mut step = linear.voltages(stage);
            linear.add_units(stage, &mut step, index, extra_kw.get(index).copied().unwrap_or(0.0));
            linear.add_loads(stage, &mut step, index);
            linear.balance(stage, &mut step).ok_or(Failure::Numerical)?;
            linear.steps.push(step);
        }
        Ok(linear)
    }

    fn site(&self, bus: usize) -> usize {
        if self.is_one_bus { 0 } else { bus }
    }

    fn v_limits_pu(&self, inputs: &Inputs, site: usize) -> (f64, f64) {
        if self.is_one_bus { inputs.settings.v_limits_pu } else { inputs.v_limits_pu(site) }
    }

    fn nominal(&self, bus: usize) -> Abc {
        if self.is_one_bus { POSITIVE } else { *self.network.no_load(bus) }
    }

    fn live_phases(&self, site: usize) -> impl Iterator<Item = usize> {
        (0..3).filter(move |&phase| self.is_one_bus || self.network.reached(site)[phase])
    }

    fn voltages(&self, stage: &mut Stage) -> Step {
        let (inputs, problem) = (stage.inputs, &mut stage.problem);
        let mut needs_reference = inputs.state.utility(inputs.grid).is_none();
        let mut elimination = Elimination::default();
        let site = |site: usize| {
            let mut deviations = Phases::default();
            for phase in self.live_phases(site) {
                if self.is_balanced && phase > 0 {
                    deviations[phase] = deviations[0].clone();
                    continue;
                }
                if !self.is_kept[site] {
                    deviations[phase] =
                        Phasor { re: elimination.unknown() * SCALE, im: elimination.unknown() * SCALE };
                    continue;
                }
                let given =
                    inputs.settings.given.va_pu.iter().find(|given| phase == 0 && self.site(given.0) == site);
                let (low, high) = given.map_or(self.v_limits_pu(inputs, site), |given| (given.1, given.1));
                let turn = if std::mem::take(&mut needs_reference) { 0.0 } else { UNBOUNDED };
                deviations[phase] = Phasor {
                    re: problem.variable((low - 1.0) / SCALE, (high - 1.0) / SCALE, 0.0) * SCALE,
                    im: problem.variable(-turn, turn, 0.0) * SCALE,
                };
            }
            deviations
        };
        let deviations: Vec<_> = (0..self.is_kept.len()).map(site).collect();
        let inflows = vec![Phases::default(); deviations.len()];
        Step {
            deviations,
            inflows,
            elimination,
            units: Vec::new(),
            served: Expr::default(),
            price_rows: Vec::new(),
        }
    }

    fn add_units(&self, stage: &mut Stage, step: &mut Step, index: usize, extra_kw: f64) {
        let inputs = stage.inputs;
        let mut spare = Some(stage.surplus(index));
        for ((unit, state), terms) in
            inputs.grid.units.iter().zip(&inputs.state.units).zip(&stage.steps[index].units)
        {
            if !state.available {
                step.units.push(None);
                continue;
            }
            let (site, nominal) = (self.site(unit.bus), self.nominal(unit.bus));
            let port = LinearPort {
                problem: &mut stage.problem,
                inputs,
                terms,
                deviations: &step.deviations[site],
                nominal,
                is_balanced: self.is_balanced,
            };
            let powers = port.connect(unit);
            // The first unit that forms the grid takes what has no place of its own.
            let sunk = spare
                .take_if(|_| unit.coupling.forms_grid())
                .map(|surplus| surplus + extra_kw / inputs.base_kw);
            let phases: Vec<usize> = self.live_phases(site).collect();
            for &phase in &phases {
                let sunk = Phasor {
                    re: sunk.clone().unwrap_or_default() * (phases.len() as f64).recip(),
                    ..Phasor::default()
                };
                step.inflows[site][phase] += powers[phase].clone();
                step.inflows[site][phase] -= sunk;
            }
            step.units.push(Some(powers));
        }
    }

    /// `P = P0 (1 + a v)`. What is shed is a share of what is left at the lowest voltage.
    fn add_loads(&self, stage: &Stage, step: &mut Step, index: usize) {
        let (inputs, terms) = (stage.inputs, &stage.steps[index]);
        let gross = 1.0 + inputs.settings.loss_allowance;
        for (place, load) in inputs.grid.loads.iter().enumerate() {
            let rated = inputs.load_kva(place, index) / (inputs.base_kw * load.legs.len() as f64);
            let (site, nominal, level) = (self.site(load.bus), self.nominal(load.bus), &terms.levels[place]);
            let usual_level = stage.problem.middle(level);
            for &leg in load.legs.iter().filter(|_| rated != ZERO) {
                let per_rated = leg.nominal_squared() / load.rated_squared;
                let rise = across(&step.deviations[site], &nominal, leg);
                let [real, reactive] = load.law.zip().map(|law| {
                    let at_nominal = law.z * per_rated + law.i * per_rated.sqrt() + law.p;
                    let slope = 2.0 * law.z * per_rated + law.i * per_rated.sqrt();
                    let left = at_nominal + slope * (inputs.settings.v_limits_pu.0 - 1.0);
                    level * at_nominal + &rise * (slope * usual_level) - &terms.shed[place] * left
                });
                step.served += &real * rated.re;
                let drawn = Phasor { re: real * (-rated.re * gross), im: reactive * -rated.im };
                spread(&mut step.inflows[site], &nominal, leg, &drawn);
            }
        }
    }

    /// The power into the network at a node is `V0 conj(Y V0 (1 + d)) + d V0 conj(Y V0)`.
    fn balance(&self, stage: &mut Stage, step: &mut Step) -> Option<()> {
        let (mut kept, mut settling) = (Vec::new(), Vec::new());
        let to_base = BASE_KVA / stage.inputs.base_kw / 3.0;
        for (site, inflows) in std::mem::take(&mut step.inflows).into_iter().enumerate() {
            let (nominal, mut left) = (self.nominal(site), inflows);
            for (other, y) in self.network.row(site).iter().filter(|_| !self.is_one_bus) {
                for (phase, far) in self
                    .live_phases(site)
                    .flat_map(|phase| self.live_phases(*other).map(move |far| (phase, far)))
                {
                    let power =
                        nominal[phase] * (y[(phase, far)] * self.nominal(*other)[far]).conj() * to_base;
                    let moved = step.deviations[site][phase].clone() + step.deviations[*other][far].conj();
                    left[phase] -= &moved * power + Phasor::from(power);
                }
            }
            let mut rows: Vec<Phasor> = self.live_phases(site).map(|phase| left[phase].clone()).collect();
            if self.is_balanced && !rows.is_empty() {
                rows = vec![rows.into_iter().sum()];
            }
            if self.is_kept[site] {
                kept.push(rows);
            } else {
                settling.extend(rows.into_iter().flat_map(|row| [row.re, row.im]));
            }
        }
        step.elimination.solve(&settling)?;
        let resolve = |expr: &mut Expr| step.elimination.resolve(std::mem::take(expr));
        for mut rows in kept {
            let real_rows = rows.iter_mut().filter_map(|row| {
                stage.problem.zero(resolve(&mut row.im));
                stage.problem.zero(resolve(&mut row.re))
            });
            let real_rows: Vec<usize> = real_rows.collect();
            if step.price_rows.is_empty() {
                step.price_rows = real_rows;
            }
        }
        step.served = resolve(&mut step.served);
        for (site, deviations) in
            step.deviations.iter_mut().enumerate().filter(|(site, _)| !self.is_kept[*site])
        {
            let (low, high) = self.v_limits_pu(stage.inputs, site);
            for phase in self.live_phases(site) {
                let Phasor { re, im } = &mut deviations[phase];
                (*re, *im) = (resolve(re), resolve(im));
                if phase == 0 || !self.is_balanced {
                    stage.problem.between((low - 1.0) / SCALE, &*re * SCALE.recip(), (high - 1.0) / SCALE);
                }
            }
        }
        Some(())
    }

    pub(crate) fn read(&self, stage: &Stage, x: &[f64], duals: &[f64], plan: &mut [PlanStep]) {
        let (grid, base_kw) = (stage.inputs.grid, stage.inputs.base_kw);
        for (index, (step, planned)) in self.steps.iter().zip(plan).enumerate() {
            let voltages = |bus: usize| {
                [0, 1, 2].map(|phase| {
                    let deviation = step.deviations[self.site(bus)][phase].value(x);
                    let turn = Complex::from_polar(1.0 + deviation.re, deviation.im);
                    self.network.reached(bus)[phase].then(|| self.nominal(bus)[phase] * turn)
                })
            };
            let powers = |unit: &Option<Phases>| {
                unit.as_ref()
                    .map_or([ZERO; 3], |powers| [0, 1, 2].map(|phase| powers[phase].value(x) * base_kw))
            };
            let phases = PhasePlan {
                voltages: (0..grid.buses.len()).map(voltages).collect(),
                units_kva: step.units.iter().map(powers).collect(),
            };
            let sizes = |bus: usize| phases.voltages[bus].into_iter().flatten().map(Complex::norm);
            for ((unit, kva), planned) in grid.units.iter().zip(&phases.units_kva).zip(&mut planned.units) {
                let v_pu = sizes(unit.bus).sum::<f64>() / sizes(unit.bus).count().max(1) as f64;
                planned.terminal =
                    Setpoint { q_kvar: kva.iter().sum::<Complex>().im, v_pu, ..planned.terminal };
            }
            let all = (0..grid.buses.len()).flat_map(sizes);
            planned.network = Some(NetworkStep::new(step.served.value(x) * base_kw, all));
            let price: Option<f64> = step.price_rows.iter().map(|&row| duals.get(row)).sum();
            planned.price_per_kwh =
                price.map(|sum| sum / (step.price_rows.len().max(1) as f64 * base_kw * stage.hours(index)));
            planned.phases = Some(phases);
        }
    }
}

/// How far the voltage across a leg is above its nominal one.
fn across(deviations: &Phases, nominal: &Abc, leg: Leg) -> Expr {
    let Some(back) = leg.back else { return deviations[leg.phase].re.clone() };
    let span = nominal[leg.phase] - nominal[back];
    (&deviations[leg.phase] * (nominal[leg.phase] / span) - &deviations[back] * (nominal[back] / span)).re
}
