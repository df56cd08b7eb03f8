//! The DC grid's tables.

mod converters;
mod devices;
mod network;
mod soundness;

pub(super) use devices::link;
pub(super) use soundness::check;

use gridloop_models::Microgrid;

use super::Purpose;
use super::names::Names;
use crate::input::Fields;

/// Everything but the interlinking converters, which are read with the AC units.
pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names, purpose: Purpose) {
    network::read(root, &mut grid.dc, names);
    devices::read(root, grid, names, purpose);
}
