//! Network models: each ties the assets' powers to the loads, and adds what it knows to a plan.

mod ac;
mod branch_flow;
mod dc;
mod injection;
mod linear;
mod linear_ports;
mod lossless;
mod ports;
mod series;
mod single_node;

pub(crate) use ac::AcNetwork;
pub(crate) use branch_flow::BranchFlow;
pub use branch_flow::is_radial;
pub(crate) use dc::DcNetwork;
pub(crate) use injection::Injections;
pub(crate) use linear::LinearNetwork;
pub(crate) use single_node::SingleNode;
