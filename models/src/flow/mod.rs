//! The droop power flow: voltages and frequency with every control settled.

mod balance;
mod equations;
mod newton;
mod sparse;

pub(crate) use balance::{Balance, Response};

use balance::Means;
use equations::{DroopFlow, Site, read_abc, read_complex, write_abc};
use newton::{Equations, Newton};

use crate::load::Load;
use crate::network::Network;
use crate::phasor::{Abc, Complex, POSITIVE};
use crate::unit::Unit;

/// An island that lacks more than this after every remedy is blacked out.
const MISSING_TOLERANCE_PU: f64 = 1e-9;
/// The voltages to start again from, in turn. The lower ones find a voltage that has collapsed.
const RESTARTS_PU: [f64; 3] = [1.0, 0.6, 0.2];

/// Where the power flow was furthest from a solution when it gave up.
pub(crate) struct Miss {
    pub(crate) bus: usize,
    pub(crate) residual_pu: f64,
}

pub(crate) struct PowerFlow {
    pub(crate) network: Network,
    pub(crate) voltages: Vec<Abc>,
    balances: Vec<Balance>,
    sites: Vec<Site>,
    /// The place of each unit's own unknown.
    own_at: Vec<Option<usize>>,
    was_connected: Vec<bool>,
    means: Vec<Means>,
    newton: Newton,
    x: Vec<f64>,
    residual: Vec<f64>,
    scratch: [Vec<f64>; 3],
}

impl PowerFlow {
    pub(crate) fn new(network: Network, bus_count: usize, loads: &[Load], units: &[Unit]) -> Self {
        let mut islands_seen = 0;
        let mut sites: Vec<Site> = (0..bus_count)
            .map(|bus| {
                let island = network.island_of(bus);
                let is_reference = island == islands_seen;
                islands_seen += usize::from(is_reference);
                Site { span: 0..6, island, is_reference, loads: Vec::new(), units: Vec::new() }
            })
            .collect();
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

        let size = needs + network.island_count();
        let longest = sites.iter().map(|site| site.span.len()).max().unwrap_or(0);
        Self {
            voltages: vec![Abc::zeros(); bus_count],
            balances: vec![Balance::DEAD; network.island_count()],
            means: vec![Means::default(); network.island_count()],
            newton: Newton::new(size, equations::pattern(&network, &sites, needs)),
            x: vec![0.0; size],
            residual: vec![0.0; size],
            scratch: std::array::from_fn(|_| vec![0.0; longest]),
            was_connected: vec![false; units.len()],
            own_at,
            sites,
            network,
        }
    }

    /// The state of each island.
    pub(crate) fn balances(&self) -> &[Balance] {
        &self.balances
    }

    /// The voltages at `bus` and the state of its island.
    pub(crate) fn at(&self, bus: usize) -> (&Abc, &Balance) {
        (&self.voltages[bus], &self.balances[self.sites[bus].island])
    }

    /// A unit's own unknown.
    pub(crate) fn own(&self, unit: usize) -> Complex {
        self.own_at[unit].map_or(Complex::ZERO, |at| read_complex(&self.x, at))
    }

    /// Solves from the last solution.
    pub(crate) fn solve(&mut self, loads: &[Load], units: &[Unit]) -> Result<(), Miss> {
        self.take_stock(loads, units);
        loop {
            for island in 0..self.means.len() {
                if self.means[island].is_live() != self.balances[island].is_live() {
                    self.start_flat(island, 1.0);
                }
            }
            let mut restarts = RESTARTS_PU.into_iter();
            while !self.iterate(loads, units) {
                let v_pu = restarts.next().ok_or_else(|| self.miss())?;
                (0..self.means.len()).for_each(|island| self.start_flat(island, v_pu));
            }
            let lost =
                self.balances.iter().position(|balance| balance.missing_pu.abs() > MISSING_TOLERANCE_PU);
            match lost {
                Some(island) => self.means[island] = Means::default(),
                None => break,
            }
        }
        for (voltage, site) in self.voltages.iter_mut().zip(&self.sites) {
            *voltage = read_abc(&self.x, site.span.start);
        }
        Ok(())
    }

    fn take_stock(&mut self, loads: &[Load], units: &[Unit]) {
        self.means.fill(Means::default());
        for (index, unit) in units.iter().enumerate() {
            if std::mem::replace(&mut self.was_connected[index], unit.connected) != unit.connected {
                self.newton.forget();
            }
            if unit.connected && unit.droops {
                self.means[self.sites[unit.bus].island].add_isochronous(&unit.coupling.response());
            }
        }
        for unit in units.iter().filter(|unit| unit.connected) {
            self.means[self.sites[unit.bus].island].add(&unit.coupling.response());
        }
        for load in loads {
            self.means[self.sites[load.spec.bus].island].load_kw += load.connected_kw();
        }
    }

    /// Starts an island again from `v_pu` everywhere, or from zero if it is dead.
    fn start_flat(&mut self, island: usize, v_pu: f64) {
        self.newton.forget();
        let level = if self.means[island].is_live() { v_pu } else { 0.0 };
        for (bus, site) in self.sites.iter().enumerate().filter(|(_, site)| site.island == island) {
            self.x[site.span.clone()].fill(0.0);
            write_abc(&mut self.x, site.span.start, &(POSITIVE * (self.network.no_load_phasor(bus) * level)));
        }
        let need = self.x.len() - self.means.len() + island;
        // Loads that have collapsed draw little, whatever their ratings.
        self.x[need] = if v_pu < 0.5 { 0.0 } else { self.means[island].rough_need_pu() };
    }

    fn iterate(&mut self, loads: &[Load], units: &[Unit]) -> bool {
        let mut flow = DroopFlow {
            network: &self.network,
            sites: &self.sites,
            loads,
            units,
            means: &self.means,
            balances: &mut self.balances,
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
        Miss { bus, residual_pu }
    }
}
