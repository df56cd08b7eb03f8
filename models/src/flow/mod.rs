//! The droop power flow: voltages and frequency with every control settled.

mod balance;
mod equations;
mod newton;
mod tied;

pub(crate) use balance::{Balance, Response};

use balance::Means;
use equations::{DroopFlow, Site, read_abc, read_complex, write_abc};
use newton::{Equations, Newton};
use tied::Tied;

use crate::load::Loads;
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
    /// Only a grid with a stiff source has it.
    tied: Option<Tied>,
    newton: Newton,
    x: Vec<f64>,
    residual: Vec<f64>,
    scratch: [Vec<f64>; 3],
}

impl PowerFlow {
    pub(crate) fn new(network: &Network, loads: &Loads, units: &[Unit]) -> Self {
        let topology = &network.topology;
        let site = |(bus, &zone): (usize, &usize)| Site {
            span: 0..6,
            zone,
            is_first: topology.first_bus[zone] == bus,
            loads: Vec::new(),
            units: Vec::new(),
        };
        let mut sites: Vec<Site> = topology.zone_of.iter().enumerate().map(site).collect();
        for (index, load) in loads.all.iter().enumerate() {
            sites[loads.bus_of(load)].loads.push(index);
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
            tied: units.iter().any(|unit| unit.forms_grid && !unit.droops).then(|| Tied::new(network)),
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
        loads: &Loads,
        units: &[Unit],
        solution: &mut Solution,
    ) -> Result<(), Miss> {
        self.take_stock(network, units);
        if self.solve_tied(network, loads, units, solution) {
            return Ok(());
        }
        for load in &loads.all {
            self.means[network.island_of(loads.bus_of(load))].load_kw += load.connected_kw();
        }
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
        self.tied.iter_mut().for_each(|tied| tied.voltages.copy_from_slice(&solution.voltages));
        Ok(())
    }

    /// Tries the quick way, unless an island has changed. If that fails, Newton's method goes on from where it is.
    fn solve_tied(
        &mut self,
        network: &Network,
        loads: &Loads,
        units: &[Unit],
        solution: &mut Solution,
    ) -> bool {
        let islands = &network.topology.island;
        let is_settled =
            (0..islands.len()).all(|zone| self.solved_in[zone] == self.live_island(network, zone));
        let Some(tied) = &mut self.tied else { return false };
        for (balance, &island) in solution.balances.iter_mut().zip(islands) {
            *balance = self.means[island].balance(0.0);
        }
        if is_settled && tied.solve(network, loads, units, &solution.balances) {
            solution.voltages.copy_from_slice(&tied.voltages);
            return true;
        }
        if std::mem::take(&mut tied.is_ahead) {
            self.x.fill(0.0);
            self.sites
                .iter()
                .zip(&tied.voltages)
                .for_each(|(site, v)| write_abc(&mut self.x, site.span.start, v));
        }
        false
    }

    fn live_island(&self, network: &Network, zone: usize) -> Option<usize> {
        Some(network.topology.island[zone]).filter(|&island| self.means[island].is_live())
    }

    fn take_stock(&mut self, network: &Network, units: &[Unit]) {
        let mut has_changed = std::mem::replace(&mut self.revision, network.revision()) != network.revision();
        self.means.fill(Means::default());
        for (unit, was_connected) in units.iter().zip(&mut self.was_connected) {
            has_changed |= std::mem::replace(was_connected, unit.connected) != unit.connected;
            if unit.connected && unit.droops {
                self.means[network.island_of(unit.bus)].add_isochronous(&unit.coupling.response());
            }
        }
        for unit in units.iter().filter(|unit| unit.connected) {
            self.means[network.island_of(unit.bus)].add(&unit.coupling.response());
        }
        if has_changed {
            self.newton.forget();
            self.tied.iter_mut().for_each(|tied| tied.is_outdated = true);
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

    fn iterate(&mut self, network: &Network, loads: &Loads, units: &[Unit], solution: &mut Solution) -> bool {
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
