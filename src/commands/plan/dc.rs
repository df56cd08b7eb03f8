//! The DC grid's part of a plan, as JSON and as tables.

use std::io::{self, Write};

use gridloop_ems::{DcStep, Plan};
use gridloop_models::Microgrid;
use gridloop_models::dc::{Conductor, DcGrid, DcSource, Port};
use serde_json::{Map, Value, json};

use crate::commands::table::{fixed, header, write_aligned};
use crate::input::show_clock;
use crate::scenario::Scenario;

fn kind_name([high, low]: [Conductor; 2]) -> String {
    format!("{high}-{low}")
}

/// Each candidate battery's name, size and investment.
fn candidates<'a>(grid: &'a DcGrid, plan: &'a Plan) -> impl Iterator<Item = (&'a str, f64, f64)> {
    grid.units.iter().zip(&plan.schedule[0].dc.units).filter_map(|(unit, planned)| {
        let DcSource::Battery(_, Some(sizing)) = &unit.source else { return None };
        planned.capacity_kwh.map(|kwh| (unit.name.as_str(), kwh, kwh * sizing.price_per_kwh))
    })
}

pub(super) fn add_to_plan(grid: &DcGrid, plan: &Plan, value: &mut Value) {
    let prices = |step: usize| {
        let of_bus = |bus: usize| -> Map<_, _> {
            let ports = Port::KINDS.into_iter().zip(Port::all_at(bus));
            let own = ports.filter(|(kind, _)| kind.iter().all(|&conductor| grid.buses[bus].has(conductor)));
            own.map(|(kind, port)| (kind_name(kind), plan.step(step).dc.price_per_kwh(port).into())).collect()
        };
        Value::Object(
            grid.buses
                .iter()
                .enumerate()
                .map(|(index, bus)| (bus.name.clone(), of_bus(index).into()))
                .collect(),
        )
    };
    value["port_prices"] = (0..plan.horizon.steps()).map(prices).collect();
    if candidates(grid, plan).next().is_some() {
        value["capacities_kwh"] = candidates(grid, plan).map(|site| (site.0, site.1)).collect();
        value["investment"] = candidates(grid, plan).map(|site| site.2).sum::<f64>().into();
    }
}

pub(super) fn add_to_step(Microgrid { dc: grid, units, .. }: &Microgrid, step: &DcStep, value: &mut Value) {
    let at_port = |port: Port, p_kw: f64| {
        let v = port.across(&step.voltages);
        json!({ "p_kw": p_kw, "port_v": v, "port_a": 1000.0 * p_kw / v, "price_per_kwh": step.price_per_kwh(port) })
    };
    for (unit, planned) in grid.units.iter().zip(&step.units) {
        value["units"][&unit.name] = at_port(unit.converter.port, planned.p_kw);
        planned.level_kwh.inspect(|&kwh| value["units"][&unit.name]["level_kwh"] = kwh.into());
    }
    for link in &grid.links {
        value["units"][&units[link.unit].name]["port_v"] = link.converter.port.across(&step.voltages).into();
    }
    for (balancer, moved_kw) in grid.balancers.iter().zip(&step.moved_kw) {
        value["units"][&balancer.name] = json!({ "moved_kw": moved_kw });
    }
    for (load, planned) in grid.loads.iter().zip(&step.loads) {
        value["loads"][&load.name] = at_port(load.converter.port, planned.p_kw());
        if planned.shed > 0.0 {
            value["shed_pct"][&load.name] = (100.0 * planned.shed).into();
        }
    }
    for node in grid.nodes() {
        let bus = &mut value["buses"][&grid.buses[node.bus].name];
        bus[format!("{}_v", node.conductor)] = step.voltages[node.index()].into();
        bus[format!("{}_price_per_kah", node.conductor)] = step.price_per_kah(node).into();
    }
    for (line, currents_a) in grid.lines.iter().zip(&step.currents_a) {
        for (wire, &current_a) in line.wires.iter().zip(currents_a) {
            value["lines"][&line.name][format!("{}_a", wire.conductor)] = current_a.into();
        }
    }
}

pub(super) fn write_tables(scenario: &Scenario, plan: &Plan, out: &mut impl Write) -> io::Result<()> {
    let grid = &scenario.grid.dc;

    let mut sites = vec![header(&["candidate", "capacity_kwh", "investment"])];
    sites.extend(candidates(grid, plan).map(|(name, kwh, cost)| {
        vec![name.to_owned(), if kwh > 0.0 { fixed(kwh, 4) } else { "not built".to_owned() }, fixed(cost, 2)]
    }));
    if sites.len() > 1 {
        writeln!(out, "\nBatteries to build")?;
        write_aligned(out, &sites, 1)?;
    }

    writeln!(out, "\nDC schedule, in kW, with the lowest and the highest price per kWh")?;
    write_aligned(out, &schedule_rows(scenario, plan), 1)?;

    writeln!(out, "\nDC buses in the first step: volts to earth, and prices per kWh")?;
    let first = &plan.step(0).dc;
    let mut rows = vec![header(&["bus", "pos_v", "neutral_v", "neg_v"])];
    rows[0].extend(Port::KINDS.map(kind_name));
    for (index, bus) in grid.buses.iter().enumerate() {
        let nodes = grid.places().skip(3 * index).take(3);
        let volts = nodes.map(|node| bus.has(node.conductor).then(|| fixed(first.voltages[node.index()], 2)));
        let prices = Port::all_at(index).map(|port| first.price_per_kwh(port).map(|price| fixed(price, 4)));
        let cells = volts.chain(prices).map(|cell| cell.unwrap_or("-".to_owned()));
        rows.push([bus.name.clone()].into_iter().chain(cells).collect());
    }
    write_aligned(out, &rows, 1)
}

fn schedule_rows(scenario: &Scenario, plan: &Plan) -> Vec<Vec<String>> {
    let (grid, ports) = (&scenario.grid.dc, scenario.grid.dc.ports());
    let is_built = |unit: &usize| plan.schedule[0].dc.units[*unit].capacity_kwh != Some(0.0);
    let units: Vec<usize> = (0..grid.units.len()).filter(is_built).collect();
    let names = units.iter().map(|&unit| grid.units[unit].name.as_str());
    let titles = ["time", "served", "shed"].into_iter().chain(names).chain(["lowest", "highest"]);
    let row = |index: usize| {
        let step = &plan.step(index).dc;
        let served_kw: f64 = step.loads.iter().map(|load| load.p_kw()).sum();
        let shed_kw = step.loads.iter().map(|load| load.demand_kw * load.shed).sum();
        let powers = [served_kw, shed_kw].into_iter().chain(units.iter().map(|&unit| step.units[unit].p_kw));
        let prices = || ports.iter().filter_map(|&port| step.price_per_kwh(port));
        let prices = [prices().reduce(f64::min), prices().reduce(f64::max)];
        [show_clock(scenario.start + plan.horizon.start(index))]
            .into_iter()
            .chain(powers.map(|kw| fixed(kw, 3)))
            .chain(prices.into_iter().flatten().map(|price| fixed(price, 4)))
            .collect()
    };
    [titles.map(String::from).collect()].into_iter().chain((0..plan.horizon.steps()).map(row)).collect()
}
