//! The DC grid in one step of a plan.

use gridloop_models::dc::{DcGrid, DcNode, Port};

/// One DC unit in one step.
#[derive(Clone, Copy, Debug, Default)]
pub struct DcUnitPlan {
    /// Its power into the bus.
    pub p_kw: f64,
    /// Whether PV gives less than the sun offers.
    pub(crate) curtailed: bool,
    /// A battery's stored energy at the end of the step.
    pub level_kwh: Option<f64>,
    /// The size chosen for a candidate battery; zero if it is not built.
    pub capacity_kwh: Option<f64>,
}

/// One DC load in one step.
#[derive(Clone, Copy, Debug, Default)]
pub struct DcLoadPlan {
    /// What it is expected to want.
    pub demand_kw: f64,
    /// The share of that which is shed.
    pub shed: f64,
}

impl DcLoadPlan {
    /// What it gets.
    pub fn p_kw(&self) -> f64 {
        self.demand_kw * (1.0 - self.shed)
    }
}

/// The DC grid in one step.
#[derive(Clone, Debug, Default)]
pub struct DcStep {
    /// Each unit.
    pub units: Vec<DcUnitPlan>,
    /// Each load.
    pub loads: Vec<DcLoadPlan>,
    /// What each balancer takes from the positive pole.
    pub moved_kw: Vec<f64>,
    /// Each node's voltage to earth; the nominal one where the network was left out.
    pub voltages: Vec<f64>,
    /// The current in each conductor of each line, unless the network was left out.
    pub currents_a: Vec<Vec<f64>>,
    /// What drawing a kAh from each node costs. Only differences within an area have a meaning.
    pub(crate) per_kah: Vec<f64>,
    /// Each node's area, if it has a price.
    pub(crate) areas: Vec<Option<usize>>,
}

impl DcStep {
    /// Every unit at rest and nothing shed, at nominal voltages and without prices.
    pub(crate) fn idle(grid: &DcGrid) -> Self {
        Self {
            units: vec![DcUnitPlan::default(); grid.units.len()],
            loads: vec![DcLoadPlan::default(); grid.loads.len()],
            moved_kw: vec![0.0; grid.balancers.len()],
            voltages: grid.places().map(|node| grid.nominal_v(node)).collect(),
            currents_a: Vec::new(),
            per_kah: grid.places().map(|_| 0.0).collect(),
            areas: grid.places().map(|_| None).collect(),
        }
    }

    /// Joins two areas between which nothing flows by the price of a source that stands idle across them.
    pub(crate) fn offer(&mut self, port: Port, price_per_kwh: f64) {
        let [high, low] = port.nodes().map(|node| self.areas[node.index()]);
        let rise = price_per_kwh * port.across(&self.voltages) - port.across(&self.per_kah);
        // The earth's area has the highest number, and keeps its prices.
        let (kept, moved, rise) = if high < low { (low, high, rise) } else { (high, low, -rise) };
        for (area, per_kah) in
            self.areas.iter_mut().zip(&mut self.per_kah).filter(|_| moved.is_some() && moved != kept)
        {
            if *area == moved {
                (*area, *per_kah) = (kept, *per_kah + rise);
            }
        }
    }

    /// What one more kAh drawn from a node and returned to earth would cost.
    pub fn price_per_kah(&self, node: DcNode) -> Option<f64> {
        self.areas[node.index()].map(|_| self.per_kah[node.index()])
    }

    /// What one more kWh drawn at a port would cost, if it could be drawn at all.
    pub fn price_per_kwh(&self, port: Port) -> Option<f64> {
        let [high, low] = port.nodes().map(|node| self.areas[node.index()]);
        (high? == low?).then(|| port.across(&self.per_kah) / port.across(&self.voltages))
    }
}
