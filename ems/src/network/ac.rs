//! The exact AC network in rectangular voltages, with three phases or with one that stands for all.
//!
//! A node with load balances power, `V conj(I) = S(|V|^2)`, and one without balances current.
//! Either way every row is at most quadratic.

use gridloop_models::coupling::CouplingSpec;
use gridloop_models::load::{Leg, LoadSpec};
use gridloop_models::network::{BASE_KVA, Network};
use gridloop_models::phasor::{Complex, POSITIVE, ZERO};
use gridloop_models::unit::Setpoint;

use super::ports::Port;
use crate::assets::machine_kva;
use crate::problem::{Expr, Phases, Phasor, Problem, UNBOUNDED};
use crate::stage::Stage;
use crate::{NetworkModel, NetworkStep, PlanStep};

/// One bus in one step.
struct Bus {
    v: Phases,
    /// The squares of the phase voltages.
    squares: [Expr; 3],
    /// Current into the bus from everything but its earthed loads.
    current: Phases,
    /// `V conj(I)` of its earthed loads, by phase.
    demand: [Option<Phasor>; 3],
}

impl Bus {
    fn inject(&mut self, current: &Phases, scale: f64) {
        for (sum, phase) in self.current.iter_mut().zip(current) {
            *sum = std::mem::take(sum) + phase * Complex::from(scale);
        }
    }
}

/// What a plan reads from one step.
struct Step {
    buses: Vec<Bus>,
    /// Each running unit's terminal power on its own kVA.
    terminals: Vec<Option<Phasor>>,
    served: Expr,
    q_aux: Expr,
}

pub(crate) struct AcNetwork {
    steps: Vec<Step>,
}

impl AcNetwork {
    /// With `q_aux`, each bus with a synchronous machine has a fictitious reactive source.
    pub(crate) fn add(stage: &mut Stage, network: &Network, q_aux: bool) -> Self {
        let steps = (0..stage.steps.len()).map(|index| {
            let mut step = Step::new(stage, network);
            step.add_units(stage, network, index);
            step.add_loads(stage, index);
            if q_aux {
                step.add_q_aux(stage);
            }
            step.balance(stage, network);
            step
        });
        Self { steps: steps.collect() }
    }

    pub(crate) fn read(&self, stage: &Stage, x: &[f64], plan: &mut [PlanStep]) {
        let (grid, base_kw) = (stage.inputs.grid, stage.inputs.base_kw);
        for (step, planned) in self.steps.iter().zip(plan) {
            for ((unit, terminal), planned) in grid.units.iter().zip(&step.terminals).zip(&mut planned.units)
            {
                let kva = terminal.as_ref().map_or(ZERO, |power| power.value(x) * unit.kva);
                let v_pu = Phasor::component(&step.buses[unit.bus].v, &POSITIVE).value(x).norm();
                planned.terminal = Setpoint { p_kw: kva.re, q_kvar: kva.im, v_pu };
            }
            let voltages = || step.buses.iter().flat_map(|bus| &bus.v).map(|v| v.value(x).norm());
            planned.network = Some(NetworkStep {
                served_kw: step.served.value(x) * base_kw,
                v_min_pu: voltages().fold(f64::INFINITY, f64::min),
                v_max_pu: voltages().fold(0.0, f64::max),
                q_aux_kvar: step.q_aux.value(x) * base_kw,
            });
        }
    }
}

fn is_balanced(stage: &Stage) -> bool {
    stage.inputs.settings.network == NetworkModel::Balanced
}

/// A variable within `limits` that equals `value`, so that it can be a factor in its turn.
fn named(problem: &mut Problem, value: Expr, (low, high): (f64, f64)) -> Expr {
    let variable = problem.variable(low, high, 1.0);
    problem.zero(value - &variable);
    variable
}

impl Step {
    fn new(stage: &mut Stage, network: &Network) -> Self {
        let inputs = stage.inputs;
        let balanced = is_balanced(stage);
        let (v_min, v_max) = inputs.settings.v_limits_pu;
        let mut units = inputs.grid.units.iter().zip(&inputs.state.units);
        let free_angle =
            !units.any(|(unit, state)| state.available && matches!(unit.coupling, CouplingSpec::Stiff(_)));
        let problem = &mut stage.problem;

        let buses = (0..inputs.grid.buses.len()).map(|bus| {
            let guess = network.no_load_phasor(bus);
            let a = if bus == 0 && free_angle {
                Phasor::along(guess, &problem.variable(-UNBOUNDED, UNBOUNDED, 1.0))
            } else {
                problem.phasor(guess)
            };
            let v = if balanced {
                a.spread(&POSITIVE)
            } else {
                [a, problem.phasor(guess * POSITIVE[1]), problem.phasor(guess * POSITIVE[2])]
            };
            let mut square =
                |phase: usize| named(problem, v[phase].norm_sqr(), (v_min * v_min, v_max * v_max));
            let first = square(0);
            let squares =
                if balanced { [first.clone(), first.clone(), first] } else { [first, square(1), square(2)] };
            Bus { v, squares, current: Phases::default(), demand: Default::default() }
        });
        Self {
            buses: buses.collect(),
            terminals: Vec::new(),
            served: Expr::default(),
            q_aux: Expr::default(),
        }
    }

