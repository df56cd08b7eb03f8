//! How a unit meets its bus: through a machine, an inverter or a stiff connection.
//!
//! Voltages and currents here are per unit on the unit's own kVA rating.

mod induction;
mod inverter;
mod stiff;
mod synchronous;

pub use induction::InductionSpec;
pub use inverter::{FormingSpec, InverterLoss, InverterSpec};
pub use stiff::StiffSpec;
pub use synchronous::SynchronousSpec;

use crate::flow::{Balance, Response};
use crate::phasor::{Abc, Complex};
use crate::signals::{Declare, Signals};
use crate::unit::{Drive, Terminal, UnitSpec};

/// The kinds of coupling.
#[derive(Clone, Debug)]
pub enum CouplingSpec {
    /// A synchronous machine with governor and exciter.
    Synchronous(SynchronousSpec),
    /// A cage induction generator.
    Induction(InductionSpec),
    /// A grid-following or grid-forming inverter.
    Inverter(InverterSpec),
    /// A fixed voltage behind an impedance.
    Stiff(StiffSpec),
}

impl CouplingSpec {
    /// Whether it holds voltage and frequency by itself, and so can keep an island alive.
    pub fn forms_grid(&self) -> bool {
        match self {
            Self::Synchronous(_) | Self::Stiff(_) => true,
            Self::Inverter(inverter) => inverter.forming.is_some(),
            Self::Induction(_) => false,
        }
    }

    /// Whether it follows a reactive power setpoint.
    pub fn takes_reactive_power(&self) -> bool {
        matches!(self, Self::Synchronous(_) | Self::Inverter(_))
    }
}

/// The steady state of a coupling.
///
/// A coupling that forms the grid by droop has one unknown of its own in the power flow, `own`:
/// its positive-sequence current. The others ignore that argument.
pub(crate) trait Coupling: Send {
    /// Takes what the source offers for the next solution.
    fn prepare(&mut self, drive: &Drive, last: &Terminal);

    /// What it can do for the power balance of its island.
    fn response(&self) -> Response;

    /// The phase currents into the bus.
    fn current(&self, v: &Abc, own: Complex, balance: &Balance) -> Abc;

    /// How far `own` is from obeying the coupling's two control laws.
    fn mismatch(&self, _v: &Abc, own: Complex, _balance: &Balance) -> Complex {
        own
    }

    /// The power taken from the source: on the shaft or the DC side.
    fn source_pu(&self, v: &Abc, own: Complex, balance: &Balance) -> f64;

    /// Adopts the first solution as an equilibrium of its controls.
    fn settle(&mut self, _v: &Abc, _own: Complex, _balance: &Balance) {}

    /// Writes the signals that only this kind has. `v` is `None` while it is disconnected.
    fn publish(&self, _v: Option<&Abc>, _balance: &Balance, _signals: &mut Signals) {}
}

pub(crate) fn build(unit: &UnitSpec, declare: &mut Declare) -> Box<dyn Coupling> {
    match &unit.coupling {
        CouplingSpec::Synchronous(spec) => Box::new(synchronous::Synchronous::new(spec, unit.kva)),
        CouplingSpec::Induction(spec) => Box::new(induction::Induction::new(spec, unit.kva, declare)),
        CouplingSpec::Inverter(spec) => inverter::build(spec, unit.kva),
        CouplingSpec::Stiff(spec) => Box::new(stiff::Stiff::new(spec)),
    }
}
