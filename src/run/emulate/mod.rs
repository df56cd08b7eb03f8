//! A plant in real time, whose elements are served as devices to someone else's controller.

mod live;

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use gridloop_hil::{Device, Dialect, Gate, Protocol, RegisterMap, Role, Shared, Url, serve};
use gridloop_models::coupling::CouplingSpec;
use gridloop_models::{Microgrid, Plant};

use super::mischief::Mischief;
use super::pace::{Pace, Pacer};
use super::stop::Stop;
use crate::access::{Access, Right};
use crate::error::Error;
use crate::input::show_clock;
use crate::run::right_to_set;
use crate::scenario::Scenario;
use live::{Board, Live};

/// The highest Modbus unit address.
const MOST_UNITS: u8 = 247;

/// One element with all the ways in which it is served.
struct Served {
    shared: Shared,
    mischief: Mischief,
    dialects: Vec<Dialect>,
    line: String,
}

/// Inverters come first, each with whether it is one.
fn elements(grid: &Microgrid) -> impl Iterator<Item = (&str, bool)> {
    let units = |wanted: bool| {
        let all = grid
            .units
            .iter()
            .filter(move |unit| matches!(unit.coupling, CouplingSpec::Inverter(_)) == wanted);
        all.map(move |unit| (unit.name.as_str(), wanted))
    };
    let switches = grid.branches.iter().filter(|branch| branch.switch.is_some()).map(|branch| &branch.name);
    let dc = &grid.dc;
    let on_dc = (dc.units.iter().map(|unit| &unit.name))
        .chain(dc.balancers.iter().map(|balancer| &balancer.name))
        .chain(dc.loads.iter().map(|load| &load.name))
        .chain(dc.lines.iter().map(|line| &line.name));
    let others = grid
        .loads
        .iter()
        .map(|load| &load.name)
        .chain(switches)
        .chain(on_dc)
        .chain(grid.demands.iter().map(|demand| &demand.name))
        .map(|name| (name.as_str(), false));
    units(true).chain(units(false)).chain(others)
}

impl Served {
    fn new(live: Live, unit: Option<u8>, is_inverter: bool, mischief: Mischief) -> Self {
        let (plate, setpoints, readings) = (live.nameplate(), live.setpoints(), live.readings());
        let has = |name: &str| {
            setpoints.iter().any(|other| other == name)
                || (RegisterMap::STANDARD[1].contains(&name) && readings.iter().any(|other| other == name))
        };
        let role = if plate.kwh.is_some() { Role::Storage } else { Role::Generator };
        let mut dialects: Vec<_> =
            unit.map(|unit| Dialect::Registers(unit, RegisterMap::standard(has))).into_iter().collect();
        dialects.extend(unit.filter(|_| is_inverter).map(|unit| Dialect::SunSpec(unit, role)));
        let number = unit.map_or("no unit".to_owned(), |unit| format!("unit {unit}"));
        let line = format!(
            "{number:<9} {} ({}{})",
            plate.name,
            plate.model,
            if is_inverter && unit.is_some() { ", SunSpec" } else { "" }
        );
        dialects.push(Dialect::Zmq { device: plate.name, setpoints, readings });
        Self { shared: Shared::new(Box::new(live)), mischief, dialects, line }
    }
}

/// Serves at each of `urls`, which comes with the option that gave it, until stopped or `until`.
pub(crate) fn emulate(
    scenario: &Scenario,
    urls: &[(String, Url)],
    access: &Access,
    pace: Pace,
    until: Option<Duration>,
    out: &mut impl Write,
) -> Result<(), Error> {
    let (grid, stop) = (&scenario.grid, Stop::on_signals().map_err(Error::aborted)?);
    let mut plant = Plant::new(grid, scenario.start, scenario.mode).map_err(Error::aborted)?;
    let board = Board::new(grid, plant.signals());
    let units = (1..=MOST_UNITS).map(Some).chain(std::iter::repeat(None));
    let served = |((name, is_inverter), unit)| {
        Served::new(
            Live::new(name, grid, plant.signals(), &board),
            unit,
            is_inverter,
            Mischief::new(scenario, name),
        )
    };
    let mut devices: Vec<_> = elements(grid).zip(units).map(served).collect();

    let access = access.clone();
    let gate: Gate = Arc::new(move |token, device, setpoint| {
        let right = setpoint.map_or(Right::Read, |setpoint| right_to_set(&format!("{device}.{setpoint}")));
        access.admit(token)?.require(right, device)
    });
    let mut servers = Vec::new();
    for (option, url) in urls {
        let all = devices.iter().flat_map(|device| {
            device.dialects.iter().map(|dialect| (dialect.clone(), device.shared.clone()))
        });
        let own = all
            .filter(|(dialect, _)| matches!(dialect, Dialect::Zmq { .. }) == (url.protocol == Protocol::Zmq));
        servers.push(
            serve(url, own.collect(), Some(gate.clone())).map_err(|error| Error::input(option, error))?,
        );
    }
    // The devices go on being served even if nobody reads this.
    let lines = servers
        .iter()
        .map(|server| format!("serving {}", server.url()))
        .chain(devices.iter().map(|device| device.line.clone()));
    let _ = writeln!(out, "{}", lines.collect::<Vec<_>>().join("\n")).and_then(|()| out.flush());

    let mut pacer = Pacer::start(pace, scenario.pacing, scenario.step, |line| {
        drop(writeln!(std::io::stderr(), "{line}"))
    });
    while stop.check().is_ok() && until.is_none_or(|until| plant.now() < until) {
        for device in &mut devices {
            device.shared.lock().advance(plant.now(), device.mischief.draw(plant.now()));
        }
        while stop.check().is_ok()
            && !pacer.wait_towards(plant.now() + scenario.step).map_err(Error::Aborted)?
        {}
        board.swap(plant.signals_mut());
        plant.step(scenario.step).map_err(Error::aborted)?;
        board.swap(plant.signals_mut());
        for event in plant.events() {
            let _ = writeln!(
                std::io::stderr(),
                "{}  plant: {}",
                show_clock(scenario.start + plant.now()),
                event.describe(grid)
            );
        }
    }
    Ok(())
}