    fn add_units(&mut self, stage: &mut Stage, network: &Network, step: usize) {
        let inputs = stage.inputs;
        for (index, unit) in inputs.grid.units.iter().enumerate() {
            let terms = &stage.steps[step].units[index];
            if terms.on.as_constant() == Some(0.0) {
                self.terminals.push(None);
                continue;
            }
            let (bus, share) = (&mut self.buses[unit.bus], unit.kva / inputs.base_kw);
            let port = Port {
                source: &terms.power * share.recip(),
                source_guess: stage.scheduled(index, step) / share,
                problem: &mut stage.problem,
                settings: inputs.settings,
                v: &bus.v,
                v_guess: network.no_load_phasor(unit.bus),
            };
            let (current, power) = port.connect(unit);
            bus.inject(&current, share);
            self.terminals.push(Some(power));
        }
    }

    fn add_loads(&mut self, stage: &mut Stage, step: usize) {
        let inputs = stage.inputs;
        for (index, load) in inputs.grid.loads.iter().enumerate() {
            let nominal = load.leg_power_pu() * (inputs.load_level(load, step) * BASE_KVA / inputs.base_kw);
            let kept = Expr::from(1.0) - &stage.steps[step].shed[index];
            for &leg in &load.legs {
                // With balanced voltages a leg between two phases draws as one to earth does.
                let leg = if is_balanced(stage) { Leg { back: None, ..leg } } else { leg };
                self.add_leg(&mut stage.problem, load, leg, nominal, &kept);
            }
        }
    }

    fn add_leg(&mut self, problem: &mut Problem, load: &LoadSpec, leg: Leg, nominal: Complex, kept: &Expr) {
        let bus = &mut self.buses[load.bus];
        let across = leg.back.map(|back| (back, bus.v[leg.phase].clone() - bus.v[back].clone()));
        let square = match &across {
            Some((_, across)) => {
                named(problem, across.norm_sqr() * leg.nominal_squared().recip(), (0.0, UNBOUNDED))
            }
            None => bus.squares[leg.phase].clone(),
        };
        let mut law = &square * load.z_fraction + load.p_fraction();
        if load.i_fraction != 0.0 {
            let magnitude = problem.variable(0.0, UNBOUNDED, 1.0);
            problem.zero(magnitude.times(&magnitude) - square);
            law += magnitude * load.i_fraction;
        }
        let power = Phasor::along(nominal, &law.times(kept));
        self.served += &power.re * (1.0 / 3.0);

        if let Some((back, across)) = across {
            let current = problem.phasor(ZERO);
            problem.zero_phasor(across.times_conj(&current) - power);
            bus.current[leg.phase] = std::mem::take(&mut bus.current[leg.phase]) - current.clone();
            bus.current[back] = std::mem::take(&mut bus.current[back]) + current;
        } else {
            let demand = &mut bus.demand[leg.phase];
            *demand = Some(demand.take().unwrap_or_default() + power);
        }
    }

    /// A balanced current that carries reactive power only, whether or not the machine runs.
    fn add_q_aux(&mut self, stage: &mut Stage) {
        let inputs = stage.inputs;
        for (index, bus) in self.buses.iter_mut().enumerate() {
            if inputs.grid.units.iter().any(|unit| unit.bus == index && machine_kva(unit) > 0.0) {
                let current = stage.problem.phasor(ZERO).spread(&POSITIVE);
                let q = stage.problem.variable(0.0, UNBOUNDED, 0.0);
                let power = Phasor::power(&bus.v, &current);
                stage.problem.zero_phasor(Phasor { re: power.re, im: power.im - &q });
                stage.problem.objective += &q * (inputs.settings.q_aux_price_per_kvar * inputs.base_kw);
                bus.inject(&current, 1.0);
                self.q_aux += q;
            }
        }
    }

    fn balance(&mut self, stage: &mut Stage, network: &Network) {
        let to_base = BASE_KVA / stage.inputs.base_kw;
        for index in 0..self.buses.len() {
            for (other, y) in network.row(index) {
                let drawn = Phasor::mapped(y, &self.buses[*other].v);
                self.buses[index].inject(&drawn, -to_base);
            }
            let bus = &mut self.buses[index];
            let current = std::mem::take(&mut bus.current).map(Phasor::simplified);
            let demand = std::mem::take(&mut bus.demand);
            if !is_balanced(stage) {
                for ((v, current), demand) in bus.v.iter().zip(current).zip(demand) {
                    stage.problem.zero_phasor(
                        demand.map_or(current.clone(), |demand| v.times_conj(&current) - demand),
                    );
                }
            } else if demand.iter().any(Option::is_some) {
                let mean = &demand.into_iter().flatten().sum::<Phasor>() * Complex::from(1.0 / 3.0);
                stage.problem.zero_phasor(Phasor::power(&bus.v, &current) - mean);
            } else {
                stage.problem.zero_phasor(Phasor::component(&current, &POSITIVE));
            }
        }
    }
}
