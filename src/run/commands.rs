//! The commands that a peer may write, each with its range.

use std::collections::HashMap;

use gridloop_models::dc::{NO_LIMIT, PRICE_SIGNALS};
use gridloop_models::signals::{Role, Signal};
use gridloop_models::{Microgrid, SignalId, Signals};
use serde_json::{Value, json};

use super::desk::DISTURBANCES;
use super::nameplates::{nameplate, port_of};
use super::no_such;
use crate::access::Right;

/// Setpoints of power may go this far beyond a rating, which the unit then holds them to.
const OVER_RATING: f64 = 1.1;
/// For what has no natural limit.
const LARGEST: f64 = 1e12;

pub(crate) struct Commands(HashMap<String, (SignalId, f64, f64)>);

impl Commands {
    pub(crate) fn new(grid: &Microgrid, signals: &Signals) -> Self {
        let either_way = |most: f64| (-most, most);
        let entry = |name: &String| {
            let (element, quantity) = name.split_once('.')?;
            let (least, most) = match quantity {
                "p_set_kw" | "q_set_kvar" | "move_set_kw" => {
                    let plate = nameplate(grid, element);
                    either_way(OVER_RATING * plate.kw.max(plate.kva))
                }
                "v_set_v" => {
                    port_of(grid, element).map(|port| grid.dc.port_v(port)).map(|v| (0.5 * v, 1.5 * v))?
                }
                "d_set_v" => either_way(grid.dc.buses.iter().map(|bus| bus.pole_v).fold(0.0, f64::max)),
                "limit_kw" => (NO_LIMIT, LARGEST),
                "credit" | "cap_kw" => (0.0, LARGEST),
                price if PRICE_SIGNALS.contains(&price) => either_way(LARGEST),
                "v_set_pu" => (0.5, 1.5),
                "f_set_hz" => (0.5 * grid.frequency_hz, 1.5 * grid.frequency_hz),
                "shed_pct" | "scale_pu" => (0.0, 100.0),
                "torque_set_pu" => (-10.0, 10.0),
                _ => (0.0, 1.0),
            };
            // Peers are shown these, and 1.1 x 750 is 825.0000000000001.
            let [least, most] = [least, most].map(|bound: f64| (bound * 1e6).round() / 1e6);
            Some((name.clone(), (signals.find(element, quantity)?, least, most)))
        };
        Self(
            signals
                .rows()
                .iter()
                .filter(|row| row.role == Role::Command)
                .filter_map(|row| entry(&row.name))
                .collect(),
        )
    }

    pub(crate) fn range(&self, name: &str) -> Option<(f64, f64)> {
        self.0.get(name).map(|&(_, least, most)| (least, most))
    }

    /// A signal's unit, whether it is a command, and if so its range.
    pub(crate) fn describe(&self, row: &Signal) -> Value {
        match self.range(&row.name) {
            Some((min, max)) => json!({ "unit": row.unit, "command": true, "min": min, "max": max }),
            None => json!({ "unit": row.unit, "command": false }),
        }
    }

    /// Where `value` goes, or why it is refused.
    pub(crate) fn check(&self, name: &str, value: f64) -> Result<SignalId, String> {
        let Some(&(id, least, most)) = self.0.get(name) else {
            let mut known: Vec<&str> = self.0.keys().map(String::as_str).collect();
            known.sort_unstable();
            return Err(no_such(name, "command", known));
        };
        let refusal = || {
            let fault = if value.is_nan() {
                "is not a number".to_owned()
            } else {
                format!("= {value:?} is out of range")
            };
            format!("{name} {fault}; allowed: {least:.6} to {most:.6}").replace(".000000", "")
        };
        (least..=most).contains(&value).then_some(id).ok_or_else(refusal)
    }

    /// The same for a number or a flag in a message.
    pub(crate) fn check_json(&self, name: &str, value: &Value) -> Result<(SignalId, f64), String> {
        let number = value.as_f64().or(value.as_bool().map(f64::from)).unwrap_or(f64::NAN);
        Ok((self.check(name, number)?, number))
    }
}

/// The right that it takes to write the command of this name.
pub(crate) fn right_to_set(name: &str) -> Right {
    let is_disturbance = name.split_once('.').is_some_and(|(_, quantity)| DISTURBANCES.contains(&quantity));
    if is_disturbance { Right::Invoke } else { Right::Write }
}
