//! What a plan has to tell the operator.

use std::fmt;

/// The things that a plan can report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoticeKind {
    /// A store is measured below its minimum.
    BelowMinimum,
    /// A store is measured above its maximum.
    AboveMaximum,
    /// A store cannot reach its target by the time given.
    TargetMissed,
    /// A store cannot end the horizon at its end level.
    EndLevelMissed,
    /// The spinning reserve cannot be held.
    ReserveShort,
    /// No unit that can lead the grid is available.
    NoLeader,
    /// Load must be shed.
    LoadShed,
    /// Generation cannot be brought down to the load.
    Surplus,
    /// A minimum down time is waived.
    EmergencyStart,
    /// A minimum up time is waived.
    EmergencyStop,
    /// Reactive power is short with every synchronous machine committed, or after the last round.
    ReactiveDeficit,
    /// The commitment is feasible, but its gap is not proven.
    GapUnproven,
    /// The dispatch stage found no solution, so the commitment stage's powers are used.
    NetworkUnsolved,
    /// Heated houses will get less heat than they ask for.
    HeatShort,
    /// Smart houses' highest cap is below what they need.
    CapTooLow,
    /// Shifted demand cannot be made good within the horizon.
    ShiftUnbalanced,
    /// A room will leave the temperatures that its people put up with.
    ComfortMissed,
    /// The objective lacks the costs of controllers in other processes.
    CostsPrivate,
    /// A branch cannot be kept within its rating.
    Overload,
    /// A branch is opened.
    BranchOpened,
    /// Demand cannot be kept up to a rebate's baseline outside its hours.
    RebateExceeded,
}

impl NoticeKind {
    /// A stable name, for files.
    pub fn name(self) -> &'static str {
        match self {
            Self::BelowMinimum => "below-minimum",
            Self::AboveMaximum => "above-maximum",
            Self::TargetMissed => "target-missed",
            Self::EndLevelMissed => "end-level-missed",
            Self::ReserveShort => "reserve-short",
            Self::NoLeader => "no-leader",
            Self::LoadShed => "load-shed",
            Self::Surplus => "surplus",
            Self::EmergencyStart => "emergency-start",
            Self::EmergencyStop => "emergency-stop",
            Self::ReactiveDeficit => "reactive-deficit",
            Self::GapUnproven => "gap-unproven",
            Self::NetworkUnsolved => "network-unsolved",
            Self::HeatShort => "heat-short",
            Self::CapTooLow => "cap-too-low",
            Self::ShiftUnbalanced => "shift-unbalanced",
            Self::ComfortMissed => "comfort-missed",
            Self::CostsPrivate => "costs-private",
            Self::Overload => "overload",
            Self::BranchOpened => "branch-opened",
            Self::RebateExceeded => "rebate-exceeded",
        }
    }
}

/// One thing to report.
#[derive(Clone, Debug)]
pub struct Notice {
    /// What happened.
    pub kind: NoticeKind,
    /// To which element; empty if it concerns the whole grid.
    pub element: String,
    /// By how much, at its worst.
    pub amount: f64,
    /// The unit of that amount.
    pub unit: &'static str,
}

impl Notice {
    pub(crate) fn new(kind: NoticeKind, element: &str, amount: f64, unit: &'static str) -> Self {
        Self { kind, element: element.to_owned(), amount, unit }
    }

    /// Whether both tell the same of the same element, whatever their amounts.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        (self.kind, &self.element) == (other.kind, &other.element)
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let decimals = if self.amount.abs() < 0.5 { 3 } else { 1 };
        let (element, amount) = (&self.element, format!("{:.decimals$} {}", self.amount, self.unit));
        match self.kind {
            NoticeKind::BelowMinimum => write!(f, "{element} is {amount} below its minimum"),
            NoticeKind::AboveMaximum => write!(f, "{element} is {amount} above its maximum"),
            NoticeKind::TargetMissed => write!(f, "{element} will miss its target by {amount}"),
            NoticeKind::EndLevelMissed => write!(f, "{element} will miss its end level by {amount}"),
            NoticeKind::ReserveShort => write!(f, "the spinning reserve will be up to {amount} short"),
            NoticeKind::NoLeader => write!(f, "no unit that can lead the grid is available"),
            NoticeKind::LoadShed if element.is_empty() => write!(f, "up to {amount} of load will be shed"),
            NoticeKind::LoadShed => {
                write!(f, "up to {amount} of {element} will be shed, for want of power or of a way to it")
            }
            NoticeKind::HeatShort => write!(f, "{element} will be up to {amount} short of heat"),
            NoticeKind::CapTooLow => write!(
                f,
                "the highest cap of {element} is up to {amount} below a house's essential load and cooling"
            ),
            NoticeKind::ShiftUnbalanced => write!(f, "{element} will be left {amount} out of balance"),
            NoticeKind::ComfortMissed => {
                write!(f, "the room of {element} will be up to {amount} out of its range")
            }
            NoticeKind::CostsPrivate => {
                write!(f, "the objective lacks the costs that other processes keep to themselves")
            }
            NoticeKind::Overload => write!(f, "{element} will carry up to {amount} more than its rating"),
            NoticeKind::BranchOpened => {
                write!(f, "{element} is opened, and stays open until someone closes it")
            }
            NoticeKind::RebateExceeded => write!(
                f,
                "demand will be up to {amount} below the baseline of {element} beyond its hours, so it may pay less than planned"
            ),
            NoticeKind::Surplus => write!(f, "generation will exceed the load by up to {amount}"),
            NoticeKind::EmergencyStart => {
                write!(f, "{element} will start before its minimum down time is over")
            }
            NoticeKind::EmergencyStop => write!(f, "{element} will stop before its minimum up time is over"),
            NoticeKind::ReactiveDeficit => write!(f, "reactive power is up to {amount} short"),
            NoticeKind::GapUnproven => {
                write!(f, "the plan is only proven within {amount} of the optimum")
            }
            NoticeKind::NetworkUnsolved => {
                write!(f, "the optimal power flow found no solution, so the plan ignores the network")
            }
        }
    }
}
