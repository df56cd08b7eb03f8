//! The branch-flow model of a balanced radial network, relaxed to a cone.
//!
//! A line from `i` to `j` takes in `P + jQ` and has the square `l` of its current; `v` is the square of a voltage.
//! `vj = vi - 2 (r P + x Q) + |z|^2 l`, and `l vi >= P^2 + Q^2`, which a real network meets with equality.

use gridloop_models::Microgrid;
use gridloop_models::network::{BASE_KVA, BranchKind, LineSpec};
use gridloop_models::phasor::{Complex, POSITIVE};

use crate::problem::{Expr, Phasor, UNBOUNDED};
use crate::stage::Stage;
use crate::{Failure, NetworkStep, PlanStep, State};

/// A solution is not physical if currents above those of the flows take more than this in a step, in per unit.
const FALSE_POWER_PU: f64 = 1e-4;
/// Nothing holds the current of a switch down to its cone, and nothing comes of that.
const SWITCH_PU: f64 = 1e-5;

/// A line, from its end that is nearer the root.
struct Edge<'a> {
    branch: usize,
    buses: [usize; 2],
    line: &'a LineSpec,
}

/// The closed lines outwards from `root`, or `None` if they form a loop.
fn tree<'a>(grid: &'a Microgrid, closed: &[bool], root: usize) -> Option<Vec<Edge<'a>>> {
    let mut lines_at = vec![Vec::new(); grid.buses.len()];
    for (index, branch) in grid.branches.iter().enumerate().filter(|(index, _)| closed[*index]) {
        if let BranchKind::Line(line) = &branch.kind {
            line.buses.iter().for_each(|&bus| lines_at[bus].push((index, line)));
        }
    }
    let (mut edges, mut open, mut is_seen) = (Vec::new(), vec![(root, None)], vec![false; grid.buses.len()]);
    while let Some((bus, reached_by)) = open.pop() {
        if std::mem::replace(&mut is_seen[bus], true) {
            return None;
        }
        for &(index, line) in lines_at[bus].iter().filter(|(index, _)| Some(*index) != reached_by) {
            let far = line.buses[usize::from(line.buses[0] == bus)];
            edges.push(Edge { branch: index, buses: [bus, far], line });
            open.push((far, Some(index)));
        }
    }
    Some(edges)
}

/// Whether the lines that are closed at the start form no loop with the first bus.
pub fn is_radial(grid: &Microgrid) -> bool {
    grid.buses.is_empty() || tree(grid, &State::initial(grid).closed, 0).is_some()
}

struct Flow {
    from: usize,
    z: Complex,
    power: Phasor,
    current: Expr,
}

struct Step {
    /// By bus, where it is live.
    squares: Vec<Option<Expr>>,
    flows: Vec<Flow>,
}

pub(crate) struct BranchFlow {
    pub(crate) root: usize,
    /// By step and bus: what the network delivers there.
    pub(crate) deliveries: Vec<Vec<Phasor>>,
    steps: Vec<Step>,
}

impl BranchFlow {
    /// The root is the bus of the source and has its voltage. In an island it is the first live bus, at 1 pu.
    pub(crate) fn add(stage: &mut Stage, is_live: &[bool]) -> Result<Self, Failure> {
        let inputs = stage.inputs;
        let source = inputs.state.utility(inputs.grid);
        let first = is_live.iter().position(|&is_live| is_live).unwrap_or(0);
        let (root, v_pu) = source.map_or((first, 1.0), |unit| (unit.bus, unit.initial.v_pu));
        let edges = tree(inputs.grid, &inputs.state.closed, root).ok_or(Failure::Meshed)?;
        if let Some(edge) = edges.iter().find(|edge| edge.line.phases[0].len() < 3) {
            return Err(Failure::Unbalanced(inputs.grid.branches[edge.branch].name.clone()));
        }
        let step = |step: usize| {
            let mut deliveries = vec![Phasor::default(); is_live.len()];
            let mut squares = vec![None; is_live.len()];
            squares[root] = Some((v_pu * v_pu).into());
            let flows =
                edges.iter().map(|edge| edge.add(stage, step, &mut squares, &mut deliveries)).collect();
            (deliveries, Step { squares, flows })
        };
        let (deliveries, steps) = (0..inputs.settings.horizon.steps()).map(step).unzip();
        Ok(Self { root, deliveries, steps })
    }

    pub(crate) fn is_live(&self, bus: usize) -> bool {
        self.steps[0].squares[bus].is_some()
    }

