//! The heat balance of a bare overhead conductor, by IEEE 738. Heat is in W/m.

use crate::weather::{Weather, WeatherSpec};

/// The steady temperature is looked for up to this far above the air's.
const HOTTEST_RISE_K: f64 = 4000.0;
const HALVINGS: usize = 60;

/// The air around a conductor.
#[derive(Clone, Copy, Debug, Default)]
pub struct Air {
    /// In kg/m3. Each of these three is the standard's for the film temperature, unless it is given.
    pub density: Option<f64>,
    /// In Pa s.
    pub viscosity: Option<f64>,
    /// In W/(m K).
    pub conductivity: Option<f64>,
    /// Above the sea.
    pub elevation_m: f64,
}

/// The heat of a flow, for each kVA squared. It is a straight line in the conductor's temperature.
#[derive(Clone, Copy, Debug)]
pub struct Joule {
    /// At 25 degC.
    pub at_25: f64,
    /// Its slope.
    pub per_k: f64,
}

/// A conductor.
#[derive(Clone, Debug)]
pub struct ConductorSpec {
    /// What cools and warms it.
    pub weather: WeatherSpec,
    /// Its diameter.
    pub diameter_m: f64,
    /// The area that the sun sees.
    pub projected_m2_per_m: f64,
    /// The share of the sun that it takes in.
    pub absorptivity: f64,
    /// That of a black body's radiation which it gives off.
    pub emissivity: f64,
    /// Its heat capacity.
    pub j_per_m_k: f64,
    /// The temperature that it is rated for.
    pub max_degc: f64,
    /// The temperature at the start, if not the steady one.
    pub initial_degc: Option<f64>,
    /// Above the ground.
    pub height_m: f64,
    /// The way that it runs, clockwise from north.
    pub heading_deg: f64,
    /// The air.
    pub air: Air,
    /// What its flow heats it by.
    pub joule: Joule,
}

impl ConductorSpec {
    /// The cosine of the angle between the wind and the line's normal. It is positive for wind from the left.
    pub(super) fn crosswind(&self, weather: &Weather) -> f64 {
        (self.heading_deg - weather.wind_from_deg).to_radians().sin()
    }

    /// The most of the two forced laws and the natural one.
    pub(super) fn convection(&self, degc: f64, weather: &Weather) -> f64 {
        let (film, rise, high) =
            ((degc + weather.ambient_degc) / 2.0, degc - weather.ambient_degc, self.air.elevation_m);
        let density = (self.air.density)
            .unwrap_or_else(|| (1.293 - 1.525e-4 * high + 6.379e-9 * high * high) / (1.0 + 0.00367 * film));
        let viscosity =
            self.air.viscosity.unwrap_or_else(|| 1.458e-6 * (film + 273.0).powf(1.5) / (film + 383.4));
        let conductivity =
            self.air.conductivity.unwrap_or(2.424e-2 + 7.477e-5 * film - 4.407e-9 * film * film);

        let reynolds = self.diameter_m * density * weather.wind_m_s / viscosity;
        let attack = self.crosswind(weather).abs().asin();
        let direction = 1.194 - attack.cos() + 0.194 * (2.0 * attack).cos() + 0.368 * (2.0 * attack).sin();
        let forced =
            (1.01 + 1.35 * reynolds.powf(0.52)).max(0.754 * reynolds.powf(0.6)) * direction * conductivity;
        let natural = 3.645 * density.sqrt() * self.diameter_m.powf(0.75) * rise.abs().powf(0.25);
        forced.max(natural) * rise
    }

    pub(super) fn radiation(&self, degc: f64, weather: &Weather) -> f64 {
        let fourth = |degc: f64| ((degc + 273.0) / 100.0).powi(4);
        17.8 * self.diameter_m * self.emissivity * (fourth(degc) - fourth(weather.ambient_degc))
    }

    /// What it sheds beyond what the sun gives it.
    pub(super) fn cooling(&self, degc: f64, weather: &Weather) -> f64 {
        let sun = self.absorptivity * self.projected_m2_per_m * weather.sun_w_m2;
        self.convection(degc, weather) + self.radiation(degc, weather) - sun
    }

    pub(super) fn per_kva2(&self, degc: f64) -> f64 {
        (self.joule.at_25 + self.joule.per_k * (degc - 25.0)).max(0.0)
    }

    fn gain(&self, degc: f64, weather: &Weather, kva: f64, fire: f64) -> f64 {
        self.per_kva2(degc) * kva * kva + fire - self.cooling(degc, weather)
    }

    pub(super) fn steady_degc(&self, weather: &Weather, kva: f64, fire: f64) -> f64 {
        let halve = |(low, high): (f64, f64), _| {
            let middle = (low + high) / 2.0;
            if self.gain(middle, weather, kva, fire) > 0.0 { (middle, high) } else { (low, middle) }
        };
        (0..HALVINGS).fold((weather.ambient_degc, weather.ambient_degc + HOTTEST_RISE_K), halve).0
    }

    /// The temperature after `seconds`: exact for the balance's tangent, so stable at any step.
    pub(super) fn warmed_degc(&self, degc: f64, seconds: f64, weather: &Weather, kva: f64, fire: f64) -> f64 {
        let [gain, hotter] = [degc, degc + 0.01].map(|degc| self.gain(degc, weather, kva, fire));
        let slope = ((gain - hotter) / 0.01).max(1e-6);
        let rise = -gain / slope * (-slope * seconds / self.j_per_m_k).exp_m1();
        (degc + rise).min(weather.ambient_degc + HOTTEST_RISE_K)
    }
}
