//! Homes, and the fitted models of their air conditioners.

use std::time::Duration;

use gridloop_ems::Settings;
use gridloop_models::demand::{Arx, DemandKind, DemandSpec, HomeSpec, Surprise};
use gridloop_models::{DAY, Microgrid};

use super::demands::{ROOM_DEGC, outdoor};
use super::loads;
use super::names::{Kind, Names};
use super::profiles::number_or_profile;
use super::weather::AIR_DEGC;
use crate::input::{Fields, Range, show_duration};

const MOST_LAGS: usize = 48;
const SHORTEST_PERIOD: Duration = Duration::from_secs(900);
const GAIN: Range = Range::within(-1e4, 1e4);
const PEOPLE: Range = Range::within(0.0, 1e4);
/// What may be left of a pulse when a plan forgets it.
const FADED: f64 = 1e-3;

struct Model {
    arx: Arx,
    /// The periods before the run, oldest first: the air, the people and the power.
    past: Vec<[f64; 3]>,
}

fn divides(part: Duration, whole: Duration) -> bool {
    whole.as_nanos().checked_rem(part.as_nanos()).is_none_or(|rest| rest == 0)
}

fn model(fields: &Fields, step: Duration) -> Model {
    let list = |key: &str, range: Range| {
        fields.list(key, |text| range.parse(text)).unwrap_or_else(|| {
            fields.refuse(key, "is missing; expected: a list of numbers");
            Vec::new()
        })
    };
    let gains = ["alpha", "per_ambient_k", "per_set_k", "per_occupant"].map(|key| list(key, GAIN));
    let count = gains.iter().map(Vec::len).max().unwrap_or(0).max(1);
    if count > MOST_LAGS {
        fields.refuse_all(format_args!("has {count} lags; allowed: up to {MOST_LAGS}"));
    }
    let lag = |lag: usize| {
        let [feedback, drivers @ ..] = gains.each_ref().map(|list| list.get(lag).copied().unwrap_or(0.0));
        (feedback, drivers)
    };
    let period = fields.period("period").or(Duration::from_secs(3600));
    let arx = Arx { period, lags: (0..count.min(MOST_LAGS)).map(lag).collect() };
    if (period < SHORTEST_PERIOD || !divides(period, DAY)) && !period.is_zero() {
        fields.refuse(
            "period",
            format_args!("must divide a day, and be {} or more", show_duration(SHORTEST_PERIOD)),
        );
    } else if !divides(step, period) {
        fields.refuse(
            "period",
            format_args!("({}) is not a whole number of plant steps", show_duration(period)),
        );
    }
    let mut pulse = vec![0.0; arx.lags.len()];
    pulse[0] = 1.0;
    let echo = arx.course_kw(pulse, std::iter::repeat_n([0.0; 3], Arx::MEMORY + MOST_LAGS));
    if !echo[Arx::MEMORY..].iter().all(|kw| kw.abs() < FADED) {
        fields.refuse(
            "alpha",
            format_args!("is not stable: a pulse has not faded after {} periods", Arx::MEMORY),
        );
    }

    let past =
        [("past_degc", AIR_DEGC), ("past_occupants", PEOPLE), ("past_kw", GAIN)].map(|(key, range)| {
            let values = list(key, range);
            if values.len() > 1 && values.len() != count {
                fields.refuse(key, format_args!("must have one number, or one for each of the {count} lags"));
            }
            values
        });
    let before =
        |lag: usize| past.each_ref().map(|values| values.get(lag).or(values.last()).copied().unwrap_or(0.0));
    Model { past: (0..arx.lags.len()).map(before).collect(), arx }
}

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names, step: Duration) {
    let mut models = Vec::new();
    for (name, fields) in root.elements("cooling_model") {
        names.claim(name, Kind::Model, models.len(), &fields);
        models.push(model(&fields, step));
    }
    for (name, fields) in root.elements("home") {
        let name = names.claim(name, Kind::Demand, grid.demands.len(), &fields);
        let Some(model) = models.get(names.reference(&fields, "model", Kind::Model).required()) else {
            fields.skip_rest();
            continue;
        };
        // Its load is rated at the most that it has drawn, and may draw more.
        let kw = model.past.iter().map(|past| past[2]).fold(1.0, f64::max);
        let bus = names.reference(&fields, "bus", Kind::Bus).required();
        let own = names.claim(&format!("{name}_load"), Kind::Load, grid.loads.len(), &fields);
        grid.loads.push(loads::driven(own, &fields, bus, kw, grid));
        let kind = DemandKind::Home(home(&fields, model, grid, names));
        grid.demands.push(DemandSpec { name, kw, kind });
    }
}

fn home(fields: &Fields, model: &Model, grid: &mut Microgrid, names: &Names) -> HomeSpec {
    let set_degc = fields.number("set_degc", ROOM_DEGC).or(24.0);
    let occupants = number_or_profile(fields, ["occupants", "occupants_profile"], PEOPLE, grid, names);
    if occupants.is_none() {
        fields.refuse("occupants", "is missing; expected: a number of people, or else occupants_profile");
    }
    let error =
        number_or_profile(fields, ["occupancy_error", "occupancy_error_profile"], PEOPLE, grid, names);
    let surprises =
        [("occupancy", Surprise::Occupancy), ("additive", Surprise::Additive), ("none", Surprise::None)];
    HomeSpec {
        model: model.arx.clone(),
        initial_kw: model
            .arx
            .carry_after(model.past.iter().map(|&[degc, people, kw]| ([degc, set_degc, people], kw))),
        outdoor: outdoor(fields, grid, names),
        occupants: occupants.unwrap_or(usize::MAX),
        error,
        surprise: fields.choice("surprise", &surprises).or(Surprise::Occupancy),
        set_degc,
        most_rise_k: fields.number("max_rise_k", Range::within(0.0, 20.0)).or(3.0),
        allowance_kh: fields.number("allowance_kh", Range::NOT_NEGATIVE).or(f64::INFINITY),
        comfort_weight: fields.number("comfort_weight", Range::within(0.0, 1e6)).or(1.0),
        most_delays: fields.count("max_delays", 0, 1000).optional().map(|count| count as usize),
    }
}

/// Refuses an EMS whose commands could not change when a model's period does.
pub(super) fn check_timing(root: &Fields, grid: &Microgrid, settings: &Settings, start: Duration) {
    let horizon = &settings.horizon;
    let followed = (0..horizon.steps()).take_while(|&step| {
        settings.plan_every > settings.cycle && horizon.start(step) < settings.plan_every
    });
    let spans: Vec<_> = followed
        .map(|step| (horizon.start(step), horizon.length(step)))
        .chain([(Duration::ZERO, settings.cycle)])
        .collect();
    let misfit = grid.demands.iter().find_map(|demand| {
        let DemandKind::Home(HomeSpec { model: Arx { period, .. }, .. }) = &demand.kind else { return None };
        let fits = |&(begins, length): &(Duration, Duration)| {
            divides(length, *period) && divides(length, start + begins)
        };
        (!spans.iter().all(fits)).then_some((&demand.name, *period))
    });
    if let Some((name, period)) = misfit {
        let reason = format!(
            "the thermostat of {name} is set every {}; ems.cycle, and the steps of a plan that is followed through, must divide that and `start`",
            show_duration(period)
        );
        root.problems.add(root.get("ems").map_or(root.origin(), |ems| &ems.origin), reason);
    }
}
