//! Relays.

use std::time::Duration;

use gridloop_models::Microgrid;
use gridloop_models::relay::{Measurand, RelaySpec, Timing};
use gridloop_models::thermal::Body;

use super::names::{Kind, Names};
use crate::input::{Fields, Range};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Quantity {
    Current,
    Voltage,
    Frequency,
    Temperature,
}

const KINDS: [(&str, (Quantity, bool)); 6] = [
    ("over-current", (Quantity::Current, true)),
    ("under-voltage", (Quantity::Voltage, false)),
    ("over-voltage", (Quantity::Voltage, true)),
    ("under-frequency", (Quantity::Frequency, false)),
    ("over-frequency", (Quantity::Frequency, true)),
    ("over-temperature", (Quantity::Temperature, true)),
];

/// The scale and the exponent of the inverse-time curves of IEC 60255.
const CURVES: [(&str, (f64, f64)); 4] = [
    ("definite", (0.0, 1.0)),
    ("standard-inverse", (0.14, 0.02)),
    ("very-inverse", (13.5, 1.0)),
    ("extremely-inverse", (80.0, 2.0)),
];

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, relay) in root.elements("relay") {
        let (quantity, over) = relay.choice("kind", &KINDS).required();
        let bus = || names.reference(&relay, "bus", Kind::Bus).required();
        let mut timing = Timing {
            seconds: relay.delay("delay").or(Duration::ZERO).as_secs_f64(),
            scale_s: 0.0,
            exponent: 1.0,
        };
        let (measurand, pickup_key) = match quantity {
            Quantity::Voltage => (Measurand::Voltage(bus()), "pickup_pu"),
            Quantity::Frequency => (Measurand::Frequency(bus()), "pickup_hz"),
            Quantity::Temperature => {
                let branch = relay
                    .parsed("branch", "the name of a branch", usize::MAX, |name| warming(name, grid, names));
                (Measurand::Temperature(branch.required()), "pickup_degc")
            }
            Quantity::Current => {
                (timing.scale_s, timing.exponent) = relay.choice("curve", &CURVES).or(CURVES[0].1);
                timing.scale_s *= relay.number("time_dial", Range::POSITIVE).or(1.0);
                (Measurand::Current(names.reference(&relay, "branch", Kind::Branch).required()), "pickup_a")
            }
        };
        let targets = relay.list("trips", |pattern| targets(pattern, grid, names)).unwrap_or_else(|| {
            relay.refuse("trips", "is missing; expected: the breakers, units or loads that it trips");
            Vec::new()
        });
        let spec = RelaySpec {
            name: names.claim(name, Kind::Control, grid.relays.len(), &relay),
            measurand,
            over,
            pickup: relay.number(pickup_key, Range::POSITIVE).required(),
            timing,
            targets: targets.concat(),
        };
        grid.relays.push(spec);
    }
}

fn warming(name: &str, grid: &Microgrid, names: &Names) -> Result<usize, String> {
    let branch = names.find(name, Kind::Branch)?;
    let warms =
        grid.ratings.iter().any(|rating| rating.branch == branch && !matches!(rating.body, Body::Plain));
    warms
        .then_some(branch)
        .ok_or_else(|| "is neither a line with a conductor nor a derated transformer".to_owned())
}

fn targets(pattern: &str, grid: &Microgrid, names: &Names) -> Result<Vec<String>, String> {
    let can_trip = |name: &&str| {
        let has_switch =
            names.index(name, Kind::Branch).is_some_and(|branch| grid.branches[branch].switch.is_some());
        let kinds = [Kind::Unit, Kind::Load, Kind::DcLine, Kind::DcUnit, Kind::DcLoad, Kind::DcBalancer];
        has_switch || kinds.into_iter().any(|kind| names.index(name, kind).is_some())
    };
    let targets: Vec<String> =
        names.matching(pattern)?.into_iter().filter(can_trip).map(String::from).collect();
    if targets.is_empty() {
        Err("is no unit, load or switch (a line gets a switch from its key `closed`)".to_owned())
    } else {
        Ok(targets)
    }
}
