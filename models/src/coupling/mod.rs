//! How a unit meets its bus: through a machine, an inverter or a stiff connection.
//!
//! Voltages and currents here are per unit on the unit's own kVA rating.

mod induction;
mod inverter;
mod stiff;
mod synchronous;

pub use induction::InductionSpec;
pub(crate) use inverter::{CESSATION_PU, PLL_GAINS};
pub use inverter::{
    Curve, FormingSpec, Ieee1547Spec, InverterLoss, InverterSpec, Reactive, TripLevel, TripQuantity,
};
pub use stiff::StiffSpec;
pub use synchronous::{ExciterSpec, GovernorSpec, MachineSpec, SynchronousSpec};

use crate::dynamics::Dynamics;
use crate::flow::{Balance, Response};
use crate::phasor::{Abc, Block, Complex, ZERO, from_sequences};
use crate::signals::{Declare, Signals};
use crate::unit::{Drive, Terminal, UnitSpec};

/// What an unearthed source leaks to earth, so that an island of three wires has a solution.
const UNEARTHED_PU: Complex = Complex::new(0.0, 1e-6);

/// The kinds of coupling.
#[derive(Clone, Debug)]
pub enum CouplingSpec {
    /// A synchronous machine with governor and exciter.
    Synchronous(SynchronousSpec),
    /// A cage induction machine.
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

    /// Whether it holds its frequency at any power, as a utility does.
    pub fn is_stiff(&self) -> bool {
        matches!(self, Self::Stiff(_))
    }

    /// Whether it follows a reactive power setpoint.
    pub fn takes_reactive_power(&self) -> bool {
        matches!(self, Self::Synchronous(_) | Self::Inverter(_))
    }
}

/// What a unit's own protection does, and why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alarm {
    /// It trips, until it is reset.
    Trips(&'static str),
    /// It leaves the bus, and will come back by itself.
    Leaves(&'static str),
    /// It comes back.
    Returns,
}

/// A coupling, with its steady state.
///
/// One that forms the grid by droop has an unknown of its own in the power flow, `own`: its
/// positive-sequence current. The others ignore that argument.
pub(crate) trait Coupling: Dynamics + Send {
    /// Takes what the source offers for the next solution.
    fn prepare(&mut self, drive: &Drive, last: &Terminal);

    /// Whether its own protection lets it be on the bus.
    fn is_ready(&self) -> bool {
        true
    }

    /// What it can do for the power balance of its island.
    fn response(&self) -> Response;

    /// The phase currents into the bus.
    fn current(&self, v: &Abc, own: Complex, balance: &Balance) -> Abc;

    /// How far `own` is from obeying the coupling's two control laws.
    fn mismatch(&self, _v: &Abc, own: Complex, _balance: &Balance) -> Complex {
        own
    }

    /// Chooses its references so that the first solution is an equilibrium of its controls.
    fn settle(&mut self, _v: &Abc, _own: Complex, _balance: &Balance) {}

    /// Lets `seconds` pass for its timers and its slow controls.
    fn supervise(&mut self, _seconds: f64, _last: &Terminal) -> Option<Alarm> {
        None
    }

    /// Writes the signals that only this kind has.
    fn publish(&self, _signals: &mut Signals) {}
}

pub(crate) fn build(unit: &UnitSpec, nominal_hz: f64, declare: &mut Declare) -> Box<dyn Coupling> {
    match &unit.coupling {
        CouplingSpec::Synchronous(spec) => Box::new(synchronous::Synchronous::new(spec, unit.kva, declare)),
        CouplingSpec::Induction(spec) => {
            Box::new(induction::Induction::new(spec, unit.kva, nominal_hz, declare))
        }
        CouplingSpec::Inverter(spec) => inverter::build(spec, unit, nominal_hz),
        CouplingSpec::Stiff(spec) => Box::new(stiff::Stiff::new(spec)),
    }
}

/// A source's admittance to the zero and the negative sequence. `None` is no earth.
fn unbalance_admittance(y0: Option<Complex>, y2: Complex) -> Block {
    from_sequences(y0.unwrap_or(UNEARTHED_PU), ZERO, y2)
}
