//! Power and reserves while a fire nears a line, as means over winds that are drawn at random.

use std::f64::consts::PI;
use std::sync::Arc;
use std::time::Duration;

use gridloop_models::Microgrid;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Failure, Forecast, Plan, Planner, Rung, Settings, State, Stopwatch};

/// An engine that the fire brings below this share of its output may hold only this share of that as reserve.
const FALLEN_BELOW: f64 = 0.95;
const FALLEN_RESERVE: f64 = 0.1;

/// The laws of the wind.
#[derive(Clone, Copy, Debug)]
pub struct Winds {
    /// The scale of its speed, which is Rayleigh.
    pub scale_m_s: f64,
    /// The concentration of its direction around the scenario's, which is von Mises.
    pub concentration: f64,
}

impl Winds {
    /// Each is a speed, and a turn in degrees.
    pub fn draw(self, seed: u64) -> impl Iterator<Item = (f64, f64)> {
        let mut chance = ChaCha8Rng::seed_from_u64(seed);
        std::iter::repeat_with(move || {
            let speed = self.scale_m_s * (-2.0 * (1.0 - chance.random::<f64>()).ln()).sqrt();
            loop {
                let turn = chance.random_range(-PI..PI);
                if chance.random::<f64>() < (self.concentration * (turn.cos() - 1.0)).exp() {
                    return (speed, turn.to_degrees());
                }
            }
        })
    }
}

/// Plans for one moment in any wind.
pub struct FireStudy {
    /// With fires that stand still.
    grid: Microgrid,
    spreading: Microgrid,
    settings: Settings,
    forecast: Forecast,
    watch: Arc<dyn Stopwatch>,
    /// The plan without a fire.
    pub calm: Plan,
}

impl FireStudy {
    /// The loads and the rest of the weather are those of the first step of `forecast`.
    pub fn new(
        grid: &Microgrid,
        settings: &Settings,
        forecast: Forecast,
        watch: Arc<dyn Stopwatch>,
    ) -> Result<Self, Failure> {
        let settings = Settings { may_open: Vec::new(), ..settings.clone() };
        let (unburnt, mut still) = (Microgrid { fires: Vec::new(), ..grid.clone() }, grid.clone());
        still.fires.iter_mut().for_each(|fire| fire.spread_m_s = 0.0);
        let calm =
            Planner::new(&unburnt, &settings).plan(&State::initial(&unburnt), &forecast, watch.clone())?;
        Ok(Self { grid: still, spreading: grid.clone(), settings, forecast, watch, calm })
    }

    /// The plan once a wind has blown for `time`, if there is a whole one.
    pub fn plan(&self, (speed_m_s, turn_deg): (f64, f64), time: Duration) -> Option<Plan> {
        let (mut forecast, weather) = (self.forecast.clone(), self.grid.weather);
        forecast.assume(weather.wind?, speed_m_s);
        forecast.assume(weather.wind_from?, self.forecast.step(0)[weather.wind_from?] + turn_deg);
        let mut state = State::initial(&self.grid);
        for (fire, distance_m) in self.spreading.fires.iter().zip(&mut state.fires_m) {
            *distance_m = fire.moved_m(
                *distance_m,
                time.as_secs_f64(),
                self.grid.ratings[fire.rating].conductor()?,
                forecast.step(0),
            );
        }
        let solve = |settings: &Settings| {
            let plan = Planner::new(&self.grid, settings).plan(&state, &forecast, self.watch.clone());
            plan.ok().filter(|plan| plan.rung == Rung::Optimal)
        };
        let (first, mut settings) = (solve(&self.settings)?, self.settings.clone());
        let units = first.step(0).units.iter().zip(&self.calm.step(0).units).enumerate();
        let fallen = units.filter(|(_, (now, calm))| {
            now.reserve_kw.is_some() && now.source_kw < FALLEN_BELOW * calm.source_kw
        });
        settings.given.reserve_shares = fallen.map(|(unit, _)| (unit, FALLEN_RESERVE)).collect();
        if settings.given.reserve_shares.is_empty() { Some(first) } else { solve(&settings) }
    }
}
