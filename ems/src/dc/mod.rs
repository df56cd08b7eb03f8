//! What the EMS knows, plans and orders on a DC grid.

mod orders;
mod plan;
mod state;

pub(crate) use orders::DcOrders;
pub use plan::{DcLoadPlan, DcStep, DcUnitPlan};
pub use state::DcState;
