//! The equations of the droop power flow.
//!
//! The unknowns are each bus's three voltages, each drooping unit's positive-sequence current and
//! each island's `need`. The equations are Kirchhoff's current law, those units' two control laws
//! and one angle in each island. Devices give only their currents: their derivatives are taken
//! by differences, one bus at a time.

use std::ops::Range;

use super::balance::{Balance, Means};
use super::newton::Equations;
use super::sparse::SparseLu;
use crate::load::Load;
use crate::network::Network;
use crate::phasor::{Abc, Complex, POSITIVE, positive};
use crate::unit::Unit;

const NUDGE: f64 = 1e-7;

/// The devices on one bus, and its place among the unknowns: six voltage parts, then two for
/// each drooping unit.
pub(super) struct Site {
    pub(super) span: Range<usize>,
    pub(super) island: usize,
    /// Whether the island's angle is fixed here.
    pub(super) is_reference: bool,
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

/// Every entry that the Jacobian can have. The islands' unknowns begin at `needs`.
pub(super) fn pattern(network: &Network, sites: &[Site], needs: usize) -> Vec<(usize, usize)> {
    let mut entries = Vec::new();
    let mut block = |rows: Range<usize>, cols: Range<usize>| {
        entries.extend(rows.flat_map(|row| cols.clone().map(move |col| (row, col))));
    };
    for (bus, site) in sites.iter().enumerate() {
        let voltages = |site: &Site| site.span.start..site.span.start + 6;
        let need = needs + site.island..needs + site.island + 1;
        block(site.span.clone(), site.span.clone());
        block(site.span.clone(), need.clone());
        for (other, _) in network.row(bus) {
            block(voltages(site), voltages(&sites[*other]));
        }
        if site.is_reference {
            block(need.clone(), voltages(site));
            block(need.clone(), need);
        }
    }
    entries
}

pub(super) struct DroopFlow<'a> {
    pub(super) network: &'a Network,
    pub(super) sites: &'a [Site],
    pub(super) loads: &'a [Load],
    pub(super) units: &'a [Unit],
    pub(super) means: &'a [Means],
    pub(super) balances: &'a mut [Balance],
    /// Three buffers, each as long as the longest span.
    pub(super) scratch: &'a mut [Vec<f64>; 3],
}

impl DroopFlow<'_> {
    fn needs(&self, x: &[f64]) -> usize {
        x.len() - self.means.len()
    }

    pub(super) fn update_balances(&mut self, x: &[f64]) {
        let needs = &x[self.needs(x)..];
        for ((balance, means), &need) in self.balances.iter_mut().zip(self.means).zip(needs) {
            *balance = means.balance(need);
        }
    }

    /// The devices' part of a bus's equations, from that bus's unknowns.
    fn devices(&self, site: &Site, x: &[f64], balance: &Balance, residual: &mut [f64]) {
        let v = read_abc(x, 0);
        let mut drawn = Abc::zeros();
        for &load in &site.loads {
            drawn += self.loads[load].current(&v, balance.served);
        }
        for &(unit, place) in &site.units {
            let unit = &self.units[unit];
            let own = place.map_or(Complex::ZERO, |at| read_complex(x, at));
            if unit.connected {
                drawn -= unit.current(&v, own, balance);
            }
            if let Some(at) = place {
                write_complex(
                    residual,
                    at,
                    if unit.connected { unit.coupling.mismatch(&v, own, balance) } else { own },
                );
            }
        }
        if site.is_reference && balance.missing_pu != 0.0 {
            drawn -= v.scale(balance.missing_pu);
        }
        write_abc(residual, 0, &drawn);
    }

    /// The weights that turn a reference bus's voltages into `Im(V1 / its no-load phasor)`.
    fn angle_weights(&self, bus: usize) -> Abc {
        (POSITIVE * self.network.no_load_phasor(bus)).conjugate().unscale(3.0)
    }

    fn has_free_angle(&self, island: usize) -> bool {
        self.means[island].is_live() && !self.means[island].stiff
    }

    fn add_device_derivatives(&mut self, site: &Site, x: &[f64], jacobian: &mut SparseLu) {
        let [mut local, mut base, mut moved] = std::mem::take(self.scratch);
        let (start, size) = (site.span.start, site.span.len());
        let need = self.needs(x) + site.island;
        let balance = &self.balances[site.island];
        local[..size].copy_from_slice(&x[site.span.clone()]);
        self.devices(site, &local, balance, &mut base);
        for index in 0..=size {
            let col = if index < size {
                local[index] += NUDGE;
                self.devices(site, &local, balance, &mut moved);
                local[index] = x[start + index];
                start + index
            } else {
                self.devices(site, &local, &self.means[site.island].balance(x[need] + NUDGE), &mut moved);
                need
            };
            for row in 0..size {
                jacobian.add(start + row, col, (moved[row] - base[row]) / NUDGE);
            }
        }
        *self.scratch = [local, base, moved];
    }
}

impl Equations for DroopFlow<'_> {
    fn residual(&mut self, x: &[f64], residual: &mut [f64]) {
        self.update_balances(x);
        // What no equation below overwrites is held at zero.
        residual.copy_from_slice(x);
        for (bus, site) in self.sites.iter().enumerate() {
            let balance = &self.balances[site.island];
            if !balance.is_live() {
                continue;
            }
            let local = &mut residual[site.span.clone()];
            self.devices(site, &x[site.span.clone()], balance, local);
            let mut drawn = read_abc(local, 0);
            for (other, y) in self.network.row(bus) {
                drawn += y * read_abc(x, self.sites[*other].span.start);
            }
            write_abc(local, 0, &drawn);
            if site.is_reference && self.has_free_angle(site.island) {
                let v1 = positive(&read_abc(x, site.span.start));
                residual[self.needs(x) + site.island] = (v1 * self.network.no_load_phasor(bus).conj()).im;
            }
        }
    }

    fn jacobian(&mut self, x: &[f64], jacobian: &mut SparseLu) {
        self.update_balances(x);
        for (bus, site) in self.sites.iter().enumerate() {
            let start = site.span.start;
            if site.is_reference {
                let need = self.needs(x) + site.island;
                if self.has_free_angle(site.island) {
                    for (phase, weight) in self.angle_weights(bus).iter().enumerate() {
                        jacobian.add(need, start + 2 * phase, weight.im);
                        jacobian.add(need, start + 2 * phase + 1, weight.re);
                    }
                } else {
                    jacobian.add(need, need, 1.0);
                }
            }
            if !self.balances[site.island].is_live() {
                site.span.clone().for_each(|index| jacobian.add(index, index, 1.0));
                continue;
            }
            self.add_device_derivatives(site, x, jacobian);
            for (other, block) in self.network.row(bus) {
                for (index, y) in block.iter().enumerate() {
                    let (row, col) =
                        (start + 2 * (index % 3), self.sites[*other].span.start + 2 * (index / 3));
                    jacobian.add(row, col, y.re);
                    jacobian.add(row, col + 1, -y.im);
                    jacobian.add(row + 1, col, y.im);
                    jacobian.add(row + 1, col + 1, y.re);
                }
            }
        }
    }
}
