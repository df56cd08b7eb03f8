//! What `set` and `solve` decide about the whole circuit.

use super::object::Assignment;
use super::syntax;
use crate::import::Outcome;

/// Which of an element's shapes a time series follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Series {
    Daily,
    Yearly,
    Duty,
}

pub(super) struct Options {
    pub(super) frequency_hz: f64,
    pub(super) voltage_bases: Vec<f64>,
    pub(super) load_multiplier: f64,
    pub(super) generation_multiplier: f64,
    pub(super) loads_are_impedances: bool,
    pub(super) controls_act: bool,
    /// The place in the script of the last solution in which controls acted.
    pub(super) controlled_at: Option<usize>,
    /// A line has the one that was set when it was made.
    pub(super) earth_models: Vec<Assignment>,
    /// The mode, unless it is a snapshot.
    pub(super) series: Option<Series>,
    pub(super) step_s: f64,
    pub(super) steps: f64,
    pub(super) start_s: f64,
    /// How far `solve` has moved the clock from the start.
    pub(super) solved_s: f64,
}

impl Options {
    pub(super) fn new(frequency_hz: f64) -> Self {
        Self {
            frequency_hz,
            voltage_bases: Vec::new(),
            load_multiplier: 1.0,
            generation_multiplier: 1.0,
            loads_are_impedances: false,
            controls_act: true,
            controlled_at: None,
            earth_models: Vec::new(),
            series: None,
            step_s: 3600.0,
            steps: 100.0,
            start_s: 0.0,
            solved_s: 0.0,
        }
    }

    pub(super) fn set(&mut self, set: &Assignment) -> Outcome<()> {
        match set.property {
            "defaultbasefrequency" | "basefrequency" => self.frequency_hz = set.positive()?,
            "frequency" if set.number()? == self.frequency_hz => {}
            "voltagebases" => {
                self.voltage_bases = set.numbers()?.into_iter().filter(|&kv| kv > 0.0).collect()
            }
            "loadmult" => self.load_multiplier = set.number()?,
            "genmult" => self.generation_multiplier = set.number()?,
            "loadmodel" => {
                self.loads_are_impedances = set.choice(&[("powerflow", false), ("admittance", true)])?
            }
            "controlmode" => {
                self.controls_act = set.choice(&[
                    ("off", false),
                    ("static", true),
                    ("event", true),
                    ("time", true),
                    ("multirate", true),
                ])?;
            }
            "earthmodel" => self.earth_models.push(set.clone()),
            "mode" => self.set_mode(set)?,
            "number" => self.steps = set.count(1, 1 << 30)? as f64,
            "stepsize" | "h" => {
                let text = set.value.to_lowercase();
                let unit_s = [('h', 3600.0), ('m', 60.0)].into_iter().find(|unit| text.ends_with(unit.0));
                let step_s = syntax::number(text.trim_end_matches(['h', 'm', 's']))
                    .map(|step| step * unit_s.map_or(1.0, |unit| unit.1));
                self.step_s = step_s
                    .filter(|step| (1e-6..1e8).contains(step))
                    .ok_or_else(|| set.refuse("is not a step such as 1h, 15m or 1s"))?;
            }
            "hour" => self.set_clock(3600.0 * set.number()? + self.start_s % 3600.0),
            "sec" => self.set_clock(self.start_s - self.start_s % 3600.0 + set.number()?),
            "time" => self.set_clock(set.exactly().map(|[hours, seconds]| 3600.0 * hours + seconds)?),
            "cktmodel" => set.choice(&[("multiphase", ())])?,
            _ if set.is_off() => {}
            _ => return Err(set.unsupported()),
        }
        Ok(())
    }

    fn set_clock(&mut self, seconds: f64) {
        (self.start_s, self.solved_s) = (seconds, 0.0);
    }

    fn set_mode(&mut self, set: &Assignment) -> Outcome<()> {
        self.series = set.choice(&[
            ("snapshot", None),
            ("daily", Some(Series::Daily)),
            ("yearly", Some(Series::Yearly)),
            ("dutycycle", Some(Series::Duty)),
        ])?;
        self.set_clock(0.0);
        match self.series {
            Some(Series::Daily) => (self.step_s, self.steps) = (3600.0, 24.0),
            Some(Series::Yearly) => (self.step_s, self.steps) = (3600.0, 8760.0),
            Some(Series::Duty) => self.step_s = 1.0,
            None => self.steps = 1.0,
        }
        Ok(())
    }

    pub(super) fn solve(&mut self, order: usize) {
        if self.controls_act {
            self.controlled_at = Some(order);
        }
        if self.series.is_some() {
            self.solved_s += self.steps * self.step_s;
        }
    }
}
