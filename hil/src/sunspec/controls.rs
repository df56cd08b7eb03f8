//! The ways in which SunSpec devices take a setpoint. Each is a list of writes: the timer first,
//! and the switch that makes it count last.

/// A way to give one setpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Control {
    Watts,
    WattsPercent,
    /// The older storage model, whose two rate limits pin the power between them.
    StorageRates,
    Limit,
    OlderLimit,
    Vars,
    OlderVarsPercent,
}

/// For storage, for a generator and for reactive power, each in order of preference.
pub(super) const STORAGE: [Control; 3] = [Control::Watts, Control::WattsPercent, Control::StorageRates];
pub(super) const CAP: [Control; 2] = [Control::Limit, Control::OlderLimit];
pub(super) const REACTIVE: [Control; 2] = [Control::Vars, Control::OlderVarsPercent];

/// How a write is treated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    /// It is left out if the device lacks the point.
    Optional,
    /// It is always written, since that is what restarts the device's timer.
    Always,
}

impl Control {
    /// Its model, and the point that holds the setpoint.
    pub(super) fn place(self) -> (u16, &'static str) {
        match self {
            Self::Watts => (704, "WSet"),
            Self::WattsPercent => (704, "WSetPct"),
            Self::StorageRates => (124, "OutWRte"),
            Self::Limit => (704, "WMaxLimPct"),
            Self::OlderLimit => (123, "WMaxLimPct"),
            Self::Vars => (704, "VarSet"),
            Self::OlderVarsPercent => (123, "VArWMaxPct"),
        }
    }

    /// Whether that point is in per cent of a rating, and not in watts or var.
    pub(super) fn is_percent(self) -> bool {
        !matches!(self, Self::Watts | Self::Vars)
    }

    /// Whether that point cannot be negative.
    pub(super) fn is_cap(self) -> bool {
        CAP.contains(&self)
    }

    /// The point with its revert timer.
    pub(super) fn timer(self) -> &'static str {
        self.writes(0.0, 0.0, 0.0)[0].0
    }

    /// `value` and `safe` are in the point's own unit.
    pub(super) fn writes(self, value: f64, safe: f64, seconds: f64) -> Vec<(&'static str, f64, Need)> {
        let (before, last): (&[(&str, f64)], _) = match self {
            Self::Watts => (
                &[("WSetRvrtTms", seconds), ("WSetRvrt", safe), ("WSetEnaRvrt", 1.0), ("WSetMod", 1.0)],
                ("WSetEna", 1.0),
            ),
            Self::WattsPercent => (
                &[("WSetRvrtTms", seconds), ("WSetPctRvrt", safe), ("WSetEnaRvrt", 1.0), ("WSetMod", 0.0)],
                ("WSetEna", 1.0),
            ),
            Self::Limit => (
                &[("WMaxLimPctRvrtTms", seconds), ("WMaxLimPctRvrt", safe), ("WMaxLimPctEnaRvrt", 1.0)],
                ("WMaxLimPctEna", 1.0),
            ),
            Self::OlderLimit => (&[("WMaxLimPct_RvrtTms", seconds)], ("WMaxLim_Ena", 1.0)),
            Self::Vars => (
                &[
                    ("VarSetRvrtTms", seconds),
                    ("VarSetRvrt", safe),
                    ("VarSetEnaRvrt", 1.0),
                    ("VarSetMod", 4.0),
                ],
                ("VarSetEna", 1.0),
            ),
            Self::OlderVarsPercent => {
                (&[("VArPct_RvrtTms", seconds), ("VArPct_Mod", 1.0)], ("VArPct_Ena", 1.0))
            }
            Self::StorageRates => {
                (&[("InOutWRte_RvrtTms", seconds), ("ChaGriSet", 1.0)], ("StorCtl_Mod", 3.0))
            }
        };
        let mut writes: Vec<_> = before.iter().map(|&(name, value)| (name, value, Need::Optional)).collect();
        writes.push((self.place().1, value, Need::Always));
        if self == Self::StorageRates {
            writes.push(("InWRte", -value, Need::Always));
        }
        writes.push((last.0, last.1, Need::Always));
        writes
    }
}
