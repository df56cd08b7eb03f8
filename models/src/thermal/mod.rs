//! What heat does to equipment: derating, the temperatures of conductors and windings, and fire.

mod conductor;
mod derating;
mod fire;
mod plant;
mod rating;
mod winding;

pub use conductor::{Air, ConductorSpec, Joule};
pub use derating::{Derating, Fit, VALID_DEGC};
pub use fire::FireSpec;
pub(crate) use plant::Thermal;
pub use rating::{Body, RatingSpec};
pub use winding::WindingHeat;
