//! Network models: each ties the assets' powers to the loads, and adds what it knows to a plan.

mod ac;
mod dc;
mod linear;
mod linear_ports;
mod ports;
mod series;
mod single_node;

pub(crate) use ac::AcNetwork;
pub(crate) use dc::DcNetwork;
pub(crate) use linear::LinearNetwork;
pub(crate) use single_node::SingleNode;
