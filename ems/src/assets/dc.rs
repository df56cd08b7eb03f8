//! The assets of a DC grid. Each has a power at its port, whatever the network model.

use gridloop_models::dc::{BalancerSpec, DcLoadSpec, DcSource, DcUnitSpec, Port};

use super::battery::Battery;
use super::candidate;
use super::load::last_resort;
use super::manual;
use crate::dc::open_ways;
use crate::problem::Expr;
use crate::stage::{Inputs, NEGLIGIBLE_PU, Stage};
use crate::{DcLoadPlan, DcStep, DcUnitPlan, Notice, NoticeKind};

/// The DC grid in one step.
#[derive(Clone, Default)]
pub(crate) struct DcTerms {
    units: Vec<DcUnitTerms>,
    /// The share of each load that is shed.
    shed: Vec<Expr>,
    /// What each balancer takes from the positive pole.
    moved: Vec<Expr>,
    /// Each device's port, the power that it draws there, and its limit on current.
    pub(crate) drawn: Vec<(Port, Expr, f64)>,
}

#[derive(Clone, Default)]
struct DcUnitTerms {
    power: Expr,
    level: Option<Expr>,
    size: Option<Expr>,
}

/// Call it after the AC units, of which the links are some.
pub(super) fn add(stage: &mut Stage) {
    let (grid, state) = (&stage.inputs.grid.dc, stage.inputs.state);
    let is_held = state.dc.held(grid, &state.units);
    let ways = ways(stage, &is_held);
    for (index, unit) in grid.units.iter().enumerate() {
        for (step, terms) in unit_terms(stage, index, unit, &|step| ways[step][index]).into_iter().enumerate()
        {
            let dc = &mut stage.steps[step].dc;
            dc.drawn.push((unit.converter.port, -terms.power.clone(), unit.converter.most_a));
            dc.units.push(terms);
        }
    }
    for terms in &mut stage.steps {
        let links = grid.links.iter().map(|link| (&link.converter, terms.units[link.unit].power.clone()));
        terms.dc.drawn.extend(links.map(|(converter, power)| (converter.port, power, converter.most_a)));
    }
    for (index, load) in grid.loads.iter().enumerate() {
        add_load(stage, index, load, &|step| ways[step][grid.units.len() + index][1]);
    }
    let first = grid.units.len() + grid.loads.len() + grid.links.len();
    for (index, balancer) in grid.balancers.iter().enumerate() {
        add_balancer(stage, balancer, &|step| {
            ways[step][first + 2 * index..][..2].iter().all(|side| side.contains(&true))
        });
    }
}

/// By step, for each unit, load, link and side of a balancer: whether it can give, and whether it can draw.
fn ways(stage: &Stage, is_held: &[bool]) -> Vec<Vec<[bool; 2]>> {
    let inputs @ Inputs { grid, state, .. } = stage.inputs;
    let mut wiring = state.dc.wiring(&grid.dc);
    let is_earthed = wiring.held([]);
    let groups: Vec<usize> =
        wiring.groups().into_iter().map(|group| if is_earthed[group] { usize::MAX } else { group }).collect();
    let of_step = |step: usize| {
        let units = grid.dc.units.iter().zip(&state.dc.units).enumerate().map(|(index, (unit, state))| {
            let (low_kw, high_kw) = limits_kw(inputs, index, step);
            let is_battery = matches!(unit.source, DcSource::Battery(..))
                && state.available
                && stage.built[index] != Some(false);
            (unit.converter.port, [is_battery || high_kw > 0.0, is_battery || low_kw < 0.0])
        });
        let loads = grid.dc.loads.iter().map(|load| load.converter.port).enumerate().map(|(index, port)| {
            (
                port,
                [
                    false,
                    inputs.dc_load_kw(index, step) > 0.0
                        && port.nodes().iter().all(|node| is_held[node.index()]),
                ],
            )
        });
        let links =
            grid.dc.links.iter().map(|link| (link.converter.port, [state.units[link.unit].available; 2]));
        let mut devices: Vec<_> = units.chain(loads).chain(links).collect();
        // A balancer only passes on what something else draws.
        let is_drawn = devices.iter().any(|device| device.1[1]);
        let balancers = (grid.dc.balancers.iter().zip(&state.dc.balancing)).flat_map(|(balancer, works)| {
            balancer.ports().map(|port| (port, [balancer.is_planned && *works && is_drawn; 2]))
        });
        devices.extend(balancers);
        open_ways(&groups, &devices)
    };
    (0..stage.steps.len()).map(of_step).collect()
}

