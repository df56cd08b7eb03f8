//! The equations of the droop power flow.
//!
//! The unknowns are each bus's three voltages, each drooping unit's positive-sequence current and
//! each zone's `need`. The equations are Kirchhoff's current law, those units' two control laws,
//! one angle in each island, and one `need` throughout each island. Devices give only their
//! currents: their derivatives are taken by differences, one bus at a time.

use std::ops::Range;

use super::balance::{Balance, Means};
use super::newton::Equations;
use crate::load::Loads;
use crate::network::Network;
use crate::phasor::{Abc, Complex, ZERO};
use crate::sparse::SparseLu;
use crate::unit::Unit;

const NUDGE: f64 = 1e-7;

/// The devices on one bus, and its place among the unknowns: six voltage parts, then two for
/// each drooping unit.
pub(super) struct Site {
    pub(super) span: Range<usize>,
    pub(super) zone: usize,
    /// Whether it is the first bus of its zone.
    pub(super) is_first: bool,
    pub(super) loads: Vec<usize>,
    /// Each unit, with the place of its own unknown within the span.
    pub(super) units: Vec<(usize, Option<usize>)>,
}

pub(super) fn read_complex(x: &[f64], at: usize) -> Complex {
    Complex::new(x[at], x[at + 1])
}

pub(super) fn write_complex(x: &mut [f64], at: usize, value: Complex) {
    x[at] = value.re;
    x[at + 1] = value.im;
}

pub(super) fn read_abc(x: &[f64], at: usize) -> Abc {
    Abc::new(read_complex(x, at), read_complex(x, at + 2), read_complex(x, at + 4))
}

pub(super) fn write_abc(x: &mut [f64], at: usize, value: &Abc) {
    for phase in 0..3 {
        write_complex(x, at + 2 * phase, value[phase]);
    }
}

/// Every entry that the Jacobian can have. The zones' unknowns begin at `needs`.
pub(super) fn pattern(network: &Network, sites: &[Site], needs: usize) -> Vec<(usize, usize)> {
    let mut entries = Vec::new();
    let mut block = |rows: Range<usize>, cols: Range<usize>| {
        entries.extend(rows.flat_map(|row| cols.clone().map(move |col| (row, col))));
    };
    let need = |zone: usize| needs + zone..needs + zone + 1;
    for (bus, site) in sites.iter().enumerate() {
        let voltages = |site: &Site| site.span.start..site.span.start + 6;
        block(site.span.clone(), site.span.clone());
        block(site.span.clone(), need(site.zone));
        for (other, _) in network.row(bus) {
            block(voltages(site), voltages(&sites[*other]));
        }
        if site.is_first {
            block(need(site.zone), voltages(site));
            block(need(site.zone), need(site.zone));
        }
    }
    for &[a, b] in network.topology.ties.iter().map(|tie| &tie.zones) {
        block(need(a), need(b));
        block(need(b), need(a));
    }
    entries
}

pub(super) struct DroopFlow<'a> {
    pub(super) network: &'a Network,
    pub(super) sites: &'a [Site],
    pub(super) loads: &'a Loads,
    pub(super) units: &'a [Unit],
    /// By island.
    pub(super) means: &'a [Means],
    /// By zone.
    pub(super) balances: &'a mut [Balance],
    /// Three buffers, each as long as the longest span.
    pub(super) scratch: &'a mut [Vec<f64>; 3],
}

