//! The lines that an instrument understands.

use gridloop_hil::{Command, Commands, Query};

use super::points::{Points, Reading, Setpoint, read_scale};
use crate::input::{Field, Fields};

pub(super) fn read(device: &Fields, points: &Points) -> Commands {
    let command = |Setpoint { name, fields, .. }: &Setpoint| Command {
        name: name.clone(),
        template: template(fields).required(),
        decimals: fields.count("decimals", 0, 9).or(3) as usize,
        scale: read_scale(fields),
        read_back: line(fields, "read_back").optional(),
    };
    let query = |Reading { name, fields, .. }: &Reading| Query {
        name: name.clone(),
        line: line(fields, "query").required(),
        field: fields.count("field", 0, 100).or(0) as usize,
        scale: read_scale(fields),
    };
    let revert = device.table("revert");
    Commands {
        line_end: device
            .choice("line_end", &[("lf", "\n"), ("crlf", "\r\n"), ("cr", "\r")])
            .or("\n")
            .to_owned(),
        identify: line(device, "identify").or("*IDN?".to_owned()),
        setpoints: points.setpoints.iter().map(command).collect(),
        readings: points.readings.iter().map(query).collect(),
        revert: revert.is_present().then(|| template(&revert).required()),
        start: lines(device, "start"),
        safe: lines(device, "safe"),
    }
}

fn one_line(text: &str) -> Result<String, String> {
    let is_line = !text.trim().is_empty() && !text.contains(char::is_control);
    is_line.then(|| text.to_owned()).ok_or_else(|| "must be one line of text".to_owned())
}

fn line<'a>(fields: &'a Fields, key: &'a str) -> Field<'a, String> {
    fields.parsed(key, "a line such as MEAS:POW?", String::new(), one_line)
}

/// A single text stays whole, since a line may hold commas.
fn lines(fields: &Fields, key: &str) -> Vec<String> {
    if fields.get(key).is_some_and(|node| node.as_scalar().is_some()) {
        line(fields, key).optional().into_iter().collect()
    } else {
        fields.list(key, one_line).unwrap_or_default()
    }
}

fn template<'a>(fields: &'a Fields) -> Field<'a, String> {
    fields.parsed("command", "a line such as POW {}", String::new(), |text| {
        if text.matches("{}").count() == 1 {
            one_line(text)
        } else {
            Err("needs one {} for the number".to_owned())
        }
    })
}