/// What PV or a supply can give and take in one step.
fn limits_kw(inputs: &Inputs, index: usize, step: usize) -> (f64, f64) {
    let (unit, profiles) = (&inputs.grid.dc.units[index], inputs.forecast.step(step));
    match &unit.source {
        DcSource::Supply(spec) if inputs.state.dc.units[index].available => spec.limits_kw(profiles),
        DcSource::Renewable(spec) if inputs.state.dc.units[index].available => {
            // To hold a voltage it needs some power in hand.
            let share = 1.0 - unit.droop.map_or(0.0, |_| inputs.settings.reserve);
            (0.0, share * spec.available_kw(unit.kw, profiles).unwrap_or(0.0))
        }
        _ => (0.0, 0.0),
    }
}

fn unit_terms(
    stage: &mut Stage,
    index: usize,
    unit: &DcUnitSpec,
    ways: &dyn Fn(usize) -> [bool; 2],
) -> Vec<DcUnitTerms> {
    let inputs = stage.inputs;
    if let Some(course) = manual::on_dc(stage, index, &|step| limits_kw(inputs, index, step)) {
        let terms = |(step, (kw, level_kwh)): (usize, (f64, Option<f64>))| DcUnitTerms {
            power: (f64::from(ways(step)[usize::from(kw < 0.0)]) * kw / inputs.base_kw).into(),
            level: level_kwh.map(|kwh| (kwh / inputs.base_kw).into()),
            size: None,
        };
        return course.into_iter().enumerate().map(terms).collect();
    }
    if let DcSource::Battery(spec, sizing) = &unit.source {
        let battery = Battery {
            name: &unit.name,
            spec,
            rated_kw: unit.kw,
            state: &inputs.state.dc.units[index],
            // The way that is closed still sets the price, which one more load would open.
            is_connected: &|step| ways(step).contains(&true),
            given_kwh: None,
            planned: &|step| (step.dc.units[index].p_kw, step.dc.units[index].level_kwh),
        };
        let (size, steps) = sizing.map(|sizing| candidate::add(stage, index, &battery, sizing)).unzip();
        let steps = steps.unwrap_or_else(|| battery.add(stage)).into_iter();
        return steps
            .map(|(power, level)| DcUnitTerms { power, level: Some(level), size: size.clone() })
            .collect();
    }
    let steps = stage.steps.len();
    let step_terms = |step: usize| {
        let (low_kw, high_kw) = limits_kw(inputs, index, step);
        let guess_kw = stage.schedule.map_or(0.0, |schedule| schedule[step].dc.units[index].p_kw);
        let [low, high, guess] = [low_kw, high_kw, guess_kw].map(|kw| kw / inputs.base_kw);
        let [gives, draws] = ways(step).map(f64::from);
        let power = stage.problem.variable(low * draws, high * gives, guess);
        if let DcSource::Supply(spec) = &unit.source {
            stage.buy(&power, step, spec.terms.price(inputs.forecast.step(step)), spec.terms.co2_t_per_kwh);
        }
        DcUnitTerms { power, ..DcUnitTerms::default() }
    };
    (0..steps).map(step_terms).collect()
}

/// Each load is shed by itself, since the network decides which can be served.
fn add_load(stage: &mut Stage, index: usize, load: &DcLoadSpec, can_draw: &dyn Fn(usize) -> bool) {
    let inputs = stage.inputs;
    for step in 0..stage.steps.len() {
        let kw = inputs.dc_load_kw(index, step);
        let (power, is_reached) = (kw / inputs.base_kw, kw == 0.0 || can_draw(step));
        let shed = match load.shed_price_per_kwh {
            None if is_reached => last_resort(stage, step, kw),
            price => {
                let shed = stage.problem.variable((!is_reached).into(), (kw > 0.0).into(), 0.0);
                stage.pay_penalty(&shed * power, step, price.unwrap_or(inputs.shed_price_per_kwh));
                shed
            }
        };
        if load.shed_price_per_kwh.is_none() {
            stage
                .watch(&(&shed * power), Notice::new(NoticeKind::LoadShed, &load.name, inputs.base_kw, "kW"));
        }
        let dc = &mut stage.steps[step].dc;
        dc.drawn.push((load.converter.port, (Expr::from(1.0) - &shed) * power, load.converter.most_a));
        dc.shed.push(shed);
    }
}

