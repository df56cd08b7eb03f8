//! Events and faults.

use std::time::Duration;

use gridloop_models::network::{BranchKind, BranchSpec, BusSpec, Leg, ShuntSpec, SwitchSpec};
use gridloop_models::phasor::Complex;
use gridloop_models::schedule::{EventSpec, Order};
use gridloop_models::signals::Role;
use gridloop_models::{Microgrid, Plant, Signals};

use super::names::{Kind, Names};
use super::network::impedance;
use super::phases;
use crate::input::{Fields, Problems, Range, did_you_mean, show_duration};

/// The impedance of a fault that gives none.
const BOLTED_PU: Complex = Complex::new(1e-5, 0.0);
/// Keys that stand for a command and its value.
const SHORT_FORMS: [(&str, &str, f64); 6] = [
    ("trip", "trip", 1.0),
    ("reset", "trip", 0.0),
    ("open", "close", 0.0),
    ("close", "close", 1.0),
    ("start", "run", 1.0),
    ("stop", "run", 0.0),
];

/// A fault is a switched shunt, with an event that closes it if it has a time.
pub(super) fn read_faults(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, fault) in root.elements("fault") {
        let name = names.claim(name, Kind::Branch, grid.branches.len(), &fault);
        let bus = names.reference(&fault, "bus", Kind::Bus).required();
        let legs: Vec<Leg> = phases::read(&fault, "phases", grid.buses.get(bus))
            .into_iter()
            .map(|phase| Leg { phase, back: None })
            .collect();
        let earthed = fault.flag("earthed").or(true);
        if !earthed && legs.len() == 1 {
            fault.refuse("earthed", "leaves a fault of one phase nowhere to go");
        }
        let is_given = fault.get("r_ohm").or(fault.get("x_ohm")).is_some();
        let default_ohm = if is_given {
            Complex::ZERO
        } else {
            BOLTED_PU * grid.buses.get(bus).map_or(f64::NAN, BusSpec::base_ohm)
        };
        let z_ohm = impedance(&fault, ["r_ohm", "x_ohm"], Some(default_ohm));
        if z_ohm.norm() == 0.0 {
            fault.refuse("r_ohm", "and x_ohm leave no impedance; leave both out for a bolted fault");
        }
        let (at, lasts) = (fault.delay("at").optional(), fault.period("for").optional());
        if at.is_none() && lasts.is_some() {
            fault.refuse("for", "needs `at`");
        }
        let orders = vec![Order { element: name.clone(), command: "close".to_owned(), value: 1.0 }];
        grid.events.extend(at.map(|at| EventSpec { name: name.clone(), at, lasts, orders }));
        grid.branches.push(BranchSpec {
            name,
            kind: BranchKind::Shunt(ShuntSpec { bus, legs, earthed, siemens: z_ohm.inv(), is_fault: true }),
            switch: Some(SwitchSpec { closed: false, sync_check: None, is_pcc: false }),
        });
    }
}

/// Call it when every element is known. Commands can be checked only if those are all valid.
pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &Names) {
    let events = root.elements("event");
    let signals = (!events.is_empty() && root.problems.count() == 0).then(|| Plant::signals_of(grid));
    for (name, event) in events {
        let mut orders = Vec::new();
        for (key, command, value) in SHORT_FORMS {
            let found =
                event.list(key, |pattern| orders_for(names, signals.as_ref(), pattern, command, value));
            orders.extend(found.into_iter().flatten().flatten());
        }
        for (pattern, commands) in event.elements("set") {
            for command in commands.keys() {
                let value = commands.parsed(command, "a number", Vec::new(), |text| {
                    let value = [("true", 1.0), ("false", 0.0)]
                        .iter()
                        .find(|word| word.0 == text)
                        .map_or_else(|| Range::ANY.parse(text), |word| Ok(word.1))?;
                    orders_for(names, signals.as_ref(), pattern, command, value)
                });
                orders.extend(value.required());
            }
        }
        if event.keys().all(|key| ["at", "for"].contains(&key)) {
            event.refuse_all("does nothing; give it set, trip, reset, open, close, start or stop");
        }
        let at = event.delay("at").required();
        grid.events.push(EventSpec {
            name: name.to_owned(),
            at,
            lasts: event.period("for").optional(),
            orders,
        });
    }
}

/// A test would pass without the event that it is about.
pub(super) fn warn_of_late_ones(grid: &Microgrid, duration: Duration, problems: &Problems) {
    for event in grid.events.iter().filter(|event| event.at >= duration) {
        let (name, at, duration) = (&event.name, show_duration(event.at), show_duration(duration));
        problems.warn(format!(
            "{name} never happens: it is {at} after the start of the run, which lasts {duration}"
        ));
    }
}

/// A pattern with a `*` stands for those of its elements that have the command.
fn orders_for(
    names: &Names,
    signals: Option<&Signals>,
    pattern: &str,
    command: &str,
    value: f64,
) -> Result<Vec<Order>, String> {
    let elements = names.matching(pattern)?;
    let obeys = |element: &&str| {
        signals.is_none_or(|signals| {
            signals.find(element, command).is_some_and(|id| signals.rows()[id.index()].role == Role::Command)
        })
    };
    let order = |element: &str| Order { element: element.to_owned(), command: command.to_owned(), value };
    let orders: Vec<Order> = elements.iter().copied().filter(obeys).map(order).collect();
    if orders.is_empty() {
        let prefix = format!("{}.", elements[0]);
        let rows = signals.iter().flat_map(|signals| signals.rows()).filter(|row| row.role == Role::Command);
        let own: Vec<_> = rows.filter_map(|row| row.name.strip_prefix(&prefix)).collect();
        let hint = if own.is_empty() && command == "close" {
            "a line gets a switch from its key `closed`".to_owned()
        } else {
            did_you_mean(command, own)
        };
        return Err(format!(
            "asks {} for the command `{command}`, which it does not have; {hint}",
            elements[0]
        ));
    }
    Ok(orders)
}
