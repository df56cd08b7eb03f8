//! How an island closes its power balance, as a function of one unknown.
//!
//! There is no slack bus. The unknown, `need`, is roughly the power that the island lacks, and
//! is met by each of these in turn: isochronous governors, droop, less charging, less load. A
//! surplus goes to the isochronous governors, droop, then less generation. Every stretch moves
//! about as much power as it is wide, so Newton's method crosses from one to the next unaided.

use crate::network::BASE_KVA;

/// What one unit can do for the balance.
pub(crate) enum Response {
    /// It holds this frequency at any power.
    Stiff { speed: f64 },
    /// It trades frequency for power.
    Droop {
        kw_per_speed: f64,
        set_kw: f64,
        limits_kw: (f64, f64),
        /// The rating by which it shares with other isochronous units, if it is one.
        isochronous_kva: Option<f64>,
    },
    /// It gives or takes this power, and less if it must.
    Follows { kw: f64 },
}

/// The state of an island that every device on it sees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Balance {
    /// Frequency in per unit; zero if the island is dead.
    pub(crate) speed: f64,
    /// The torque that all isochronous governors share, unless a stiff source rules.
    pub(crate) isochronous_torque: Option<f64>,
    /// The share of the load that is served.
    pub(crate) served: f64,
    /// The share of charging and electrolysis that goes on.
    pub(crate) charging: f64,
    /// The share of grid-following generation that goes on.
    pub(crate) generation: f64,
    /// Power that nothing can supply. It keeps the equations solvable, and means a blackout.
    pub(crate) missing_pu: f64,
}

impl Balance {
    pub(crate) const NOMINAL: Self = Self {
        speed: 1.0,
        isochronous_torque: None,
        served: 1.0,
        charging: 1.0,
        generation: 1.0,
        missing_pu: 0.0,
    };
    pub(crate) const DEAD: Self = Self { speed: 0.0, served: 0.0, ..Self::NOMINAL };

    pub(crate) fn is_live(&self) -> bool {
        self.speed != 0.0
    }
}

/// The means of one island in one solution.
#[derive(Clone, Debug, Default)]
pub(super) struct Means {
    /// The frequency of a stiff source.
    pub(super) stiff: Option<f64>,
    kw_per_speed: f64,
    /// How far the speed can fall and rise before the last droop is on its limit.
    speed_room: (f64, f64),
    isochronous_kva: f64,
    /// The common torque at which the first isochronous unit is on its limit.
    torque_limits: Option<(f64, f64)>,
    /// What the drooping units give at nominal frequency, isochronous ones aside.
    set_kw: f64,
    charging_kw: f64,
    generation_kw: f64,
    pub(super) load_kw: f64,
}

impl Means {
    /// Call it for every unit before [`Self::add`], as an isochronous unit's droop begins where the
    /// common torque ends.
    pub(super) fn add_isochronous(&mut self, response: &Response) {
        if let Response::Droop { limits_kw, isochronous_kva: Some(kva), .. } = *response {
            let (low, high) = self.torque_limits.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
            self.torque_limits = Some((low.max(limits_kw.0 / kva), high.min(limits_kw.1 / kva)));
            self.isochronous_kva += kva;
        }
    }

    pub(super) fn add(&mut self, response: &Response) {
        match *response {
            Response::Stiff { speed } => self.stiff = self.stiff.or(Some(speed)),
            Response::Follows { kw } if kw > 0.0 => self.generation_kw += kw,
            Response::Follows { kw } => self.charging_kw -= kw,
            Response::Droop { kw_per_speed, set_kw, limits_kw, isochronous_kva } => {
                let (from_low_kw, from_high_kw) = isochronous_kva
                    .zip(self.torque_limits)
                    .map_or((set_kw, set_kw), |(kva, (low, high))| (low * kva, high * kva));
                self.set_kw += if isochronous_kva.is_some() { 0.0 } else { set_kw };
                self.kw_per_speed += kw_per_speed;
                self.speed_room.0 = self.speed_room.0.max((limits_kw.1 - from_high_kw) / kw_per_speed);
                self.speed_room.1 = self.speed_room.1.max((from_low_kw - limits_kw.0) / kw_per_speed);
            }
        }
    }

    pub(super) fn is_live(&self) -> bool {
        self.stiff.is_some() || self.kw_per_speed > 0.0
    }

    /// A first guess at `need`, without losses.
    pub(super) fn rough_need_pu(&self) -> f64 {
        let lacking_kw = self.load_kw + self.charging_kw - self.generation_kw - self.set_kw;
        if self.is_live() && self.stiff.is_none() { lacking_kw / BASE_KVA } else { 0.0 }
    }

    pub(super) fn balance(&self, need_pu: f64) -> Balance {
        if !self.is_live() {
            return Balance::DEAD;
        }
        if let Some(speed) = self.stiff {
            return Balance { speed, ..Balance::NOMINAL };
        }
        let mut left_kw = need_pu.abs() * BASE_KVA;
        // Uses up one stretch, and returns the share of it that was needed.
        let mut take = |width_kw: f64| {
            let used_kw = left_kw.min(width_kw.max(0.0));
            left_kw -= used_kw;
            if used_kw > 0.0 { used_kw / width_kw } else { 0.0 }
        };
        let mut balance = Balance::NOMINAL;
        if need_pu >= 0.0 {
            balance.isochronous_torque =
                self.torque_limits.map(|(_, high)| high * take(high * self.isochronous_kva));
            balance.speed -= self.speed_room.0 * take(self.speed_room.0 * self.kw_per_speed);
            balance.charging -= take(self.charging_kw);
            balance.served -= take(self.load_kw);
        } else {
            balance.isochronous_torque =
                self.torque_limits.map(|(low, _)| low * take(-low * self.isochronous_kva));
            balance.speed += self.speed_room.1 * take(self.speed_room.1 * self.kw_per_speed);
            balance.generation -= take(self.generation_kw);
        }
        balance.missing_pu = left_kw.copysign(need_pu) / BASE_KVA;
        balance
    }
}
