//! Breakers and switches, with the synchronism check.

use crate::network::{BranchSpec, Network};
use crate::phasor::{magnitude, positive};
use crate::signals::{Declare, SignalId, Signals};
use crate::solution::{DEAD_BELOW_PU, Solution};

/// How alike two voltages must be before they are joined.
#[derive(Clone, Copy, Debug)]
pub struct SyncCheck {
    /// The most slip.
    pub hz: f64,
    /// The most difference in magnitude.
    pub v_pu: f64,
    /// The most difference in angle.
    pub deg: f64,
}

impl Default for SyncCheck {
    fn default() -> Self {
        Self { hz: 0.1, v_pu: 0.03, deg: 10.0 }
    }
}

impl SyncCheck {
    pub(crate) fn allows(&self, slip_hz: f64, v_pu: f64, angle_rad: f64) -> bool {
        slip_hz.abs() <= self.hz && v_pu.abs() <= self.v_pu && angle_rad.cos() >= self.deg.to_radians().cos()
    }
}

/// A switch in series with a branch.
#[derive(Clone, Debug)]
pub struct SwitchSpec {
    /// How it stands at the start.
    pub closed: bool,
    /// What it waits for before it joins two live islands.
    pub sync_check: Option<SyncCheck>,
    /// Whether it is the point of common coupling with the utility.
    pub is_pcc: bool,
}

/// A switch in the plant.
pub(crate) struct Switch {
    pub(crate) branch: usize,
    pub(crate) is_fault: bool,
    check: Option<(SyncCheck, [usize; 2])>,
    close: SignalId,
    closed: SignalId,
}

impl Switch {
    pub(crate) fn new(index: usize, branch: &BranchSpec, declare: &mut Declare) -> Option<Self> {
        let spec = branch.switch.as_ref()?;
        if spec.is_pcc {
            // It is for the controller to act on.
            declare.command("island_request", (!spec.closed).into());
        }
        Some(Self {
            branch: index,
            is_fault: branch.is_fault(),
            check: spec.sync_check.zip(branch.buses().try_into().ok()),
            close: declare.command("close", spec.closed.into()),
            closed: declare.output("closed"),
        })
    }

    /// Obeys its command as far as the check allows, and returns how it stands if it has moved.
    /// Without `angles`, the slip is trusted to bring them together within the step.
    pub(crate) fn operate(
        &self,
        signals: &Signals,
        network: &mut Network,
        solution: &Solution,
        angles: bool,
    ) -> Option<bool> {
        let wanted = signals.flag(self.close);
        if wanted == network.is_closed(self.branch) {
            return None;
        }
        if let Some((check, buses)) = self.check.filter(|_| wanted) {
            let [from, to] =
                buses.map(|bus| positive(&solution.voltages[bus]) * solution.frame_at(bus).turn());
            let [from_hz, to_hz] = buses.map(|bus| solution.frequency_hz(bus));
            let angle = if angles { (from * to.conj()).arg() } else { 0.0 };
            let both_live = magnitude(from).min(magnitude(to)) > DEAD_BELOW_PU;
            let apart = network.island_of(buses[0]) != network.island_of(buses[1]);
            if apart && both_live && !check.allows(from_hz - to_hz, magnitude(from) - magnitude(to), angle) {
                return None;
            }
        }
        network.set_closed(self.branch, wanted);
        Some(wanted)
    }

    pub(crate) fn publish(&self, network: &Network, signals: &mut Signals) {
        signals.set_flag(self.closed, network.is_closed(self.branch));
    }
}
