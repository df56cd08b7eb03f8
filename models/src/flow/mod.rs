//! The droop power flow: voltages and frequency with every control settled.

mod balance;
mod equations;
mod newton;

pub(crate) use balance::{Balance, Response};

use balance::Means;
use equations::{DroopFlow, Site, read_abc, read_complex, write_abc};
use newton::{Equations, Newton};

use crate::load::Load;
use crate::network::Network;
use crate::phasor::{Complex, ZERO};
use crate::solution::{Miss, Solution};
use crate::unit::Unit;

/// An island that lacks more than this after every remedy is blacked out.
const MISSING_TOLERANCE_PU: f64 = 1e-9;
/// The voltages to start again from, in turn. The lower ones find a voltage that has collapsed.
const RESTARTS_PU: [f64; 3] = [1.0, 0.6, 0.2];

pub(crate) struct PowerFlow {
    sites: Vec<Site>,
    /// The place of each unit's own unknown.
    own_at: Vec<Option<usize>>,
    /// By island.
    means: Vec<Means>,
    /// The island that each zone was in when it was last live.
    solved_in: Vec<Option<usize>>,
    was_connected: Vec<bool>,
    revision: u64,
    newton: Newton,
    x: Vec<f64>,
    residual: Vec<f64>,
    scratch: [Vec<f64>; 3],
}

impl PowerFlow {
    pub(crate) fn new(network: &Network, loads: &[Load], units: &[Unit]) -> Self {
        let topology = &network.topology;
        let site = |(bus, &zone): (usize, &usize)| Site {
            span: 0..6,
            zone,
            is_first: topology.first_bus[zone] == bus,
            loads: Vec::new(),
            units: Vec::new(),
        };
        let mut sites: Vec<Site> = topology.zone_of.iter().enumerate().map(site).collect();
        for (index, load) in loads.iter().enumerate() {
            sites[load.spec.bus].loads.push(index);
        }
        for (index, unit) in units.iter().enumerate() {
            let site = &mut sites[unit.bus];
            site.units.push((index, unit.droops.then_some(site.span.end)));
            site.span.end += 2 * usize::from(unit.droops);
        }
        let (mut needs, mut own_at) = (0, vec![None; units.len()]);
        for site in &mut sites {
            site.span = needs..needs + site.span.end;
            for &(unit, place) in &site.units {
                own_at[unit] = place.map(|place| needs + place);
            }
            needs = site.span.end;
        }

        let zones = topology.first_bus.len();
        let longest = sites.iter().map(|site| site.span.len()).max().unwrap_or(0);
        Self {
            means: vec![Means::default(); zones],
            solved_in: vec![None; zones],
            was_connected: vec![false; units.len()],
            revision: 0,
            newton: Newton::new(needs + zones, equations::pattern(network, &sites, needs)),
            x: vec![0.0; needs + zones],
            residual: vec![0.0; needs + zones],
            scratch: std::array::from_fn(|_| vec![0.0; longest]),
            own_at,
            sites,
        }
    }

    /// A unit's own unknown.
    pub(crate) fn own(&self, unit: usize) -> Complex {
        self.own_at[unit].map_or(ZERO, |at| read_complex(&self.x, at))
    }

    /// Solves from its own last solution.
    pub(crate) fn solve(
        &mut self,
        network: &Network,
        loads: &[Load],
        units: &[Unit],
        solution: &mut Solution,
    ) -> Result<(), Miss> {
        self.take_stock(network, loads, units);
        let islands = &network.topology.island;
        loop {
            // An island that has died, woken, split or merged has a new reference angle or none.
            while let Some(zone) =
                (0..islands.len()).find(|&zone| self.solved_in[zone] != self.live_island(network, zone))
            {
                self.start_flat(network, |island| island == islands[zone], 1.0);
            }
            let mut restarts = RESTARTS_PU.into_iter();
            while !self.iterate(network, loads, units, solution) {
                let v_pu = restarts.next().ok_or_else(|| self.miss())?;
                self.start_flat(network, |_| true, v_pu);
            }
            match solution.balances.iter().position(|balance| balance.missing_pu.abs() > MISSING_TOLERANCE_PU)
            {
                Some(zone) => self.means[islands[zone]] = Means::default(),
                None => break,
            }
        }
        for (voltage, site) in solution.voltages.iter_mut().zip(&self.sites) {
            *voltage = read_abc(&self.x, site.span.start);
        }
        Ok(())
    }

    fn live_island(&self, network: &Network, zone: usize) -> Option<usize> {
        Some(network.topology.island[zone]).filter(|&island| self.means[island].is_live())
    }

    fn take_stock(&mut self, network: &Network, loads: &[Load], units: &[Unit]) {
        if std::mem::replace(&mut self.revision, network.revision()) != network.revision() {
            self.newton.forget();
        }
        self.means.fill(Means::default());
        for (index, unit) in units.iter().enumerate() {
            if std::mem::replace(&mut self.was_connected[index], unit.connected) != unit.connected {
                self.newton.forget();
            }
            if unit.connected && unit.droops {
                self.means[network.island_of(unit.bus)].add_isochronous(&unit.coupling.response());
            }
        }
        for unit in units.iter().filter(|unit| unit.connected) {
            self.means[network.island_of(unit.bus)].add(&unit.coupling.response());
        }
        for load in loads {
            self.means[network.island_of(load.spec.bus)].load_kw += load.connected_kw();
        }
    }

    /// Starts some islands again from `v_pu` everywhere, or from zero if they are dead.
    fn start_flat(&mut self, network: &Network, chosen: impl Fn(usize) -> bool, v_pu: f64) {
        self.newton.forget();
        let needs = self.x.len() - self.means.len();
        for (bus, site) in self.sites.iter().enumerate().filter(|(bus, _)| chosen(network.island_of(*bus))) {
            let live = self.live_island(network, site.zone);
            self.solved_in[site.zone] = live;
            self.x[site.span.clone()].fill(0.0);
            write_abc(&mut self.x, site.span.start, &network.no_load(bus).scale(live.map_or(0.0, |_| v_pu)));
            // Loads that have collapsed draw little, whatever their ratings.
            self.x[needs + site.zone] =
                live.filter(|_| v_pu > 0.5).map_or(0.0, |island| self.means[island].rough_need_pu());
        }
    }

    fn iterate(
        &mut self,
        network: &Network,
        loads: &[Load],
        units: &[Unit],
        solution: &mut Solution,
    ) -> bool {
        let mut flow = DroopFlow {
            network,
            sites: &self.sites,
            loads,
            units,
            means: &self.means,
            balances: &mut solution.balances,
            scratch: &mut self.scratch,
        };
        let converged = self.newton.solve(&mut flow, &mut self.x);
        if converged {
            flow.update_balances(&self.x);
        } else {
            flow.residual(&self.x, &mut self.residual);
        }
        converged
    }

    fn miss(&self) -> Miss {
        let worst_of = |site: &Site| {
            self.residual[site.span.clone()].iter().fold(0.0, |worst: f64, r| worst.max(r.abs()))
        };
        let (bus, residual_pu) = self
            .sites
            .iter()
            .map(worst_of)
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap_or((0, 0.0));
        Miss::Ac { bus, residual_pu }
    }
}
