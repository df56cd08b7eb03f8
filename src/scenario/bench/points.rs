//! A device's setpoints with their guards, and its readings with their plausible ranges.

use gridloop_hil::Limit;
use gridloop_models::Signals;

use crate::input::{Fields, Range, did_you_mean};

/// The share of its range's larger end by which an outside device's setpoint may move in a second.
const USUAL_SLEW: f64 = 0.5;
/// A power reading beyond this many ratings is a fault of the map or the device.
const PLAUSIBLE_RATINGS: f64 = 3.0;
const UNBOUNDED: f64 = 1e9;

/// The element that a device stands for.
pub(super) struct Subject<'a> {
    pub(super) element: &'a str,
    pub(super) signals: &'a Signals,
    /// The device's kW and kVA, if they are given.
    pub(super) rating: Option<(f64, f64)>,
    pub(super) can_absorb: bool,
    pub(super) nominal_hz: f64,
    pub(super) is_emulated: bool,
}

pub(super) struct Setpoint<'a> {
    pub(super) name: String,
    pub(super) limit: Limit,
    pub(super) fields: Fields<'a>,
}

pub(super) struct Reading<'a> {
    pub(super) name: String,
    pub(super) plausible: (f64, f64),
    pub(super) fields: Fields<'a>,
}

pub(super) struct Points<'a> {
    pub(super) setpoints: Vec<Setpoint<'a>>,
    pub(super) readings: Vec<Reading<'a>>,
    is_written: bool,
    tables: [Fields<'a>; 2],
}

impl Subject<'_> {
    fn has(&self, quantity: &str) -> bool {
        self.signals.find(self.element, quantity).is_some()
    }

    /// The least, the most and the safe value, for the quantities that have usual ones.
    fn usual_limit(&self, quantity: &str) -> Option<[f64; 3]> {
        let (kw, kva) = self.rating.unwrap_or((f64::INFINITY, f64::INFINITY));
        Some(match quantity {
            "p_set_kw" if self.can_absorb => [-kw, kw, 0.0],
            "p_set_kw" | "demand_kw" | "available_kw" => [0.0, kw, 0.0],
            "q_set_kvar" | "demand_kvar" => [-kva, kva, 0.0],
            "v_pu" | "v_set_pu" => [0.88, 1.1, 1.0],
            "f_hz" | "f_set_hz" => [0.975, 1.02, 1.0].map(|pu| pu * self.nominal_hz),
            "run" | "close" | "closed" => [0.0, 1.0, 0.0],
            _ => return None,
        })
    }

    fn setpoint<'a>(&self, name: &str, fields: Fields<'a>) -> Setpoint<'a> {
        if !self.has(name) {
            let prefix = format!("{}.", self.element);
            let known = self.signals.rows().iter().filter_map(|row| row.name.strip_prefix(&prefix));
            fields.refuse_all(format_args!(
                "is no signal of {}; {}",
                self.element,
                did_you_mean(name, known)
            ));
        }
        let usual = self.usual_limit(name).or((!self.has(name)).then_some([f64::NAN; 3]));
        let [min, max, safe] = [("min", 0), ("max", 1), ("safe", 2)].map(|(key, index)| {
            let given = fields.number(key, Range::ANY);
            match usual {
                Some(usual) => given.or(usual[index]),
                None => given.required(),
            }
        });
        if min > safe || safe > max {
            fields.refuse_all(format_args!("needs min <= safe <= max, and has {min}, {safe} and {max}"));
        }
        let ramps = !self.is_emulated && (name.ends_with("_kw") || name.ends_with("_kvar"));
        let usual_slew = if ramps { USUAL_SLEW * max.abs().max(min.abs()) } else { f64::INFINITY };
        let slew_per_s = fields.number("slew_per_s", Range::POSITIVE).or(usual_slew);
        Setpoint { name: name.to_owned(), limit: Limit { min, max, slew_per_s, safe }, fields }
    }

    fn reading<'a>(&self, name: &str, fields: Fields<'a>) -> Reading<'a> {
        // A reading that gridloop acts on may be in any letter case. Any other keeps its spelling for the wire.
        let plain = name.trim().to_lowercase();
        let name = if plain == "estop" || self.has(&plain) { &plain } else { name };
        if name.contains(['.', '*']) {
            fields.refuse_all("needs a name without `.` or `*`");
        }
        let most = match (name, self.rating) {
            ("p_kw" | "q_kvar", Some((kw, kva))) => PLAUSIBLE_RATINGS * kw.max(kva),
            _ => UNBOUNDED,
        };
        let (min, max) = if name == "soc_pct" { (0.0, 100.0) } else { (-most, most) };
        let plausible = (fields.number("min", Range::ANY).or(min), fields.number("max", Range::ANY).or(max));
        if plausible.0 > plausible.1 {
            fields.refuse("min", "is above max");
        }
        Reading { name: name.to_owned(), plausible, fields }
    }
}

