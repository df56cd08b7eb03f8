//! A bipolar DC grid: buses of up to three conductors, with converters across any two.
//!
//! Inside, quantities are in V, A, W and S. Each bus has three nodes, of which it may lack some.

mod balancer;
mod bus;
mod circuit;
mod converter;
mod event;
mod line;
mod link;
mod load;
mod meter;
mod plant;
mod socket;
mod unit;
mod wiring;

pub use balancer::BalancerSpec;
pub use bus::{Conductor, DcBusSpec, DcNode, PRICE_SIGNALS, Port};
pub use converter::{ConverterSpec, DroopSpec};
pub use event::{DcEvent, Level};
pub use line::{DcLineSpec, WireSpec};
pub use link::LinkSpec;
pub use load::{DcLoadSpec, NO_LIMIT};
pub use meter::MeterSpec;
pub(crate) use plant::DcPlant;
pub use unit::{DcSource, DcUnitSpec, Sizing};
pub use wiring::Wiring;

/// The DC equipment of a microgrid. It may be several grids, or none.
#[derive(Clone, Debug, Default)]
pub struct DcGrid {
    /// Buses.
    pub buses: Vec<DcBusSpec>,
    /// Cables.
    pub lines: Vec<DcLineSpec>,
    /// Generators, PV and batteries.
    pub units: Vec<DcUnitSpec>,
    /// Loads.
    pub loads: Vec<DcLoadSpec>,
    /// Voltage balancers.
    pub balancers: Vec<BalancerSpec>,
    /// Load-priority meters.
    pub meters: Vec<MeterSpec>,
    /// The DC sides of interlinking converters.
    pub links: Vec<LinkSpec>,
}

impl DcGrid {
    /// Every node, with those that their bus lacks, in the order of [`DcNode::index`].
    pub fn places(&self) -> impl Iterator<Item = DcNode> + use<> {
        (0..self.buses.len()).flat_map(|bus| Conductor::ALL.map(|conductor| DcNode { bus, conductor }))
    }

    /// The nodes that there are.
    pub fn nodes(&self) -> impl Iterator<Item = DcNode> {
        self.places().filter(|node| self.buses[node.bus].has(node.conductor))
    }

    /// Whether a node is held at zero.
    pub fn is_earthed(&self, node: DcNode) -> bool {
        self.buses[node.bus].earthed && node.conductor == Conductor::Neutral
    }

    /// A node's nominal voltage to earth.
    pub fn nominal_v(&self, node: DcNode) -> f64 {
        self.buses[node.bus].pole_v * node.conductor.sign()
    }

    /// The nominal voltage across a port.
    pub fn port_v(&self, port: Port) -> f64 {
        self.nominal_v(port.high) - self.nominal_v(port.low)
    }

    /// Each port that has something on it, once.
    pub fn ports(&self) -> Vec<Port> {
        let converters = self.units.iter().map(|unit| &unit.converter);
        let converters = converters.chain(self.loads.iter().map(|load| &load.converter));
        let converters = converters.chain(self.links.iter().map(|link| &link.converter));
        let balanced = self.balancers.iter().flat_map(BalancerSpec::ports);
        let mut ports: Vec<Port> = converters.map(|converter| converter.port).chain(balanced).collect();
        ports.sort_unstable();
        ports.dedup();
        ports
    }

    /// A port in words, as in "pos-neutral at bus b1".
    pub fn describe(&self, Port { high, low }: Port) -> String {
        let place = format!("{}-{} at bus {}", high.conductor, low.conductor, self.buses[high.bus].name);
        if high.bus == low.bus { place } else { format!("{place} and {}", self.buses[low.bus].name) }
    }
}