impl DroopFlow<'_> {
    /// The place of a zone's unknown.
    fn need(&self, x: &[f64], zone: usize) -> usize {
        x.len() - self.means.len() + zone
    }

    fn means(&self, zone: usize) -> &Means {
        &self.means[self.network.topology.island[zone]]
    }

    pub(super) fn update_balances(&mut self, x: &[f64]) {
        for zone in 0..self.balances.len() {
            self.balances[zone] = self.means(zone).balance(x[self.need(x, zone)]);
        }
    }

    /// Whether an island's angle is fixed at this bus.
    fn is_reference(&self, site: &Site) -> bool {
        site.is_first && self.network.topology.island[site.zone] == site.zone
    }

    fn fixes_angle(&self, site: &Site) -> bool {
        self.is_reference(site) && self.means(site.zone).is_live() && self.means(site.zone).stiff.is_none()
    }

    /// The devices' part of a bus's equations, from that bus's unknowns.
    fn devices(&self, site: &Site, x: &[f64], balance: &Balance, residual: &mut [f64]) {
        let v = read_abc(x, 0);
        let mut drawn = Abc::zeros();
        for &load in &site.loads {
            self.loads.add_current(load, &v, balance.served, &mut drawn);
        }
        for &(unit, place) in &site.units {
            let unit = &self.units[unit];
            let own = place.map_or(ZERO, |at| read_complex(x, at));
            if unit.connected {
                drawn -= unit.settled_current(&v, own, balance);
            }
            if let Some(at) = place {
                write_complex(
                    residual,
                    at,
                    if unit.connected { unit.coupling.mismatch(&v, own, balance) } else { own },
                );
            }
        }
        if balance.missing_pu != 0.0 && self.is_reference(site) {
            drawn -= v.scale(balance.missing_pu);
        }
        write_abc(residual, 0, &drawn);
    }

    /// Whether one of a bus's unknowns is solved for. The others are held at zero.
    fn is_free(&self, bus: usize, index: usize) -> bool {
        self.balances[self.sites[bus].zone].is_live()
            && (index >= 6 || self.network.topology.reached[bus][index / 2])
    }

    fn add_device_derivatives(&mut self, bus: usize, x: &[f64], jacobian: &mut SparseLu<f64>) {
        let [mut local, mut base, mut moved] = std::mem::take(self.scratch);
        let site = &self.sites[bus];
        let (start, size, need) = (site.span.start, site.span.len(), self.need(x, site.zone));
        let balance = &self.balances[site.zone];
        local[..size].copy_from_slice(&x[site.span.clone()]);
        self.devices(site, &local, balance, &mut base);
        for index in (0..=size).filter(|&index| self.is_free(bus, index)) {
            let col = if index < size {
                local[index] += NUDGE;
                self.devices(site, &local, balance, &mut moved);
                local[index] = x[start + index];
                start + index
            } else {
                self.devices(site, &local, &self.means(site.zone).balance(x[need] + NUDGE), &mut moved);
                need
            };
            for row in (0..size).filter(|&row| self.is_free(bus, row)) {
                jacobian.add(start + row, col, (moved[row] - base[row]) / NUDGE);
            }
        }
        *self.scratch = [local, base, moved];
    }

    fn add_network_derivatives(&self, bus: usize, jacobian: &mut SparseLu<f64>) {
        for (other, block) in self.network.row(bus) {
            for (index, y) in block.iter().enumerate() {
                let (row, col) = (2 * (index % 3), 2 * (index / 3));
                if self.is_free(bus, row) && self.is_free(*other, col) {
                    let (row, col) = (self.sites[bus].span.start + row, self.sites[*other].span.start + col);
                    jacobian.add(row, col, y.re);
                    jacobian.add(row, col + 1, -y.im);
                    jacobian.add(row + 1, col, y.im);
                    jacobian.add(row + 1, col + 1, y.re);
                }
            }
        }
    }
}

impl Equations for DroopFlow<'_> {
    fn residual(&mut self, x: &[f64], residual: &mut [f64]) {
        self.update_balances(x);
        // What no equation below overwrites is held at zero.
        residual.copy_from_slice(x);
        for (bus, site) in self.sites.iter().enumerate() {
            let balance = &self.balances[site.zone];
            if !balance.is_live() {
                continue;
            }
            let (local, v) = (&mut residual[site.span.clone()], read_abc(x, site.span.start));
            self.devices(site, &x[site.span.clone()], balance, local);
            let drawn = read_abc(local, 0)
                + self.network.current_out(bus, |bus| read_abc(x, self.sites[bus].span.start));
            let reached = self.network.topology.reached[bus];
            write_abc(
                local,
                0,
                &Abc::from_fn(|phase, _| if reached[phase] { drawn[phase] } else { v[phase] }),
            );
            if self.fixes_angle(site) {
                residual[self.need(x, site.zone)] = self.network.no_load(bus).dotc(&v).im;
            }
        }
        for tie in &self.network.topology.ties {
            if let Some(zone) = tie.spans {
                residual[self.need(x, zone)] = x[self.need(x, tie.zones[0])] - x[self.need(x, tie.zones[1])];
            }
        }
    }

    fn jacobian(&mut self, x: &[f64], jacobian: &mut SparseLu<f64>) {
        self.update_balances(x);
        for (bus, site) in self.sites.iter().enumerate() {
            let (start, need) = (site.span.start, self.need(x, site.zone));
            if self.fixes_angle(site) {
                for (phase, direction) in self.network.no_load(bus).iter().enumerate() {
                    jacobian.add(need, start + 2 * phase, -direction.im);
                    jacobian.add(need, start + 2 * phase + 1, direction.re);
                }
            } else if self.is_reference(site) {
                jacobian.add(need, need, 1.0);
            }
            for index in (0..site.span.len()).filter(|&index| !self.is_free(bus, index)) {
                jacobian.add(start + index, start + index, 1.0);
            }
            self.add_device_derivatives(bus, x, jacobian);
            self.add_network_derivatives(bus, jacobian);
        }
        for tie in &self.network.topology.ties {
            if let Some(zone) = tie.spans {
                jacobian.add(self.need(x, zone), self.need(x, tie.zones[0]), 1.0);
                jacobian.add(self.need(x, zone), self.need(x, tie.zones[1]), -1.0);
            }
        }
    }
}