    /// Returns the largest cone gap, unless the solution is not physical.
    pub(crate) fn read(&self, stage: &Stage, x: &[f64], plan: &mut [PlanStep]) -> Result<f64, Failure> {
        let (grid, mut worst) = (stage.inputs.grid, 0.0f64);
        for (step, planned) in self.steps.iter().zip(plan) {
            let square = |bus: usize| step.squares[bus].as_ref().map(|square| square.value(x));
            let gap = |flow: &Flow| {
                flow.current.value(x) - flow.power.value(x).norm_sqr() / square(flow.from).unwrap_or(1.0)
            };
            if step.flows.iter().map(|flow| flow.z.norm() * gap(flow).abs()).sum::<f64>() > FALSE_POWER_PU {
                return Err(Failure::Inexact);
            }
            worst = step.flows.iter().filter(|flow| flow.z.norm() > SWITCH_PU).map(gap).fold(worst, f64::max);
            for (unit, planned) in grid.units.iter().zip(&mut planned.units) {
                planned.terminal.v_pu = square(unit.bus).map_or(unit.initial.v_pu, f64::sqrt);
            }
            let voltages = (0..grid.buses.len()).filter_map(square).map(f64::sqrt);
            planned.network = Some(NetworkStep::new(planned.load_kw, voltages));
        }
        Ok(worst * (stage.inputs.base_kw / BASE_KVA).powi(2))
    }
}

impl Edge<'_> {
    /// With the power that the line gives at each end, and the square of its current.
    fn keep_rating(&self, stage: &mut Stage, step: usize, given: &[Phasor; 2], current: &Expr) {
        let ratings = &stage.inputs.grid.ratings;
        let Some(index) = ratings.iter().position(|rating| rating.branch == self.branch) else { return };
        let terms = &mut stage.steps[step].ratings[index];
        if ratings[index].by_current {
            // The tangent of the square at the rating, which is exact there.
            let rated = terms.most.constant.max(SWITCH_PU);
            stage.problem.at_most(current - &terms.most * (2.0 * rated), -rated * rated);
        } else {
            stage
                .problem
                .cones
                .extend(given.iter().map(|end| vec![terms.most.clone(), end.re.clone(), end.im.clone()]));
        }
        let first = &given[usize::from(self.line.buses[0] != self.buses[0])];
        terms.flows = Some((-first.re.clone(), given.to_vec()));
    }

    fn add(
        &self,
        stage: &mut Stage,
        step: usize,
        squares: &mut [Option<Expr>],
        deliveries: &mut [Phasor],
    ) -> Flow {
        let (inputs, [from, to]) = (stage.inputs, self.buses);
        let (bus, to_base) = (&inputs.grid.buses[from], BASE_KVA / inputs.base_kw);
        let positive = |siemens: &dyn Fn((usize, usize)) -> Complex| {
            let pairs = (0..9).map(|index| (index / 3, index % 3));
            let sum: Complex =
                pairs.map(|(row, col)| POSITIVE[row].conj() * siemens((row, col)) * POSITIVE[col]).sum();
            sum * bus.base_ohm() * to_base / 3.0
        };
        let z = positive(&|pair| self.line.series_siemens[pair]).inv();
        let charging = positive(&|pair| self.line.shunt_siemens[pair].into()).re / 2.0;

        let (low, high) = inputs.v_limits_pu(to);
        let low = low.max(inputs.forecast.limit(step).v_min_pu);
        let (problem, near) = (&mut stage.problem, squares[from].clone().unwrap_or_default());
        let (power, far) = (problem.phasor(Complex::ZERO), problem.variable(low * low, high * high, 1.0));
        let current = problem.variable(-UNBOUNDED, (self.line.most_a / bus.base_a() * to_base).powi(2), 0.0);
        problem.zero(&near - &far - (&power.re * z.re + &power.im * z.im) * 2.0 + &current * z.norm_sqr());
        problem.cones.push(vec![&current + &near, &power.re * 2.0, &power.im * 2.0, &current - &near]);
        stage.pay_penalty(&current * z.re, step, inputs.settings.loss_price_per_kwh);

        let given = [
            Phasor { re: -power.re.clone(), im: &near * charging - &power.im },
            Phasor { re: &power.re - &current * z.re, im: &power.im - &current * z.im + &far * charging },
        ];
        self.keep_rating(stage, step, &given, &current);
        for (bus, given) in self.buses.into_iter().zip(given) {
            deliveries[bus] += given;
        }
        squares[to] = Some(far);
        Flow { from, z, power, current }
    }
}
