//! A `[device.NAME]` table: what it stands for, its rating, and how it is spoken to.

use std::time::Duration;

use gridloop_hil::{Dialect, Limit, Protocol, REFRESHES, Role, Sensors, Wire};
use gridloop_models::coupling::CouplingSpec;

use gridloop_models::source::{HydrogenSpec, SourceSpec};
use gridloop_models::{Microgrid, Signals};

use super::points::{Points, Subject};
use super::{LinkSpec, registers, templates};
use crate::input::{Fields, Range, did_you_mean, show_duration};
use crate::run::nameplate;

const SHORTEST_USUAL_REVERT: Duration = Duration::from_secs(10);
const ON_STALE: [(&str, OnStale); 4] = [
    ("disconnect", OnStale::Disconnect),
    ("hold", OnStale::Hold),
    ("model", OnStale::Model),
    ("abort", OnStale::Abort),
];

/// What the plant does without fresh readings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnStale {
    Disconnect,
    Hold,
    Model,
    Abort,
}

#[derive(Clone)]
pub(crate) struct DeviceSpec {
    pub(crate) name: String,
    /// The element whose signals it exchanges.
    pub(crate) element: String,
    /// Whether its measured power can take the place of that element's.
    pub(crate) stands_in: bool,
    pub(crate) dialect: Dialect,
    /// Its rating, if that is given.
    pub(crate) kw: Option<f64>,
    /// The device's kW for one of the model's.
    pub(crate) ratio: f64,
    /// For each setpoint, and the plausible range of each reading, in the device's units.
    pub(crate) limits: Vec<Limit>,
    pub(crate) plausible: Vec<(f64, f64)>,
    pub(crate) revert_after: Duration,
    pub(crate) on_stale: OnStale,
    /// Its own response to frequency, at the model's size.
    pub(crate) kw_per_hz: f64,
}

impl DeviceSpec {
    /// The signals that go by its own name.
    pub(crate) fn own_quantities(&self) -> impl Iterator<Item = String> {
        let sent = self.dialect.setpoints().into_iter().map(|quantity| format!("sent_{quantity}"));
        let read = self.dialect.readings().into_iter().map(|quantity| format!("read_{quantity}"));
        sent.chain(read).chain(["reading_age_s".to_owned()])
    }

    pub(crate) fn sensors(&self) -> Sensors {
        let readings = self.dialect.readings();
        let find = |name: &str| readings.iter().position(|other| *other == name);
        let shown_by = |setpoint: &str| match setpoint {
            "p_set_kw" | "demand_kw" => find("p_kw"),
            "q_set_kvar" | "demand_kvar" => find("q_kvar"),
            _ => None,
        };
        Sensors {
            plausible: readings
                .iter()
                .zip(&self.plausible)
                .map(|(name, &(least, most))| ((*name).to_owned(), least, most))
                .collect(),
            stop: find("estop"),
            follows: self.dialect.setpoints().into_iter().map(shown_by).collect(),
        }
    }

    /// The device's units for one of the model's. Only powers are scaled.
    pub(crate) fn scale(&self, quantity: &str) -> f64 {
        if quantity.ends_with("_kw") || quantity.ends_with("_kvar") { self.ratio } else { 1.0 }
    }
}

pub(super) fn read(
    name: &str,
    device: &Fields,
    link: &LinkSpec,
    grid: &Microgrid,
    signals: &Signals,
) -> Option<DeviceSpec> {
    let Some(element) = read_element(name, device, signals) else {
        device.skip_rest();
        return None;
    };
    let plate = nameplate(grid, &element);
    let rating = Some((plate.kw.abs(), plate.kva));
    let rating = rating.filter(|(kw, _)| *kw > 0.0 && kw.is_finite());
    let kw =
        device.parsed("kw", "the device's rated power, to which the model's is scaled", f64::NAN, |text| {
            Range::POSITIVE.parse(text)
        });
    let kw = if rating.is_some() && !link.is_emulated { Some(kw.required()) } else { kw.optional() };
    if kw.is_some() && rating.is_none() {
        device.refuse("kw", format_args!("scales nothing, since {element} has no rated power"));
    }
    let ratio = kw.zip(rating).map_or(1.0, |(kw, (model_kw, _))| kw / model_kw);

    let is_storage = plate.kwh.is_some();
    let subject = Subject {
        element: &element,
        signals,
        rating: kw.zip(rating).map(|(kw, (_, kva))| (kw, kva * ratio)),
        can_absorb: is_storage
            || grid.units.iter().any(|unit| {
                unit.name == element
                    && matches!(
                        unit.source,
                        SourceSpec::Link | SourceSpec::Hydrogen(HydrogenSpec { electrolyser: true, .. })
                    )
            }),
        nominal_hz: grid.frequency_hz,
        is_emulated: link.is_emulated,
    };
    let mut points = Points::read(device, &subject);
    let dialect = read_dialect(name, device, link, &mut points, is_storage, &subject);
    if dialect.setpoints().is_empty() && dialect.readings().is_empty() {
        device.refuse_all("exchanges nothing; give it tables set.QUANTITY or read.QUANTITY");
    }

    let revert_after = device.period("revert_after").or((link.every * REFRESHES).max(SHORTEST_USUAL_REVERT));
    if !revert_after.is_zero() && revert_after < link.every * REFRESHES {
        let least = show_duration(link.every * REFRESHES);
        device.refuse(
            "revert_after",
            format_args!("leaves no time to refresh; allowed: from {least}, three exchanges"),
        );
    }
    let stops = dialect.readings().contains(&"estop");
    let on_stale =
        device.choice("on_stale", &ON_STALE).or(if stops { OnStale::Abort } else { OnStale::Disconnect });
    if stops && on_stale != OnStale::Abort {
        device
            .refuse("on_stale", "would let the run go on without its stop button; allowed with estop: abort");
    }
    Some(DeviceSpec {
        name: name.to_owned(),
        stands_in: (["load", "heater"].contains(&plate.model.as_str()) || holds_power(grid, &element))
            && dialect.readings().contains(&"p_kw"),
        kw,
        ratio,
        limits: points.setpoints.iter().map(|setpoint| setpoint.limit).collect(),
        plausible: points.readings.iter().map(|reading| reading.plausible).collect(),
        revert_after,
        on_stale,
        kw_per_hz: device.number("kw_per_hz", Range::NOT_NEGATIVE).or(0.0) / ratio,
        dialect,
        element: element.clone(),
    })
}

