//! The exact AC network in rectangular voltages, with three phases or with one that stands for all.
//!
//! A node with load balances power, `V conj(I) = S(|V|^2)`, and one without balances current.
//! Either way every row is at most quadratic.

use gridloop_models::load::LoadSpec;
use gridloop_models::network::{BASE_KVA, BranchKind, Leg, Network, Node};
use gridloop_models::phasor::{Complex, POSITIVE, ZERO};
use gridloop_models::unit::Setpoint;

use super::ports::Port;
use crate::assets::machine_kva;
use crate::problem::{Expr, Phases, Phasor, Problem, UNBOUNDED};
use crate::stage::{Latitude, Stage};
use crate::{NetworkStep, NoticeKind, PlanStep};

/// Flows are scaled by their ratings, down to this one.
const LEAST_RATING_PU: f64 = 1e-3;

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
    /// Injects `power` through a balanced current.
    fn feed(&mut self, problem: &mut Problem, power: Phasor) {
        let current = problem.phasor(ZERO).spread(&POSITIVE);
        problem.zero_phasor(Phasor::power(&self.v, &current) - power);
        self.inject(&current, 1.0);
    }

    fn inject(&mut self, current: &Phases, scale: f64) {
        for (sum, phase) in self.current.iter_mut().zip(current) {
            *sum += phase * Complex::from(scale);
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
                step.add_q_aux(stage, network);
            }
            if stage.allows(Latitude::Load) {
                step.add_imbalance(stage, index);
            }
            step.limit_lines(stage);
            step.keep_ratings(stage, network, index);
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
            let voltages = step.buses.iter().flat_map(|bus| &bus.v);
            let live = voltages.filter(|v| v.re.as_constant().and(v.im.as_constant()).is_none());
            planned.network = Some(NetworkStep {
                q_aux_kvar: step.q_aux.value(x) * base_kw,
                ..NetworkStep::new(step.served.value(x) * base_kw, live.map(|v| v.value(x).norm()))
            });
        }
    }
}

fn is_balanced(stage: &Stage) -> bool {
    stage.inputs.settings.network.is_balanced()
}

/// A variable within `limits` that equals `value`, so that it can be a factor in its turn.
fn named(problem: &mut Problem, value: Expr, (low, high): (f64, f64)) -> Expr {
    let variable = problem.variable(low, high, 1.0);
    problem.zero(value - &variable);
    variable
}

/// One leg's `V conj(I)`, for the `square` of its voltage over the rated one.
fn load_power(problem: &mut Problem, load: &LoadSpec, rated: Complex, square: Expr, kept: &Expr) -> Phasor {
    let laws = load.law.zip();
    let mut magnitude = Expr::default();
    if laws.iter().any(|law| law.i != 0.0) {
        magnitude = problem.variable(0.0, UNBOUNDED, 1.0);
        problem.zero(magnitude.times(&magnitude) - &square);
    }
    let [real, reactive] = laws.map(|law| (&square * law.z + &magnitude * law.i + law.p).times(kept));
    Phasor { re: real * rated.re, im: reactive * rated.im }
}

impl Step {
    fn new(stage: &mut Stage, network: &Network) -> Self {
        let inputs = stage.inputs;
        let balanced = is_balanced(stage);
        let problem = &mut stage.problem;

        let mut needs_reference = inputs.state.utility(inputs.grid).is_none();
        let buses = (0..inputs.grid.buses.len()).map(|bus| {
            let (v_min, v_max) = inputs.v_limits_pu(bus);
            let (mut v, mut squares) = (Phases::default(), <[Expr; 3]>::default());
            for phase in (0..3).filter(|&phase| network.reached(bus)[phase]) {
                if balanced && phase > 0 {
                    (v[phase], squares[phase]) = (&v[0] * POSITIVE[phase], squares[0].clone());
                    continue;
                }
                let guess = network.no_load(bus)[phase];
                v[phase] = if std::mem::take(&mut needs_reference) {
                    Phasor::along(guess, &problem.variable(-UNBOUNDED, UNBOUNDED, 1.0))
                } else {
                    problem.phasor(guess)
                };
                squares[phase] = named(problem, v[phase].norm_sqr(), (v_min * v_min, v_max * v_max));
            }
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
                v_guess: network.no_load(unit.bus)[0],
            };
            let (current, power) = port.connect(unit);
            bus.inject(&current, share);
            self.terminals.push(Some(power));
        }
    }

    fn add_loads(&mut self, stage: &mut Stage, step: usize) {
        let inputs = stage.inputs;
        for (index, load) in inputs.grid.loads.iter().enumerate() {
            let rated = inputs.load_kva(index, step) * (load.leg_pu_per_kva() * BASE_KVA / inputs.base_kw);
            let kept = &stage.steps[step].levels[index] - &stage.steps[step].shed[index];
            for &leg in load.legs.iter().filter(|_| rated != ZERO) {
                let per_rated = leg.nominal_squared() / load.rated_squared;
                // With balanced voltages a leg between two phases draws as one to earth does.
                let leg = if is_balanced(stage) { Leg { back: None, ..leg } } else { leg };
                let bus = &mut self.buses[load.bus];
                let across = Phasor::across(&bus.v, leg);
                let square = match leg.back {
                    Some(_) => named(
                        &mut stage.problem,
                        across.norm_sqr() * leg.nominal_squared().recip(),
                        (0.0, UNBOUNDED),
                    ),
                    None => bus.squares[leg.phase].clone(),
                };
                let power = load_power(&mut stage.problem, load, rated, square * per_rated, &kept);
                self.served += &power.re * (1.0 / 3.0);
                if leg.back.is_some() {
                    let current = stage.problem.phasor(ZERO);
                    stage.problem.zero_phasor(across.times_conj(&current) + power);
                    Phasor::add_to_leg(&mut bus.current, leg, current);
                } else {
                    *bus.demand[leg.phase].get_or_insert_default() += power;
                }
            }
        }
    }

