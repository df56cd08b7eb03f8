//! Bench files: which of a scenario's elements are devices on a link.

mod device;
mod points;
mod registers;
mod registry;
mod stability;
mod templates;

pub(crate) use device::{DeviceSpec, OnStale};
pub(crate) use registry::{Change, Registry};

use std::path::PathBuf;
use std::time::Duration;

use gridloop_hil::{Dialect, Url, Wire};
use gridloop_models::{Microgrid, Plant};

use super::misbehaviour::{self, Misbehaviour};
use super::reference::FileKind;
use super::{Request, Scenario, read_format, read_interval};
use crate::input::{Fields, Folder, Node, Origin, Problems, did_you_mean, matches_name, show_duration};

/// The scenario's key for the bench that it has unless another is given.
pub(super) const USUAL_KEY: &str = "default_bench";
/// The safe state may have to wait for a few timeouts.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) struct Bench {
    pub(crate) links: Vec<LinkSpec>,
    pub(crate) misbehaviours: Vec<Misbehaviour>,
    pub(super) tree: Node,
    /// The file that it was read from, unless that is bundled.
    path: Option<PathBuf>,
}

/// A wire with its devices.
#[derive(Clone)]
pub(crate) struct LinkSpec {
    pub(crate) name: String,
    pub(crate) url: Url,
    /// Whether gridloop starts its devices itself.
    pub(crate) is_emulated: bool,
    /// Whether its devices live on simulated time.
    pub(crate) is_stepped: bool,
    /// Simulated time between exchanges.
    pub(crate) every: Duration,
    /// Wall time to wait for an answer.
    pub(crate) timeout: Duration,
    /// The age at which a failing device's readings are no longer used.
    pub(crate) stale_after: Duration,
    /// The longest simulated time between attempts on a failing device.
    pub(crate) retry: Duration,
    pub(crate) devices: Vec<DeviceSpec>,
}

pub(super) fn load(
    request: &Request,
    scenario_folder: &Folder,
    scenario: &Scenario,
    problems: &Problems,
) -> Option<Bench> {
    let overrides: Vec<_> = request.overrides.iter().filter_map(|set| set.under("bench")).collect();
    let usual =
        scenario.tree.as_table().and_then(|root| root.get(USUAL_KEY)).filter(|_| request.bench.is_none());
    let Some(name) = request.bench.or(usual.and_then(Node::as_scalar)).filter(|name| *name != "none") else {
        overrides.iter().for_each(|set| {
            problems.add(&set.origin(scenario_folder), "there is no bench to change; add --bench")
        });
        return None;
    };
    // Devices are checked against the plant's signals, which only a valid scenario has.
    let is_valid = problems.count() == 0;
    let argument = Origin { source: format!("--bench {name}").into(), folder: Folder::current(), line: None };
    let argument = usual.map_or(argument, |node| node.origin.clone());
    let file =
        if name == "loopback" { scenario_folder.read("loopback.toml") } else { argument.folder.read(name) };
    let file = file.map_err(|reason| problems.add(&argument, reason)).ok()?;
    let path = matches!(file.origin.folder, Folder::Disk(_)).then(|| PathBuf::from(&*file.origin.source));
    let mut tree = FileKind::Bench.parse(&file, "", problems)?;
    overrides.iter().for_each(|set| set.apply(&mut tree, problems));
    include_maps(&mut tree, problems);
    let (links, misbehaviours) =
        is_valid.then(|| read(&Fields::root(&tree, problems), &scenario.grid, scenario.step))?;
    Some(Bench { links, misbehaviours, tree, path })
}

/// Lays each device over the file that its key `map` names.
fn include_maps(tree: &mut Node, problems: &Problems) {
    let devices = tree.as_table_mut().and_then(|root| root.get_mut("device")?.as_table_mut());
    for device in devices.into_iter().flat_map(|devices| devices.values_mut()) {
        let Some(map) = device.as_table_mut().and_then(|keys| keys.shift_remove("map")) else { continue };
        let file = map
            .as_scalar()
            .ok_or_else(|| "map must be the name of a TOML file".to_owned())
            .and_then(|path| map.origin.folder.read(path));
        let file = file.map_err(|reason| problems.add(&map.origin, reason)).ok();
        if let Some(mut below) = file.and_then(|file| FileKind::Bench.parse(&file, "device.NAME.", problems))
        {
            below.origin = device.origin.clone();
            below.merge(device.clone());
            *device = below;
        }
    }
}

