//! The ways of commands to their devices.

use std::time::Duration;

use gridloop_models::actuator::ActuatorSpec;
use gridloop_models::signals::Role;
use gridloop_models::{Microgrid, Plant};

use super::names::{Kind, Names};
use crate::input::{Fields, Range, did_you_mean};

/// Call it when every other element is known.
pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    let actuators = root.elements("actuator");
    let signals = (!actuators.is_empty() && root.problems.count() == 0).then(|| Plant::signals_of(grid));
    let commands =
        || signals.iter().flat_map(|signals| signals.rows()).filter(|row| row.role == Role::Command);
    for (name, fields) in actuators {
        let find = |text: &str| match commands().find(|row| row.name.eq_ignore_ascii_case(text.trim())) {
            None if signals.is_none() => Ok(Default::default()),
            None => {
                Err(format!("is no command; {}", did_you_mean(text, commands().map(|row| row.name.as_str()))))
            }
            Some(row) => Ok((row.element().to_owned(), row.quantity().to_owned())),
        };
        let command =
            fields.parsed("command", "a command, as in b1.p_set_kw", Default::default(), find).required();
        if let Some(other) =
            grid.actuators.iter().find(|other| other.command == command && !command.0.is_empty())
        {
            fields.refuse("command", format_args!("already goes through {}", other.name));
        }
        grid.actuators.push(ActuatorSpec {
            name: names.claim(name, Kind::Control, grid.actuators.len(), &fields),
            command,
            resolution: fields.number("resolution", Range::POSITIVE).optional(),
            units: fields.count("units", 1, 100_000).or(1) as u32,
            command_time: fields.delay("command_time").or(Duration::ZERO),
            response_time: fields.delay("response_time").or(Duration::ZERO),
        });
    }
}
