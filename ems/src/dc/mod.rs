//! What the EMS knows, plans and orders on a DC grid.

mod orders;
mod paths;
mod plan;
mod state;

pub(crate) use orders::DcOrders;
pub(crate) use paths::open_ways;
pub use plan::{DcLoadPlan, DcStep, DcUnitPlan};
pub(crate) use state::DcState;
