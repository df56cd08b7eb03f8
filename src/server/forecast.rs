//! What lies ahead: the forecasts that the EMS gets, and its latest plan.

use std::time::Duration;

use axum::extract::{Path, State};
use axum::{Extension, Json};
use gridloop_ems::{Forecast, Horizon};
use gridloop_models::dc::DcSource;
use gridloop_models::source::{RenewableSpec, SourceSpec, UtilitySpec};
use gridloop_models::{DAY, seconds};
use serde_json::{Map, Value, json};

use super::refusal::Answer;
use super::request::require_all;
use super::{Caller, Room, Shared, Site};
use crate::access::Right;

/// Without an EMS a forecast reaches a day ahead or to the end of the run, in this many steps.
const STEPS: u32 = 96;

struct Outlook {
    made_at: Duration,
    horizon: Horizon,
    forecast: Forecast,
    /// Null if there is none.
    plan: Value,
}

impl Outlook {
    /// It is for the time of the latest plan, so that the two have the same steps.
    fn new(room: &Room) -> Self {
        let (site, now, plan) = (&room.site, room.board().frame().time, room.board().news().plan.0.clone());
        let planned_at = plan["t_s"][0].as_f64().and_then(|t_s| Duration::try_from_secs_f64(t_s).ok());
        let made_at = planned_at.unwrap_or(now);
        let horizon = site.ems.as_ref().map_or_else(
            || {
                Horizon::new(
                    [(site.duration.saturating_sub(now).min(DAY) / STEPS).max(site.step); STEPS as usize],
                )
            },
            |ems| ems.horizon_at(site.start + made_at),
        );
        Self { made_at, forecast: site.forecaster.forecast(site.start + made_at, &horizon), horizon, plan }
    }

    fn series(&self, quantity: &str, value: impl Fn(&[f64]) -> f64) -> Value {
        json!({ quantity: (0..self.horizon.steps()).map(|step| value(self.forecast.step(step))).collect::<Value>() })
    }

    /// The quantity of a unit that follows a profile, if it has one.
    fn of_unit(&self, site: &Site, name: &str) -> Option<Value> {
        let weather = |spec: &RenewableSpec, kw: f64| {
            Some(self.series("available_kw", |profiles| spec.available_kw(kw, profiles).unwrap_or(0.0)))
        };
        let tariff =
            |terms: &UtilitySpec| Some(self.series("price_per_kwh", |profiles| terms.price(profiles)));
        if let Some(unit) = site.grid.units.iter().find(|unit| unit.name == name) {
            return match &unit.source {
                SourceSpec::Renewable(spec) => weather(spec, unit.kw),
                SourceSpec::Utility(terms) => tariff(terms),
                _ => None,
            };
        }
        let unit = site.grid.dc.units.iter().find(|unit| unit.name == name)?;
        match &unit.source {
            DcSource::Renewable(spec) => weather(spec, unit.kw),
            DcSource::Supply(supply) => tariff(&supply.terms),
            DcSource::Battery(..) => None,
        }
    }

    /// A load that a demand drives follows the plan, and not a profile.
    fn of_load(&self, site: &Site, name: &str) -> Option<Value> {
        let ac = site.grid.loads.iter().find(|load| load.name == name && load.driver.is_none());
        let dc = || site.grid.dc.loads.iter().find(|load| load.name == name);
        (ac.map(|load| self.series("demand_kw", |profiles| load.demand_kva(profiles).re)))
            .or_else(|| dc().map(|load| self.series("demand_kw", |profiles| load.demand_kw(profiles))))
    }

    fn with(&self, forecast: Value, plan: &Value) -> Json<Value> {
        let starts = (0..self.horizon.steps()).map(|step| seconds(self.made_at + self.horizon.start(step)));
        let end_s = seconds(self.made_at + self.horizon.end());
        Json(json!({ "t_s": starts.collect::<Value>(), "end_s": end_s, "forecast": forecast, "plan": plan }))
    }
}

pub(super) async fn plan(State(room): Shared, Extension(grant): Caller) -> Answer {
    require_all(&grant, Right::Read)?;
    let (mut outlook, grid) = (Outlook::new(&room), &room.site.grid);
    outlook.plan.as_object_mut().map(|plan| plan.shift_remove("t_s"));
    let units = grid.units.iter().map(|unit| &unit.name).chain(grid.dc.units.iter().map(|unit| &unit.name));
    let forecast: Map<_, _> =
        units.filter_map(|name| Some((name.clone(), outlook.of_unit(&room.site, name)?))).collect();
    Ok(outlook.with(forecast.into(), &outlook.plan))
}

pub(super) async fn of_device(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
) -> Answer {
    room.site.device(&name, &grant, Right::Read)?;
    let outlook = Outlook::new(&room);
    let forecast = outlook.of_unit(&room.site, &name).or_else(|| outlook.of_load(&room.site, &name));
    Ok(outlook.with(forecast.unwrap_or_else(|| json!({})), &outlook.plan["units"][&name]))
}
