//! Electrically heated houses, of which some have a brick core that stores heat (ETS).
//!
//! One house with a core and one without stand for all. Figures are per house, and time is in hours.

use super::{Demand, Moment};
use crate::hours;
use crate::signals::{Declare, SignalId, Signals};

/// Houses that are all alike.
#[derive(Clone, Debug)]
pub struct HeatingSpec {
    /// How many there are.
    pub houses: f64,
    /// The share of them that has a core.
    pub stored_share: f64,
    /// The outdoor temperature's profile.
    pub outdoor: usize,
    /// The heat that a core holds.
    pub capacity_kwh: f64,
    /// The least that a plan leaves in it.
    pub min_kwh: f64,
    /// What it holds at the start.
    pub initial_kwh: f64,
    /// The least that a plan leaves at the end of its horizon.
    pub end_kwh: f64,
    /// The most electric power that it takes.
    pub charge_kw: f64,
    /// Its command at the start.
    pub initial_kw: f64,
    /// The share of that power which becomes heat.
    pub efficiency: f64,
    /// The share of its heat that leaks into the room in an hour.
    pub leak_per_h: f64,
    /// What a plan pays for leakage that the room does not need.
    pub waste_price_per_kwh: f64,
    /// The most heat that a heater gives.
    pub output_kw: f64,
    /// The conductance of the walls.
    pub kw_per_k: f64,
    /// The heat capacity of the house.
    pub kwh_per_k: f64,
    /// Heat from people and appliances.
    pub gains_kw: f64,
    /// The thermostat's set point.
    pub set_degc: f64,
    /// Its gain.
    pub gain_kw_per_k: f64,
    /// The room's temperature at the start.
    pub initial_degc: f64,
}

impl HeatingSpec {
    /// The number of cores.
    pub fn cores(&self) -> f64 {
        self.houses * self.stored_share
    }

    /// What a house draws at level 1.
    pub fn rated_kw(&self) -> f64 {
        self.charge_kw.max(self.output_kw)
    }

    /// The heat that the thermostat asks for, before the heater's limit.
    pub fn needed_kw(&self, outdoor_degc: f64, room_degc: f64) -> f64 {
        let losing_kw = self.kw_per_k * (self.set_degc - outdoor_degc) - self.gains_kw;
        (losing_kw + self.gain_kw_per_k * (self.set_degc - room_degc)).max(0.0)
    }

    /// What a core draws and the heat that it gives, held for `hours`. An empty one passes on only
    /// what comes in, and a full one takes only what goes out.
    pub fn core_kw(&self, stored_kwh: f64, command_kw: f64, wanted_kw: f64, hours: f64) -> (f64, f64) {
        let per_hour = |kwh: f64| if kwh > 0.0 { kwh / hours } else { 0.0 };
        let drawn_kw = command_kw.min(self.charge_kw).max(0.0);
        let heat_kw = wanted_kw
            .max(self.leak_per_h * stored_kwh)
            .min(per_hour(stored_kwh) + self.efficiency * drawn_kw);
        (drawn_kw.min((per_hour(self.capacity_kwh - stored_kwh) + heat_kw) / self.efficiency), heat_kw)
    }
}

struct Room {
    degc: f64,
    wanted_kw: f64,
}

pub(super) struct Heating {
    spec: HeatingSpec,
    /// With a core, and without.
    rooms: [Room; 2],
    stored_kwh: f64,
    outdoor_degc: f64,
    charge_kw: f64,
    ids: Ids,
}

struct Ids {
    p_kw: SignalId,
    soc_pct: SignalId,
    room_degc: SignalId,
    available: SignalId,
    stored_kwh: SignalId,
    charge_kw: SignalId,
    heat_kw: SignalId,
    wanted_kw: SignalId,
    direct_kw: SignalId,
    direct_room_degc: SignalId,
    cold_kh: SignalId,
    p_set_kw: SignalId,
}

