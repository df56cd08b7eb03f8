//! A DC bus, as the source behind an interlinking converter's inverter.

use super::{Source, Tank};

#[derive(Default)]
pub(super) struct Link {
    limits_kw: Option<(f64, f64)>,
}

impl Source for Link {
    fn allow(&mut self, limits_kw: Option<(f64, f64)>) {
        self.limits_kw = limits_kw;
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        self.limits_kw
    }
}
