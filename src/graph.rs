//! A microgrid as one-line diagrams see it: the AC buses and then the DC ones, with what joins them.

use gridloop_models::Microgrid;
use gridloop_models::network::BranchKind;
use gridloop_models::source::SourceSpec;

use crate::run::kinds;

/// A bus is marked if an AC voltage leaves this band.
pub(crate) const USUAL_PU: (f64, f64) = (0.95, 1.05);
/// A DC bus is marked if a pole leaves its band by this share of its voltage, since plans go right up to that.
pub(crate) const DC_MARGIN: f64 = 0.005;

#[derive(Default)]
pub(crate) struct Vertex<'a> {
    pub(crate) name: &'a str,
    pub(crate) is_dc: bool,
    /// Each with its kind.
    pub(crate) units: Vec<(&'a str, &'static str)>,
    pub(crate) loads: Vec<&'a str>,
    /// In a tree from the largest source: the edge that feeds it, and the bus at its other end.
    pub(crate) parent: Option<(usize, usize)>,
}

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mark {
    None,
    Transformer,
    Switch,
    /// A DC line, which can always be opened.
    Cable,
    Converter,
}

pub(crate) struct Edge<'a> {
    pub(crate) name: &'a str,
    pub(crate) buses: Vec<usize>,
    pub(crate) mark: Mark,
}

pub(crate) struct Graph<'a> {
    pub(crate) vertices: Vec<Vertex<'a>>,
    pub(crate) edges: Vec<Edge<'a>>,
    /// Every bus, after its parent.
    pub(crate) order: Vec<usize>,
}

impl<'a> Graph<'a> {
    pub(crate) fn new(grid: &'a Microgrid) -> Self {
        let (dc, first_dc, kinds) = (&grid.dc, grid.buses.len(), kinds(grid));
        let names = grid
            .buses
            .iter()
            .map(|bus| (&bus.name, false))
            .chain(dc.buses.iter().map(|bus| (&bus.name, true)));
        let mut vertices: Vec<_> =
            names.map(|(name, is_dc)| Vertex { name, is_dc, ..Vertex::default() }).collect();
        let units = grid.units.iter().filter(|unit| !matches!(unit.source, SourceSpec::Link));
        for (bus, name) in (units.map(|unit| (unit.bus, &unit.name)))
            .chain(dc.units.iter().map(|unit| (first_dc + unit.converter.port.high.bus, &unit.name)))
            .chain(dc.balancers.iter().map(|balancer| (first_dc + balancer.bus, &balancer.name)))
        {
            vertices[bus].units.push((name, kinds[name]));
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
            let buses = line.buses.map(|bus| first_dc + bus).to_vec();
            Edge { name: &line.name, buses, mark: Mark::Cable }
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
        let root = (forming.max_by(|a, b| a.kva.total_cmp(&b.kva)).map(|unit| unit.bus))
            .or(largest_dc.map(|unit| first_dc + unit.converter.port.high.bus));
        let mut graph =
            Self { vertices, edges: branches.chain(cables).chain(links).collect(), order: Vec::new() };
        graph.grow_tree(root);
        graph
    }

    /// Breadth first. Whatever `root` does not reach gets trees of its own.
    fn grow_tree(&mut self, root: Option<usize>) {
        let mut neighbours = vec![Vec::new(); self.vertices.len()];
        for (index, Edge { buses, .. }) in self.edges.iter().enumerate() {
            for &far in buses.iter().skip(1) {
                neighbours[buses[0]].push((index, far));
                neighbours[far].push((index, buses[0]));
            }
        }
        let (mut is_seen, mut next) = (vec![false; neighbours.len()], 0);
        for root in root.into_iter().chain(0..neighbours.len()) {
            self.order.extend((!std::mem::replace(&mut is_seen[root], true)).then_some(root));
            while let Some(&bus) = self.order.get(next) {
                next += 1;
                for &(edge, far) in
                    neighbours[bus].iter().filter(|(_, far)| !std::mem::replace(&mut is_seen[*far], true))
                {
                    self.vertices[far].parent = Some((edge, bus));
                    self.order.push(far);
                }
            }
        }
    }
}