impl<'a> Points<'a> {
    /// Those that the device's tables name.
    pub(super) fn read(device: &Fields<'a>, subject: &Subject) -> Self {
        let is_written = device.flag("setpoints").or(true);
        let tables = [device.table("set"), device.table("read")];
        let [set, read] = &tables;
        if !is_written {
            set.skip_rest();
        }
        Self {
            setpoints: set
                .keys()
                .filter(|_| is_written)
                .map(|name| subject.setpoint(name, set.table(name)))
                .collect(),
            readings: read.keys().map(|name| subject.reading(name, read.table(name))).collect(),
            is_written,
            tables,
        }
    }

    /// Whether any of them has `key`.
    pub(super) fn mentions(&self, key: &str) -> bool {
        let setpoints = self.setpoints.iter().map(|setpoint| &setpoint.fields);
        let mut all = setpoints.chain(self.readings.iter().map(|reading| &reading.fields));
        all.any(|fields| fields.keys().any(|other| other == key))
    }

    /// Adds what an element of its kind usually exchanges.
    pub(super) fn add_usual(&mut self, subject: &Subject) {
        let is_bus = subject.has("v_deg");
        let sent: &[&str] =
            if is_bus { &["v_pu", "f_hz"] } else { &["p_set_kw", "q_set_kvar", "demand_kw", "demand_kvar"] };
        let [set, read] = &self.tables;
        for &name in sent.iter().filter(|name| self.is_written && subject.has(name)) {
            if self.setpoints.iter().all(|setpoint| setpoint.name != name) {
                self.setpoints.push(subject.setpoint(name, set.table(name)));
            }
        }
        let measured = ["p_kw", "q_kvar", "soc_pct"].into_iter();
        for name in measured.filter(|&name| subject.has(name) && (self.is_written || name != "soc_pct")) {
            if self.readings.iter().all(|reading| reading.name != name) {
                self.readings.push(subject.reading(name, read.table(name)));
            }
        }
    }

    /// Puts them in the order of a protocol with fixed points. Returns one that only one side has.
    pub(super) fn arrange(&mut self, setpoints: &[&str], readings: &[&str]) -> Option<String> {
        let place = |names: &[&str], name: &str| names.iter().position(|other| *other == name);
        self.setpoints.sort_by_key(|setpoint| place(setpoints, &setpoint.name));
        self.readings.sort_by_key(|reading| place(readings, &reading.name));
        let own = self.setpoints.iter().map(|setpoint| setpoint.name.as_str());
        let own: Vec<&str> = own.chain(self.readings.iter().map(|reading| reading.name.as_str())).collect();
        let fixed = [setpoints, readings].concat();
        let odd = own.iter().chain(&fixed).find(|name| !own.contains(name) || !fixed.contains(name));
        odd.map(|name| (*name).to_owned())
    }
}

/// The quantity for one of the device's counts or units, with its sign.
pub(super) fn read_scale(point: &Fields) -> f64 {
    let sign = point.choice("sign", &[("same", 1.0), ("reversed", -1.0)]).or(1.0);
    sign * point.number("scale", Range::POSITIVE).or(1.0)
}
