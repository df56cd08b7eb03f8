//! A microgrid as the one-line diagram sees it: the AC buses and then the DC ones, with what joins them.

use gridloop_models::Microgrid;
use gridloop_models::network::BranchKind;
use gridloop_models::source::SourceSpec;

use super::history::History;
use super::plots::LIVE_PU;
use crate::run::nameplate;

/// A bus is marked if an AC voltage leaves this band.
pub(super) const USUAL_PU: (f64, f64) = (0.95, 1.05);
/// Or if a DC voltage leaves its own by this share, since plans go right up to it.
const DC_MARGIN: f64 = 0.005;

#[derive(Default)]
pub(super) struct Vertex<'a> {
    pub(super) name: &'a str,
    pub(super) is_dc: bool,
    /// Each with its kind.
    pub(super) units: Vec<(String, String)>,
    pub(super) loads: Vec<&'a str>,
    /// The range of its voltage in words, and whether that left its band.
    pub(super) voltage: (String, bool),
}

#[derive(PartialEq, Eq)]
pub(super) enum Mark {
    None,
    Transformer,
    Switch,
    Converter,
}

pub(super) struct Edge<'a> {
    pub(super) name: &'a str,
    pub(super) buses: Vec<usize>,
    pub(super) mark: Mark,
}

pub(super) struct Graph<'a> {
    pub(super) vertices: Vec<Vertex<'a>>,
    pub(super) edges: Vec<Edge<'a>>,
    /// The bus of the largest source.
    pub(super) root: Option<usize>,
}

fn range(history: &History, bus: &str, quantities: &[&str], live: f64) -> Option<(f64, f64)> {
    let signals: Vec<_> = quantities.iter().map(|quantity| history.of(bus, quantity)).collect();
    history.envelope(&signals, live).into_iter().flatten().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

fn vertices<'a>(grid: &'a Microgrid, history: &History) -> Vec<Vertex<'a>> {
    let ac = grid.buses.iter().map(|bus| {
        let voltage = range(history, &bus.name, &["va_pu", "vb_pu", "vc_pu"], LIVE_PU).map(|(low, high)| {
            (format!("{low:.3}\u{2013}{high:.3} pu"), low < USUAL_PU.0 || high > USUAL_PU.1)
        });
        Vertex {
            name: &bus.name,
            voltage: voltage.unwrap_or(("dead".to_owned(), false)),
            ..Vertex::default()
        }
    });
    let dc = grid.dc.buses.iter().map(|bus| {
        let poles = [("pos_v", bus.bands_v[0]), ("neg_v", bus.bands_v[2])].into_iter().filter_map(
            |(quantity, band)| {
                let ((low, high), band) =
                    range(history, &bus.name, &[quantity], f64::NEG_INFINITY).zip(band)?;
                let is_outside = (band.0 - low).max(high - band.1) > DC_MARGIN * bus.pole_v;
                Some(if band.0 > 0.0 { (low, high, is_outside) } else { (-high, -low, is_outside) })
            },
        );
        let voltage = poles
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2 || b.2))
            .map(|(low, high, is_outside)| (format!("{:.0}\u{2013}{high:.0} V", low.max(0.0)), is_outside));
        Vertex { name: &bus.name, is_dc: true, voltage: voltage.unwrap_or_default(), ..Vertex::default() }
    });
    ac.chain(dc).collect()
}

impl<'a> Graph<'a> {
    pub(super) fn new(grid: &'a Microgrid, history: &History) -> Self {
        let (mut vertices, dc, first_dc) = (vertices(grid, history), &grid.dc, grid.buses.len());
        let units = grid.units.iter().filter(|unit| !matches!(unit.source, SourceSpec::Link));
        for (bus, name) in (units.map(|unit| (unit.bus, &unit.name)))
            .chain(dc.units.iter().map(|unit| (first_dc + unit.converter.port.high.bus, &unit.name)))
            .chain(dc.balancers.iter().map(|balancer| (first_dc + balancer.bus, &balancer.name)))
        {
            vertices[bus].units.push((name.clone(), nameplate(grid, name).model));
        }
        for (bus, name) in (grid.loads.iter().map(|load| (load.bus, &load.name)))
            .chain(dc.loads.iter().map(|load| (first_dc + load.converter.port.high.bus, &load.name)))
        {
            vertices[bus].loads.push(name);
        }

        let branches = grid.branches.iter().map(|branch| Edge {
            name: &branch.name,
            buses: branch.buses(),
            mark: match branch.kind {
                BranchKind::Transformer(_) => Mark::Transformer,
                _ if branch.switch.is_some() => Mark::Switch,
                _ => Mark::None,
            },
        });
        let cables = dc.lines.iter().map(|line| {
            let has_opened = history.of(&line.name, "closed").iter().any(|sample| sample.min < 0.5);
            let buses = line.buses.map(|bus| first_dc + bus).to_vec();
            Edge { name: &line.name, buses, mark: if has_opened { Mark::Switch } else { Mark::None } }
        });
        let links = dc.links.iter().map(|link| {
            let unit = &grid.units[link.unit];
            Edge {
                name: &unit.name,
                buses: vec![unit.bus, first_dc + link.converter.port.high.bus],
                mark: Mark::Converter,
            }
        });
        let forming = grid.units.iter().filter(|unit| unit.coupling.forms_grid());
        let largest_dc = dc.units.iter().max_by(|a, b| a.kw.total_cmp(&b.kw));
        Self {
            vertices,
            edges: branches.chain(cables).chain(links).collect(),
            root: (forming.max_by(|a, b| a.kva.total_cmp(&b.kva)).map(|unit| unit.bus))
                .or(largest_dc.map(|unit| first_dc + unit.converter.port.high.bus)),
        }
    }
}
