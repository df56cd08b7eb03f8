//! `gridloop powerflow`.

use std::io::{self, Write};

use clap::Args;
use gridloop_models::dc::DcNode;
use gridloop_models::phasor::{Complex, PHASE_NAMES};
use gridloop_models::{Microgrid, Mode, Plant};

use super::table::{csv_text, fixed, header, write_aligned};
use super::{ScenarioArguments, warn};
use crate::error::Error;
use crate::scenario::Purpose;

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// Print only the voltages, as bus,phase,vm_pu,va_deg
    #[arg(long)]
    csv: bool,
}

pub(super) fn powerflow(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let scenario = arguments.scenario.load(Purpose::PowerFlow, None, [])?;
    let grid = &scenario.grid;
    let plant = Plant::new(grid, scenario.start, Mode::QuasiStatic).map_err(Error::aborted)?;
    for event in plant.events() {
        warn(event.describe(grid))?;
    }
    Ok(if arguments.csv { write_csv(grid, &plant, out) } else { write_tables(grid, &plant, out) }?)
}

fn write_csv(grid: &Microgrid, plant: &Plant, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "bus,phase,vm_pu,va_deg")?;
    for (bus, voltages) in grid.buses.iter().zip(plant.voltages()) {
        for ((phase, v), _) in PHASE_NAMES.iter().zip(voltages).zip(bus.phases).filter(|(_, has)| *has) {
            writeln!(
                out,
                "{},{phase},{:.10},{}",
                csv_text(&bus.name.to_lowercase()),
                v.norm(),
                fixed(v.arg().to_degrees(), 8)
            )?;
        }
    }
    let signals = plant.signals();
    for DcNode { bus, conductor } in grid.dc.nodes() {
        let bus = &grid.dc.buses[bus];
        let v_pu =
            signals.find(&bus.name, &format!("{conductor}_v")).map_or(0.0, |id| signals[id]) / bus.pole_v;
        let angle = fixed(if v_pu < -5e-11 { 180.0 } else { 0.0 }, 8);
        writeln!(out, "{},{conductor},{:.10},{angle}", csv_text(&bus.name.to_lowercase()), v_pu.abs())?;
    }
    Ok(())
}

fn write_tables(grid: &Microgrid, plant: &Plant, out: &mut impl Write) -> io::Result<()> {
    let signals = plant.signals();
    let read = |element: &str, quantity: &str, decimals: usize| {
        fixed(signals.find(element, quantity).map_or(0.0, |id| signals[id]), decimals)
    };

    let mut buses = vec![header(&["bus", "va_pu", "deg", "vb_pu", "deg", "vc_pu", "deg", "f_hz"])];
    for (bus, voltages) in grid.buses.iter().zip(plant.voltages()) {
        let cells = |(v, has): (&Complex, bool)| {
            if has {
                [fixed(v.norm(), 5), fixed(v.arg().to_degrees(), 2)]
            } else {
                ["-", "-"].map(String::from)
            }
        };
        let phases = voltages.iter().zip(bus.phases).flat_map(cells);
        buses
            .push([bus.name.clone()].into_iter().chain(phases).chain([read(&bus.name, "f_hz", 4)]).collect());
    }

    let mut units = vec![header(&["unit", "bus", "p_kw", "q_kvar"])];
    for unit in
        grid.units.iter().filter(|unit| signals.find(&unit.name, "online").is_some_and(|id| signals.flag(id)))
    {
        units.push(vec![
            unit.name.clone(),
            grid.buses[unit.bus].name.clone(),
            read(&unit.name, "p_kw", 2),
            read(&unit.name, "q_kvar", 2),
        ]);
    }

    let cells = |element: &str, quantities: &[&str]| -> Vec<String> {
        let shown = |quantity: &&str| {
            signals.find(element, quantity).map_or("-".to_owned(), |id| fixed(signals[id], 3))
        };
        [element.to_owned()].into_iter().chain(quantities.iter().map(shown)).collect()
    };
    let dc_table = |title: &str, elements: Vec<&String>, quantities: &[&str]| {
        let mut rows = vec![header(&[&[title], quantities].concat())];
        rows.extend(elements.into_iter().map(|element| cells(element, quantities)));
        (rows, 1)
    };
    let tables = [
        (buses, 1),
        (units, 2),
        dc_table(
            "dc_bus",
            grid.dc.buses.iter().map(|bus| &bus.name).collect(),
            &["pos_v", "neutral_v", "neg_v"],
        ),
        dc_table(
            "dc_line",
            grid.dc.lines.iter().map(|line| &line.name).collect(),
            &["pos_a", "neutral_a", "neg_a"],
        ),
        dc_table(
            "dc_unit",
            grid.dc.units.iter().map(|unit| &unit.name).collect(),
            &["p_kw", "port_v", "port_a"],
        ),
        dc_table(
            "interlink",
            grid.dc.links.iter().map(|link| &grid.units[link.unit].name).collect(),
            &["port_v", "port_a"],
        ),
    ];
    for (rows, names) in tables.iter().filter(|table| table.0.len() > 1) {
        write_aligned(out, rows, *names)?;
        writeln!(out)?;
    }

    let [generated, served, losses, unserved] =
        ["generated_kw", "served_kw", "losses_kw", "unserved_kw"].map(|quantity| read("total", quantity, 2));
    writeln!(
        out,
        "generated {generated} kW = served {served} kW + losses {losses} kW; unserved {unserved} kW"
    )
}