fn add_balancer(stage: &mut Stage, spec: &BalancerSpec, is_used: &dyn Fn(usize) -> bool) {
    let pole_v = stage.inputs.grid.dc.buses[spec.bus].pole_v;
    for step in 0..stage.steps.len() {
        let rated = f64::from(is_used(step)) * spec.kw / stage.inputs.base_kw;
        let [down, up] = [(); 2].map(|()| stage.problem.variable(0.0, rated, 0.0));
        if spec.efficiency < 1.0 {
            stage.problem.exclusive(&down, &up, rated);
        }
        stage.prefer_rest(&down + &up, step);
        let (from_pos, from_neg) = (&down - &up * spec.efficiency, &up - &down * spec.efficiency);
        let ([pos, neg], dc) = (spec.ports(), &mut stage.steps[step].dc);
        dc.drawn.extend([(pos, from_pos.clone(), 1000.0 * spec.kw / pole_v), (neg, from_neg, f64::INFINITY)]);
        dc.moved.push(from_pos);
    }
}

/// Each unit's port and the price at which it could give more in one step, cheapest first. A
/// balancer brings the cheapest to either pole.
pub(crate) fn offers(inputs: &Inputs, step: usize) -> Vec<(Port, f64)> {
    let offering =
        inputs.grid.dc.units.iter().enumerate().filter(|(index, _)| limits_kw(inputs, *index, step).1 > 0.0);
    let mut offers: Vec<_> = offering
        .map(|(_, unit)| match &unit.source {
            DcSource::Supply(spec) => (unit.converter.port, spec.terms.price(inputs.forecast.step(step))),
            _ => (unit.converter.port, 0.0),
        })
        .collect();
    offers.sort_by(|a, b| a.1.total_cmp(&b.1));
    let balancers = inputs
        .grid
        .dc
        .balancers
        .iter()
        .zip(&inputs.state.dc.balancing)
        .filter(|(spec, works)| spec.is_planned && **works);
    let cheapest = offers.first().map(|offer| offer.1);
    offers
        .extend(balancers.flat_map(|balancer| balancer.0.ports()).filter_map(|port| Some((port, cheapest?))));
    offers
}

impl DcTerms {
    /// Each load's port, and the power that it gets.
    pub(crate) fn served<'a>(
        &'a self,
        inputs: &'a Inputs,
        step: usize,
    ) -> impl Iterator<Item = (Port, Expr)> + 'a {
        inputs.grid.dc.loads.iter().zip(&self.shed).enumerate().map(move |(index, (load, shed))| {
            (
                load.converter.port,
                (Expr::from(1.0) - shed) * (inputs.dc_load_kw(index, step) / inputs.base_kw),
            )
        })
    }

    /// A solution, at nominal voltages and without prices.
    pub(crate) fn read(&self, inputs: &Inputs, step: usize, x: &[f64]) -> DcStep {
        let (grid, kw) = (&inputs.grid.dc, |expr: &Expr| expr.value(x) * inputs.base_kw + 0.0);
        let unit = |(index, (terms, unit)): (usize, (&DcUnitTerms, &DcUnitSpec))| DcUnitPlan {
            p_kw: kw(&terms.power),
            curtailed: matches!(unit.source, DcSource::Renewable(_))
                && kw(&terms.power) < limits_kw(inputs, index, step).1 - NEGLIGIBLE_PU * inputs.base_kw,
            level_kwh: terms.level.as_ref().map(kw),
            capacity_kwh: terms.size.as_ref().map(kw),
        };
        let load = |(index, shed): (usize, &Expr)| DcLoadPlan {
            demand_kw: inputs.dc_load_kw(index, step),
            shed: Some(shed.value(x)).filter(|shed| *shed > NEGLIGIBLE_PU).unwrap_or(0.0),
        };
        DcStep {
            units: self.units.iter().zip(&grid.units).enumerate().map(unit).collect(),
            loads: self.shed.iter().enumerate().map(load).collect(),
            moved_kw: self.moved.iter().map(kw).collect(),
            ..DcStep::idle(grid)
        }
    }
}
