//! The controls that switch capacitors.

use std::time::Duration;

use gridloop_models::Microgrid;
use gridloop_models::capacitor_control::{CapacitorControlSpec, Measure};
use gridloop_models::network::{BranchKind, Leg};

use super::names::{Kind, Names};
use super::phases;
use crate::input::{Fields, Range};

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, fields) in root.elements("capacitor_control") {
        let capacitor = names.reference(&fields, "capacitor", Kind::Branch).required();
        if grid.branches.get(capacitor).is_some_and(|branch| !matches!(branch.kind, BranchKind::Shunt(_))) {
            fields.refuse("capacitor", "is not a capacitor or a reactor");
        }
        let branch = names.reference(&fields, "branch", Kind::Branch).or(capacitor);
        let buses = grid.branches.get(branch).map_or(vec![usize::MAX; 3], |branch| branch.buses());
        let terminal = fields.count("terminal", 1, buses.len() as u64).or(1) as usize - 1;
        let bus = grid.buses.get(buses[terminal]);
        let sensed = phases::read(&fields, "voltage_phases", bus);
        let is_between = fields.get("voltage_phases").is_some() && sensed.len() == 2;
        let (measure, [on, off]) = if fields.get("on_v").is_some() {
            (Measure::Voltage, ["on_v", "off_v"])
        } else if fields.get("on_a").is_some() {
            (Measure::Current(phases::read(&fields, "current_phase", bus)[0]), ["on_a", "off_a"])
        } else {
            (Measure::ReactivePower, ["on_kvar", "off_kvar"])
        };
        let enabled = fields.flag("enabled").or(true);
        let delay = |key: &str, default_s: u64| fields.delay(key).or(Duration::from_secs(default_s));
        grid.capacitor_controls.push(CapacitorControlSpec {
            name: names.claim(name, Kind::Control, grid.capacitor_controls.len(), &fields),
            capacitor,
            branch,
            terminal,
            leg: Leg { phase: sensed[0], back: is_between.then(|| sensed[1]) },
            measure,
            levels: (fields.number(on, Range::ANY).required(), fields.number(off, Range::ANY).required()),
            override_v: (
                fields.number("min_v", Range::NOT_NEGATIVE).or(0.0),
                fields.number("max_v", Range::POSITIVE).or(f64::INFINITY),
            ),
            delays: (delay("on_delay", 15), delay("off_delay", 15)),
            dead_time: delay("dead_time", 300),
            enabled,
            settles: fields.flag("settles").or(enabled),
        });
    }
}