pub(super) fn read(root: &Fields, grid: &Microgrid, step: Duration) -> (Vec<LinkSpec>, Vec<Misbehaviour>) {
    read_format(root);
    let (tables, devices) = (root.elements("link"), root.elements("device"));
    let mut links: Vec<_> = tables.iter().map(|(name, link)| read_link(name, link, step)).collect();
    let mut members = vec![Vec::new(); links.len()];
    let signals = Plant::signals_of(grid);
    let mut bound: Vec<String> = Vec::new();
    for (name, device) in &devices {
        let index = device.parsed("link", "the name of a link", usize::MAX, |name| {
            let hint = || did_you_mean(name, tables.iter().map(|link| link.0));
            let found = tables.iter().position(|link| is_link(name, link.0));
            found.ok_or_else(|| format!("is not the name of a link; {}", hint()))
        });
        let index = index.required();
        members.get_mut(index).into_iter().for_each(|names| names.push((*name).to_owned()));
        let Some(link) = links.get_mut(index).and_then(Option::as_mut) else {
            device.skip_rest();
            continue;
        };
        let Some(spec) = device::read(name, device, link, grid, &signals) else { continue };
        if spec.stands_in && bound.contains(&spec.element) {
            device.refuse_all(format_args!("stands for {}, as another device does", spec.element));
        }
        bound.extend(spec.stands_in.then(|| spec.element.clone()));
        let (own_name, wire) = (link.name.clone(), (!link.is_emulated).then(|| link.url.wire.clone()));
        let is_same_wire = |other: &&LinkSpec| {
            other.name == own_name || (!other.is_emulated && wire.as_ref() == Some(&other.url.wire))
        };
        let mut neighbours = links.iter().flatten().filter(is_same_wire).flat_map(|link| &link.devices);
        if let Some(other) = neighbours.find(|other| shares_address(&other.dialect, &spec.dialect)) {
            device.refuse_all(format_args!("has the address of {}; give it its own", other.name));
        }
        links[index].iter_mut().zip([spec]).for_each(|(link, spec)| link.devices.push(spec));
    }
    // An empty [device] is what is left when a run has unbound them all.
    if root.get("device").is_none() {
        root.refuse("device", "is missing; expected: at least one [device.NAME]");
    }

    let emulated =
        links.iter().zip(&members).filter(|(link, _)| link.as_ref().is_none_or(|link| link.is_emulated));
    let emulated: Vec<&str> = emulated.flat_map(|(_, names)| names).map(String::as_str).collect();
    let mut misbehaviours = misbehaviour::read(root, |pattern| {
        let found: Vec<&str> = emulated.iter().copied().filter(|name| matches_name(pattern, name)).collect();
        let hint =
            || format!("names no emulated device; {}", did_you_mean(pattern, emulated.iter().copied()));
        Some(found).filter(|found| !found.is_empty()).ok_or_else(hint)
    });
    for (((name, table), link), names) in tables.iter().zip(&links).zip(&members) {
        let port = link.as_ref().and_then(serial_port);
        let first = links.iter().flatten().find(|other| port.is_some() && serial_port(other) == port);
        if let Some(first) = first.filter(|first| first.name != *name) {
            table.refuse(
                "url",
                format_args!("has the serial port of link {}; put their devices on one link", first.name),
            );
        }
        if names.is_empty() {
            table.refuse_all(format_args!("has no device; add a [device.NAME] with link = {name:?}"));
        }
        misbehaviours.extend(read_cut(table, link.as_ref(), names));
    }
    (links.into_iter().flatten().collect(), misbehaviours)
}

fn is_link(given: &str, name: &str) -> bool {
    given.trim().eq_ignore_ascii_case(name)
}

fn serial_port(link: &LinkSpec) -> Option<PathBuf> {
    let Wire::Serial(port) = &link.url.wire else { return None };
    (!link.is_emulated).then(|| std::fs::canonicalize(&port.path).unwrap_or_else(|_| (&port.path).into()))
}

fn shares_address(one: &Dialect, other: &Dialect) -> bool {
    match (one, other) {
        (Dialect::Registers(one, a), Dialect::Registers(other, b)) => {
            one == other && a.setpoints.iter().any(|a| b.setpoints.iter().any(|b| a.address == b.address))
        }
        (Dialect::SunSpec(one, _), Dialect::SunSpec(other, _)) => one == other,
        (Dialect::Zmq { device: one, .. }, Dialect::Zmq { device: other, .. }) => one == other,
        (Dialect::SunSpec(one, _), Dialect::Registers(other, map))
        | (Dialect::Registers(other, map), Dialect::SunSpec(one, _)) => {
            one == other && !map.setpoints.is_empty()
        }
        _ => true,
    }
}

/// Short for a misbehaviour that unplugs all the link's devices.
fn read_cut(table: &Fields, link: Option<&LinkSpec>, devices: &[String]) -> Option<Misbehaviour> {
    let (at, lasts) = (table.delay("cut_at").optional(), table.period("cut_for").optional());
    if at.is_none() && lasts.is_some() {
        table.refuse("cut_for", "needs cut_at");
    }
    if at.is_some() && link.is_some_and(|link| !link.is_emulated) {
        table.refuse("cut_at", "needs an emulated link");
    }
    Some(Misbehaviour { unplugs: true, ..Misbehaviour::new(devices.to_vec(), at?, lasts) })
}

fn read_link(name: &str, link: &Fields, step: Duration) -> Option<LinkSpec> {
    let emulated = link.parsed("emulate", "a scheme such as sunspec+rtu", None, |text| {
        let (scheme, options) = text.split_once('?').unwrap_or((text, ""));
        Url::local(scheme)?.with_options(options).map(Some)
    });
    let emulated = emulated.optional();
    let outside =
        link.parsed("url", "a URL such as sunspec+tcp://HOST:502, or else the key emulate", None, |text| {
            text.parse().map(Some)
        });
    let outside = if emulated.is_some() { outside.optional().flatten() } else { outside.required() };
    let (is_emulated, every) = (emulated.is_some(), read_interval(link, step));
    let timeout = link.period("timeout").or(Duration::from_millis(500));
    if timeout > LONGEST_TIMEOUT {
        link.refuse(
            "timeout",
            format_args!("is out of range; allowed: up to {}", show_duration(LONGEST_TIMEOUT)),
        );
    }
    let is_stepped = link.flag("stepped").or(false) || is_emulated;
    let stale_after = link.period("stale_after").or(every * 3);
    let retry = link.period("retry").or(Duration::from_secs(if is_stepped { 60 } else { 5 }));
    let url = emulated.unwrap_or(outside)?;
    let name = name.to_owned();
    Some(LinkSpec {
        name,
        url,
        is_emulated,
        is_stepped,
        every,
        timeout,
        stale_after,
        retry,
        devices: Vec::new(),
    })
}
