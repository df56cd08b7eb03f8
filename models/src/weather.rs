//! The weather, as profiles that any device may read.

use crate::signals::{SignalId, Signals};

/// The profile of each quantity that the scenario gives.
#[derive(Clone, Copy, Debug, Default)]
pub struct WeatherSpec {
    /// The air's temperature.
    pub ambient: Option<usize>,
    /// The wind's speed.
    pub wind: Option<usize>,
    /// Where the wind comes from, clockwise from north.
    pub wind_from: Option<usize>,
    /// The irradiance.
    pub sun: Option<usize>,
    /// The air's temperature, held within the range of the derating curves.
    pub derating: Option<usize>,
    /// Whether elements are derated unless they say otherwise.
    pub derates_all: bool,
}

/// The weather of one moment. What is not given is zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Weather {
    pub(crate) ambient_degc: f64,
    pub(crate) wind_m_s: f64,
    pub(crate) wind_from_deg: f64,
    pub(crate) sun_w_m2: f64,
}

impl WeatherSpec {
    pub(crate) fn at(&self, profiles: &[f64]) -> Weather {
        let [ambient_degc, wind_m_s, wind_from_deg, sun_w_m2] =
            [self.ambient, self.wind, self.wind_from, self.sun]
                .map(|index| index.map_or(0.0, |at| profiles[at]));
        Weather { ambient_degc, wind_m_s, wind_from_deg, sun_w_m2 }
    }

    /// Declares a signal for each quantity, and returns it with its profile.
    pub(crate) fn declare(&self, signals: &mut Signals) -> Vec<(SignalId, usize)> {
        let quantities = [
            ("ambient_degc", self.ambient),
            ("wind_m_s", self.wind),
            ("wind_from_deg", self.wind_from),
            ("sun_w_m2", self.sun),
        ];
        let given = quantities.into_iter().filter_map(|(quantity, profile)| Some((quantity, profile?)));
        given.map(|(quantity, profile)| (signals.declare("weather").output(quantity), profile)).collect()
    }
}