impl Heating {
    pub(super) fn new(spec: &HeatingSpec, declare: &mut Declare) -> Self {
        Self {
            spec: spec.clone(),
            rooms: [(); 2].map(|()| Room { degc: spec.initial_degc, wanted_kw: 0.0 }),
            stored_kwh: spec.initial_kwh,
            outdoor_degc: 0.0,
            charge_kw: 0.0,
            ids: Ids {
                p_kw: declare.metered("p_kw"),
                soc_pct: declare.metered("soc_pct"),
                room_degc: declare.metered("room_degc"),
                available: declare.metered("available"),
                stored_kwh: declare.output("stored_kwh"),
                charge_kw: declare.output("charge_kw"),
                heat_kw: declare.output("heat_kw"),
                wanted_kw: declare.output("wanted_kw"),
                direct_kw: declare.output("direct_kw"),
                direct_room_degc: declare.output("direct_room_degc"),
                cold_kh: declare.output("cold_kh"),
                p_set_kw: declare.command("p_set_kw", spec.initial_kw * spec.cores()),
            },
        }
    }
}

impl Demand for Heating {
    fn advance(&mut self, moment: &Moment, signals: &mut Signals) -> f64 {
        let (spec, ids) = (&self.spec, &self.ids);
        self.outdoor_degc = moment.profiles[spec.outdoor];
        self.stored_kwh =
            signals.imposed(ids.soc_pct).map_or(self.stored_kwh, |pct| pct / 100.0 * spec.capacity_kwh);
        self.rooms[0].degc = signals.imposed(ids.room_degc).unwrap_or(self.rooms[0].degc);
        for room in &mut self.rooms {
            room.wanted_kw = spec.needed_kw(self.outdoor_degc, room.degc).min(spec.output_kw);
        }
        // Where no house has a core, the one that would stand for them just keeps its level.
        let wanted_kw = self.rooms[0].wanted_kw;
        let each = |kw: f64| if spec.cores() > 0.0 { kw / spec.cores() } else { wanted_kw / spec.efficiency };
        let modelled_kw =
            spec.core_kw(self.stored_kwh, each(signals[ids.p_set_kw]), wanted_kw, hours(moment.step)).0;
        let is_there = signals.is_there(ids.available);
        self.charge_kw = signals.imposed(ids.p_kw).map_or(modelled_kw, each).max(0.0) * f64::from(is_there);
        signals.set_flag(ids.available, is_there);
        (spec.stored_share * self.charge_kw + (1.0 - spec.stored_share) * self.rooms[1].wanted_kw)
            / spec.rated_kw()
    }

    fn integrate(&mut self, fed: f64, hours: f64, signals: &mut Signals) {
        let (spec, ids) = (&self.spec, &self.ids);
        let (charge_kw, direct_kw) = (fed * self.charge_kw, fed * self.rooms[1].wanted_kw);
        let heat_kw = spec.core_kw(self.stored_kwh, charge_kw, self.rooms[0].wanted_kw, hours).1;
        self.stored_kwh =
            (self.stored_kwh + (spec.efficiency * charge_kw - heat_kw) * hours).clamp(0.0, spec.capacity_kwh);
        let mut cold_k = 0.0;
        for (room, (heat_kw, share)) in
            self.rooms.iter_mut().zip([(heat_kw, spec.stored_share), (direct_kw, 1.0 - spec.stored_share)])
        {
            room.degc += hours * (heat_kw + spec.gains_kw - spec.kw_per_k * (room.degc - self.outdoor_degc))
                / spec.kwh_per_k;
            cold_k += share * (spec.set_degc - room.degc).max(0.0);
        }
        for (id, value) in [
            (ids.p_kw, charge_kw * spec.cores()),
            (ids.soc_pct, 100.0 * self.stored_kwh / spec.capacity_kwh),
            (ids.room_degc, signals.imposed(ids.room_degc).unwrap_or(self.rooms[0].degc)),
            (ids.stored_kwh, self.stored_kwh),
            (ids.charge_kw, charge_kw),
            (ids.heat_kw, heat_kw),
            (ids.wanted_kw, self.rooms[0].wanted_kw),
            (ids.direct_kw, direct_kw * (spec.houses - spec.cores())),
            (ids.direct_room_degc, self.rooms[1].degc),
            (ids.cold_kh, signals[ids.cold_kh] + cold_k * hours),
        ] {
            signals.set(id, value);
        }
    }
}