/// Whether it is a unit that gives what it is told to, and holds no voltage on either side.
fn holds_power(grid: &Microgrid, element: &str) -> bool {
    let on_ac = grid.units.iter().position(|unit| unit.name == element).is_some_and(|index| {
        let coupling = &grid.units[index].coupling;
        let holds_dc = grid.dc.links.iter().any(|link| link.unit == index && link.droop.is_some());
        matches!(coupling, CouplingSpec::Inverter(_)) && !coupling.forms_grid() && !holds_dc
    });
    on_ac || grid.dc.units.iter().any(|unit| unit.name == element && unit.droop.is_none())
}

fn read_element(name: &str, device: &Fields, signals: &Signals) -> Option<String> {
    let elements = || signals.rows().iter().filter_map(|row| Some(row.name.split_once('.')?.0));
    let find = |name: &str| elements().find(|element| element.eq_ignore_ascii_case(name)).map(str::to_owned);
    let unknown = |name: &str| {
        let known: indexmap::IndexSet<&str> = elements().collect();
        format!("is not an element of the scenario; {}", did_you_mean(name, known.into_iter()))
    };
    let given = device.parsed("element", "the name of an element", None, |text| {
        find(text).map(Some).ok_or_else(|| unknown(text))
    });
    let Some(element) = given.optional() else {
        return find(name).or_else(|| {
            device.refuse_all(unknown(name));
            None
        });
    };
    // Its own signals go by its name.
    if name.contains(['.', '*']) || name == "ems" || find(name).is_some_and(|other| Some(other) != element) {
        device.refuse_all("needs a name without `.` or `*` that no other element has");
    }
    element
}

fn read_dialect(
    name: &str,
    device: &Fields,
    link: &LinkSpec,
    points: &mut Points,
    is_storage: bool,
    subject: &Subject,
) -> Dialect {
    let unit = || {
        let (least, most) = if matches!(link.url.wire, Wire::Serial(_)) { (1, 247) } else { (0, 255) };
        let given = device.count("unit", least, most).optional().and_then(|unit| u8::try_from(unit).ok());
        let next = u8::try_from(link.devices.len() + 1).unwrap_or(1);
        given.or(link.url.unit).unwrap_or(if link.is_emulated { next } else { 1 })
    };
    match link.url.protocol {
        Protocol::Scpi => Dialect::Scpi(templates::read(device, points)),
        Protocol::Modbus if points.mentions("address") => {
            Dialect::Registers(unit(), registers::read(device, points))
        }
        Protocol::Modbus => {
            points.add_usual(subject);
            Dialect::Registers(unit(), registers::standard(device, points))
        }
        Protocol::SunSpec => {
            points.add_usual(subject);
            if !is_storage && subject.can_absorb && !points.setpoints.is_empty() {
                device.refuse_all("takes power, which SunSpec can order only of a battery; use Modbus, SCPI or ZeroMQ, or setpoints = false");
            }
            let role = match (points.setpoints.is_empty(), is_storage) {
                (true, _) => Role::Meter,
                (false, true) => Role::Storage,
                (false, false) => Role::Generator,
            };
            let dialect = Dialect::SunSpec(unit(), role);
            if let Some(odd) = points.arrange(&dialect.setpoints(), &dialect.readings()) {
                device.refuse_all(format_args!(
                    "cannot exchange {odd} over SunSpec, which suits AC inverters; with setpoints = false it is only read"
                ));
            }
            dialect
        }
        Protocol::Zmq => {
            points.add_usual(subject);
            let usual = link.url.device.clone().unwrap_or_else(|| name.to_owned());
            Dialect::Zmq {
                device: device.text("address").or(usual),
                setpoints: points.setpoints.iter().map(|setpoint| setpoint.name.clone()).collect(),
                readings: points.readings.iter().map(|reading| reading.name.clone()).collect(),
            }
        }
    }
}
