//! Bench files: which of a scenario's units are devices on a link.

use std::ops::Range;
use std::time::Duration;

use gridloop_hil::Protocol;
use gridloop_models::coupling::{CouplingSpec, InverterSpec};
use gridloop_models::source::{BatterySpec, SourceSpec};

use super::{Request, Scenario, read_format, read_interval};
use crate::input::{Fields, Folder, Node, Origin, Problems, did_you_mean};

const PROTOCOLS: [(&str, Protocol); 2] = [("modbus-rtu", Protocol::ModbusRtu), ("zmq", Protocol::Zmq)];

pub(crate) struct Bench {
    pub(crate) links: Vec<LinkSpec>,
    pub(super) tree: Node,
}

/// A link with the emulated battery at its far end.
#[derive(Clone, Debug)]
pub(crate) struct LinkSpec {
    pub(crate) name: String,
    pub(crate) protocol: Protocol,
    /// Simulated time between exchanges.
    pub(crate) every: Duration,
    /// Wall time to wait for an answer.
    pub(crate) timeout: Duration,
    /// The age at which readings on a failing link are no longer used.
    pub(crate) stale_after: Duration,
    /// The longest simulated time between attempts on a failing link.
    pub(crate) retry: Duration,
    /// When the wire is cut.
    pub(crate) cut: Option<Range<Duration>>,
    pub(crate) device: DeviceSpec,
}

#[derive(Clone, Debug)]
pub(crate) struct DeviceSpec {
    pub(crate) unit: usize,
    pub(crate) battery: BatterySpec,
    pub(crate) inverter: InverterSpec,
}

pub(super) fn load(
    request: &Request,
    scenario_folder: &Folder,
    scenario: &Scenario,
    problems: &Problems,
) -> Option<Bench> {
    let overrides: Vec<_> = request.overrides.iter().filter_map(|set| set.under("bench")).collect();
    let Some(name) = request.bench else {
        overrides.iter().for_each(|set| {
            problems.add(&set.origin(scenario_folder), "there is no bench to change; add --bench")
        });
        return None;
    };
    let file =
        if name == "loopback" { scenario_folder.read("loopback.toml") } else { Folder::current().read(name) };
    let argument = Origin { source: format!("--bench {name}").into(), folder: Folder::current(), line: None };
    let mut tree = Node::parse(&file.map_err(|reason| problems.add(&argument, reason)).ok()?, problems)?;
    overrides.iter().for_each(|set| set.apply(&mut tree, problems));
    let links = read(&Fields::root(&tree, problems), scenario);
    Some(Bench { links, tree })
}

fn read(root: &Fields, scenario: &Scenario) -> Vec<LinkSpec> {
    read_format(root);
    let links = root.elements("link");
    let mut devices: Vec<Vec<Option<DeviceSpec>>> = vec![Vec::new(); links.len()];
    for (name, device) in root.elements("device") {
        let link = device.parsed("link", "the name of a link", usize::MAX, |name| {
            let hint = || {
                format!("is not the name of a link; {}", did_you_mean(name, links.iter().map(|link| link.0)))
            };
            links.iter().position(|link| link.0 == name).ok_or_else(hint)
        });
        let spec = device_spec(name, scenario).map_err(|reason| device.refuse_all(reason)).ok();
        if let Some(on_link) = devices.get_mut(link.required()) {
            on_link.push(spec);
        }
    }
    let specs = links.iter().zip(devices).filter_map(|((name, link), mut devices)| {
        if devices.len() != 1 {
            link.refuse_all(format_args!(
                "has {} devices; allowed: one, as in [device.NAME] with link = {name:?}",
                devices.len()
            ));
        }
        link_spec(name, link, devices.pop().flatten(), scenario.step)
    });
    specs.collect()
}

fn device_spec(name: &str, scenario: &Scenario) -> Result<DeviceSpec, String> {
    let units = &scenario.grid.units;
    let unit = units.iter().position(|unit| unit.name == name);
    let unit = unit.ok_or_else(|| {
        format!(
            "is not a unit of the scenario; {}",
            did_you_mean(name, units.iter().map(|unit| unit.name.as_str()))
        )
    })?;
    match (&units[unit].source, &units[unit].coupling) {
        (SourceSpec::Battery(battery), CouplingSpec::Inverter(inverter)) if inverter.forming.is_none() => {
            Ok(DeviceSpec { unit, battery: battery.clone(), inverter: inverter.clone() })
        }
        _ => Err("is not a grid-following battery, the only kind of device that can be emulated".to_owned()),
    }
}

fn link_spec(name: &str, link: &Fields, device: Option<DeviceSpec>, step: Duration) -> Option<LinkSpec> {
    let protocol = link.choice("protocol", &PROTOCOLS).required();
    if !link.flag("emulated").or(false) {
        link.refuse("emulated", "must be true: links reach only the devices that gridloop starts itself");
    }
    let every = read_interval(link, step);
    let (cut_at, cut_for) = (link.delay("cut_at").optional(), link.period("cut_for").optional());
    if cut_at.is_none() && cut_for.is_some() {
        link.refuse("cut_for", "needs cut_at");
    }
    Some(LinkSpec {
        name: name.to_owned(),
        protocol,
        every,
        timeout: link.period("timeout").or(Duration::from_millis(500)),
        stale_after: link.period("stale_after").or(every * 3),
        retry: link.period("retry").or(Duration::from_secs(60)),
        cut: cut_at.map(|at| at..cut_for.map_or(Duration::MAX, |length| at + length)),
        device: device?,
    })
}
