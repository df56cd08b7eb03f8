//! One solution of the whole plant: the AC side, the DC side, and the links between them.

use std::time::Duration;

use super::Plant;
use super::equipment::Equipment;
use crate::solution::Miss;

const MOST_REGULATOR_ROUNDS: usize = 100;
const MOST_LINK_ROUNDS: usize = 50;

impl Plant {
    /// Hands the sources' limits to the couplings, and finds the live nodes.
    fn prepare(&mut self) {
        let Equipment { units, tanks, .. } = &mut self.parts;
        self.network.refresh();
        let mut has_moved =
            std::mem::replace(&mut self.energised, self.network.revision()) != self.network.revision();
        for unit in units.iter_mut() {
            has_moved |= unit.prepare(tanks) && unit.forms_grid;
        }
        if has_moved {
            self.network
                .energise(units.iter().filter(|unit| unit.forms_grid && unit.connected).map(|unit| unit.bus));
        }
    }

    /// The sides take turns until each link has one power, and again after anything has dropped out.
    pub(super) fn solve_settled(&mut self) -> Result<(), Miss> {
        loop {
            let Equipment { dc: Some(dc), units, .. } = &mut self.parts else { return self.settle_ac() };
            dc.open_links(false, units);
            for _ in 0..MOST_LINK_ROUNDS {
                self.solve_dc(None)?;
                self.settle_ac()?;
                if self.parts.dc.as_mut().is_none_or(|dc| dc.agrees_with(&self.parts.units)) {
                    break;
                }
            }
            if !self.drop_out() {
                return Ok(());
            }
        }
    }

    fn solve_dc(&mut self, seconds: Option<f64>) -> Result<(), Miss> {
        let Equipment { dc, units, signals, .. } = &mut self.parts;
        dc.as_mut().map_or(Ok(()), |dc| dc.solve(seconds, signals, units))
    }

    fn drop_out(&mut self) -> bool {
        self.parts.dc.as_mut().is_some_and(|dc| dc.drop_out(&mut self.parts.signals, &mut self.events))
    }

    fn settle_ac(&mut self) -> Result<(), Miss> {
        if self.grid.buses.is_empty() {
            return Ok(());
        }
        self.prepare();
        self.flow.solve(&self.network, &self.parts.loads, &self.parts.units, &mut self.solution)?;
        for (index, unit) in self.parts.units.iter_mut().enumerate() {
            let (v, balance) = self.solution.at(unit.bus);
            unit.observe_settled(v, self.flow.own(index), balance);
        }
        Ok(())
    }

    /// Solves until the controls that act before the start, or `within` a step, rest. Returns whether they do.
    pub(super) fn solve_controlled(&mut self, within: Option<Duration>) -> Result<bool, Miss> {
        self.solve_settled()?;
        for _ in 0..MOST_REGULATOR_ROUNDS {
            if !self.parts.settle_controls(within, &mut self.network, &self.solution) {
                return Ok(true);
            }
            self.solve_settled()?;
        }
        Ok(false)
    }

    /// Solves for the present states, and moves them by `seconds` if that is given.
    pub(super) fn solve_moving(&mut self, seconds: Option<f64>, has_changed: bool) -> Result<(), Miss> {
        self.parts.dc.iter_mut().for_each(|dc| dc.open_links(true, &self.parts.units));
        self.solve_dc(seconds)?;
        self.drop_out();
        self.prepare();
        let (Equipment { units, loads, .. }, Some(motion)) = (&mut self.parts, &mut self.motion) else {
            return Ok(());
        };
        motion.begin(&self.network, loads, units, &mut self.solution, has_changed)?;
        if let Some(seconds) = seconds {
            motion.step(seconds, &self.network, loads, units, &mut self.solution)?;
        }
        for unit in units {
            let (v, balance) = self.solution.at(unit.bus);
            unit.observe_moving(v, balance, self.is_dynamic.then_some(self.grid.frequency_hz));
        }
        Ok(())
    }
}
