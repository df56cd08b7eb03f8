//! `[weather]`, the profiles that follow it, and what is derated by it.

use gridloop_ems::{Follower, Response};
use gridloop_models::Microgrid;
use gridloop_models::thermal::{Derating, VALID_DEGC};
use gridloop_models::weather::WeatherSpec;

use super::names::{Kind, Names};
use super::profiles::{constant, number_or_profile};
use crate::input::{Fields, Range, show_number};

pub(super) const AIR_DEGC: Range = Range::within(-90.0, 60.0);
const WIND_M_S: Range = Range::within(0.0, 100.0);
const SUN_W_M2: Range = Range::within(0.0, 2000.0);
/// PV is rated in this much sun.
const FULL_SUN_W_M2: f64 = 1000.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Quantity {
    Ambient,
    Wind,
    Sun,
}

impl Quantity {
    /// For a number, and for a profile.
    fn keys(self) -> [&'static str; 2] {
        match self {
            Self::Ambient => ["ambient_degc", "ambient_profile"],
            Self::Wind => ["wind_m_s", "wind_profile"],
            Self::Sun => ["sun_w_m2", "sun_profile"],
        }
    }

    /// Its profile, which `key` of `user` cannot do without.
    pub(super) fn need(self, user: &Fields, key: &str, weather: &WeatherSpec) -> Option<usize> {
        let found = match self {
            Self::Ambient => weather.ambient,
            Self::Wind => weather.wind,
            Self::Sun => weather.sun,
        };
        if found.is_none() {
            let [number, profile] = self.keys();
            user.refuse(key, format_args!("needs weather.{number} or weather.{profile}"));
        }
        found.filter(|&profile| profile != usize::MAX)
    }
}

/// `waiting` are the profiles that follow the weather, each with its place.
pub(super) fn read(
    root: &Fields,
    grid: &mut Microgrid,
    names: &mut Names,
    waiting: &[(usize, Fields)],
) -> Vec<Follower> {
    let weather = root.table("weather");
    if weather.is_present() {
        names.claim("weather", Kind::Control, 0, &weather);
    }
    let mut quantity = |keys: [&str; 2], range: Range| {
        let index = number_or_profile(&weather, keys, range, grid, names)?;
        if waiting.iter().any(|follower| follower.0 == index) {
            weather.refuse(keys[1], "follows the weather itself");
        }
        Some(index)
    };
    let mut spec = WeatherSpec {
        ambient: quantity(Quantity::Ambient.keys(), AIR_DEGC),
        wind: quantity(Quantity::Wind.keys(), WIND_M_S),
        wind_from: quantity(["wind_from_deg", "wind_from_profile"], Range::within(-360.0, 720.0)),
        sun: quantity(Quantity::Sun.keys(), SUN_W_M2),
        derating: None,
        derates_all: weather.flag("derating").or(false),
    };
    spec.wind_from = spec.wind_from.or_else(|| spec.wind.map(|_| constant("wind_from_deg", 0.0, grid)));
    if spec.derates_all {
        Quantity::Ambient.need(&weather, "derating", &spec);
    }

    let mut followers: Vec<_> =
        waiting.iter().filter_map(|(profile, fields)| follower(*profile, fields, &spec)).collect();
    if let Some(leader) = spec.ambient.filter(|&ambient| ambient < grid.profiles.len()) {
        let profile = *spec.derating.insert(constant("derating_degc", 0.0, grid));
        followers.push(Follower { profile, leader, response: Response::Within(VALID_DEGC.0, VALID_DEGC.1) });
    }
    for Follower { profile, leader, response } in &followers {
        grid.profiles[*profile] =
            grid.profiles[*leader].map(grid.profiles[*profile].name(), |value| response.of(value));
    }
    grid.weather = spec;
    followers
}

fn follower(profile: usize, fields: &Fields, weather: &WeatherSpec) -> Option<Follower> {
    let quantities = [("ambient", Quantity::Ambient), ("wind", Quantity::Wind), ("sun", Quantity::Sun)];
    let quantity = fields.choice("weather", &quantities).required();
    let response = match quantity {
        Quantity::Sun => Response::Linear(0.0, FULL_SUN_W_M2.recip()),
        Quantity::Ambient => {
            let (value, slope) =
                (fields.number("value", Range::ANY).or(1.0), fields.number("per_k", Range::ANY).required());
            Response::Linear(value - slope * fields.number("at_degc", AIR_DEGC).or(25.0), slope)
        }
        Quantity::Wind => {
            let cut_in = fields.number("cut_in_m_s", WIND_M_S).or(3.0);
            let rated = fields.number("rated_m_s", Range::above(cut_in, 100.0)).required();
            Response::Turbine([
                cut_in,
                rated,
                fields.number("cut_out_m_s", Range::within(rated, 100.0)).or(rated.max(25.0)),
            ])
        }
    };
    Some(Follower { profile, leader: quantity.need(fields, "weather", weather)?, response })
}

/// Reads `derated`. An `obstacle` is what keeps this element from it.
pub(super) fn derating(element: &Fields, grid: &Microgrid, obstacle: Option<&str>) -> Derating {
    let own = element.flag("derated").optional();
    if !own.unwrap_or(grid.weather.derates_all) {
        return Derating::default();
    }
    match (own, obstacle) {
        (Some(_), Some(obstacle)) => {
            element.refuse("derated", format_args!("cannot be, since it has {obstacle}"))
        }
        (None, Some(obstacle)) => {
            element.problems.warn(format!("{} is not derated, since it has {obstacle}", element.path()))
        }
        (Some(_), None) => drop(Quantity::Ambient.need(element, "derated", &grid.weather)),
        (None, None) => {}
    }
    let ambient =
        grid.weather.ambient.and_then(|ambient| grid.profiles.get(ambient)).filter(|_| obstacle.is_none());
    let (low, high) = VALID_DEGC;
    for degc in ambient
        .iter()
        .flat_map(|air| [air.lowest(), air.highest()])
        .filter(|degc| !(low..=high).contains(degc))
    {
        element.problems.warn(format!(
            "the air reaches {} degC, and the derating curves hold from {low} to {high}; they are read at {} there",
            show_number(degc),
            degc.clamp(low, high)
        ));
    }
    Derating(ambient.and(grid.weather.derating))
}