    /// Real power from nowhere or into nowhere, dearer than any shedding. With it there is a
    /// solution even if the engines' minimum exceeds the load, or nothing can cover the losses.
    fn add_imbalance(&mut self, stage: &mut Stage, step: usize) {
        let inputs = stage.inputs;
        let Some(leader) = inputs.state.formers(inputs.grid).next() else { return };
        let kwh = 2.0 * inputs.base_kw * stage.hours(step);
        let [lack, surplus] = [(); 2].map(|()| stage.shortfall(Latitude::Load, UNBOUNDED, kwh));
        stage.watch_power(&surplus, NoticeKind::Surplus);
        self.buses[leader.bus].feed(&mut stage.problem, Phasor { re: lack - surplus, im: Expr::default() });
    }

    /// Reactive power from nowhere, whether or not the machine runs.
    fn add_q_aux(&mut self, stage: &mut Stage, network: &Network) {
        let inputs = stage.inputs;
        for (index, bus) in
            self.buses.iter_mut().enumerate().filter(|(index, _)| network.reached(*index) == [true; 3])
        {
            if inputs.grid.units.iter().any(|unit| unit.bus == index && machine_kva(unit) > 0.0) {
                let q = stage.problem.variable(0.0, UNBOUNDED, 0.0);
                stage.problem.objective += &q * (inputs.settings.q_aux_price_per_kvar * inputs.base_kw);
                bus.feed(&mut stage.problem, Phasor { re: Expr::default(), im: q.clone() });
                self.q_aux += q;
            }
        }
    }

    /// Holds the series current of each conductor.
    fn limit_lines(&self, stage: &mut Stage) {
        let (grid, rows) = (stage.inputs.grid, if is_balanced(stage) { 1 } else { 3 });
        for (branch, _) in grid.branches.iter().zip(&stage.inputs.state.closed).filter(|branch| *branch.1) {
            let BranchKind::Line(line) = &branch.kind else { continue };
            let per_limit = grid.buses[line.buses[0]].base_v() / line.most_a;
            let drop = |conductor: usize| {
                let [from, to] =
                    [0, 1].map(|end| self.buses[line.buses[end]].v[line.phases[end][conductor]].clone());
                from - to
            };
            for siemens in line.series_siemens.row_iter().take(rows).filter(|_| line.most_a.is_finite()) {
                let current: Phasor =
                    siemens.iter().enumerate().map(|(conductor, y)| &drop(conductor) * (y * per_limit)).sum();
                stage.problem.at_most(current.simplified().norm_sqr(), 1.0);
            }
        }
    }

    /// Holds the apparent power at each terminal of a rated branch, or each current at its first.
    fn keep_ratings(&self, stage: &mut Stage, network: &Network, step: usize) {
        let (inputs, rows) = (stage.inputs, if is_balanced(stage) { 1 } else { 3 });
        for (index, rating) in inputs.grid.ratings.iter().enumerate() {
            let buses = inputs.grid.branches[rating.branch].buses();
            if !inputs.state.closed[rating.branch] || !network.is_reached(buses[0]) {
                continue;
            }
            let mut currents = vec![Phases::default(); buses.len()];
            for (terminal, node, admittances) in network.branch_rows(rating.branch) {
                let part = |(far, y): &(Node, Complex)| {
                    &self.buses[far.bus].v[far.phase] * (y * BASE_KVA / inputs.base_kw)
                };
                currents[terminal][node.phase] = admittances.iter().map(part).sum::<Phasor>().simplified();
            }
            let power =
                |(&bus, current): (&usize, &Phases)| Phasor::power(&self.buses[bus].v, current).simplified();
            let powers: Vec<Phasor> = buses.iter().zip(&currents).map(power).collect();
            let (real, terms) = (powers[0].re.clone(), &mut stage.steps[step].ratings[index]);
            let flows = if rating.by_current { currents[0][..rows].to_vec() } else { powers };
            let per_rated = (terms.rating_kva / inputs.base_kw).max(LEAST_RATING_PU).recip();
            let most = &terms.most * per_rated;
            for flow in &flows {
                let share = stage.problem.phasor(ZERO);
                stage.problem.zero_phasor(flow * Complex::from(per_rated) - share.clone());
                stage.problem.at_most(share.norm_sqr() - most.times(&most), 0.0);
            }
            terms.flows = Some((real, flows));
        }
    }

    fn balance(&mut self, stage: &mut Stage, network: &Network) {
        let to_base = BASE_KVA / stage.inputs.base_kw;
        for index in (0..self.buses.len()).filter(|&index| network.is_reached(index)) {
            for (other, y) in network.row(index) {
                let drawn = Phasor::mapped(y, &self.buses[*other].v);
                self.buses[index].inject(&drawn, -to_base);
            }
            let bus = &mut self.buses[index];
            let current = std::mem::take(&mut bus.current).map(Phasor::simplified);
            let demand = std::mem::take(&mut bus.demand);
            if !is_balanced(stage) {
                let nodes = bus.v.iter().zip(current).zip(demand).zip(network.reached(index));
                for (((v, current), demand), _) in nodes.filter(|(_, is_reached)| *is_reached) {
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
