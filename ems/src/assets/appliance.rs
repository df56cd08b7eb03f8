//! Appliances: what each may draw, and what it is to its people if it draws otherwise than they would have it.

use std::time::Duration;

use gridloop_models::demand::{
    ApplianceKind, ApplianceSpec, CoolingSpec, DeferrableSpec, DemandKind, DemandSpec, DimmableSpec,
};
use gridloop_models::hours;

use super::DemandTerms;
use crate::problem::{Expr, UNBOUNDED};
use crate::stage::{Latitude, Stage};
use crate::{Method, Notice, NoticeKind};

const ROUNDING: f64 = 1e-7;

struct Appliance<'a> {
    index: usize,
    name: &'a str,
    kw: f64,
    step_kw: Option<f64>,
    /// Whether its owner has a limit on delays.
    counts_delays: bool,
}

pub(super) fn add(stage: &mut Stage, index: usize, spec: &ApplianceSpec) -> Vec<DemandTerms> {
    let (demand, state) = (&stage.inputs.grid.demands[index], &stage.inputs.state.demands[index]);
    let limits_delays = |owner: &DemandSpec| {
        matches!(&owner.kind, DemandKind::Home(home) if home.most_delays.is_some()) && spec.is_of(&owner.name)
    };
    let counts_delays = spec.owner.is_some() && stage.inputs.grid.demands.iter().any(limits_delays);
    let appliance =
        Appliance { index, name: &demand.name, kw: demand.kw, step_kw: spec.step_kw, counts_delays };
    if let Some(kw) = if state.available { state.manual_kw } else { Some(0.0) } {
        return vec![DemandTerms::fixed((kw / demand.kw).clamp(0.0, 1.0), kw); stage.steps.len()];
    }
    match &spec.kind {
        ApplianceKind::Dimmable(spec) => appliance.dimmable(stage, spec),
        ApplianceKind::Deferrable(spec) => appliance.deferrable(stage, spec),
        ApplianceKind::Cooling(spec) => appliance.cooling(stage, spec),
    }
}

/// Lets no more than `most` of a home's appliances be delayed, unless more are already.
pub(super) fn limit_delays(stage: &mut Stage, home: &str, most: usize) {
    let is_own = |demand: &(usize, &DemandSpec)| matches!(&demand.1.kind, DemandKind::Appliance(spec) if spec.is_of(home));
    let own: Vec<usize> =
        stage.inputs.grid.demands.iter().enumerate().filter(is_own).map(|demand| demand.0).collect();
    let delays: Expr =
        stage.steps.iter().flat_map(|terms| own.iter().map(|&index| &terms.demands[index].delays)).sum();
    let most = delays.constant.max(most as f64);
    stage.problem.at_most(delays, most);
}

impl Appliance<'_> {
    /// A level within `range`, in a step of which it is on for a `share`.
    fn terms(&self, stage: &mut Stage, range: (f64, f64), share: f64) -> DemandTerms {
        let level = stage.problem.variable(range.0, range.1, range.1);
        if let Some((var, step)) = level.as_var().zip(self.step_kw.map(|step_kw| share * step_kw / self.kw)) {
            if stage.inputs.settings.network.is_convex() {
                stage.problem.stepped.push((var, step));
            } else {
                stage.problem.hold_to_steps(var, step);
            }
        }
        DemandTerms {
            command: &level * (self.kw / share),
            level,
            range: Some(range),
            ..DemandTerms::default()
        }
    }

    /// Holds `value` within `limits` unless the stage has the latitude, at the price of `kwh` for each unit beyond.
    fn hold(&self, stage: &mut Stage, value: &Expr, limits: (f64, f64), kwh: f64, notice: Notice) {
        let [under, over] = [(); 2].map(|()| stage.shortfall(Latitude::Storage, UNBOUNDED, kwh));
        stage.watch(&(&under + &over), notice);
        stage.problem.between(limits.0, value + under - over, limits.1);
    }

    fn dimmable(&self, stage: &mut Stage, spec: &DimmableSpec) -> Vec<DemandTerms> {
        let (inputs, mut shed_hours) = (stage.inputs, Expr::default());
        let step = |step: usize| {
            let (floor, wanted) = spec.levels(inputs.forecast.step(step));
            let (terms, hours) = (self.terms(stage, (floor, wanted), 1.0), stage.hours(step));
            let shed = -terms.level.clone() + wanted;
            if wanted > floor {
                shed_hours += &shed * (hours / (wanted - floor));
            }
            stage.problem.objective += &shed * (spec.price_per_kwh * self.kw * hours);
            stage.pay_square(shed, (0.0, wanted - floor), spec.price_per_kw2h * self.kw * self.kw * hours);
            terms
        };
        let terms = (0..inputs.settings.horizon.steps()).map(step).collect();
        // The online method keeps the mean with a queue.
        if let Some(mean) = spec.mean_shed.filter(|_| !matches!(inputs.settings.method, Method::Online(_))) {
            stage.problem.at_most(shed_hours * hours(inputs.settings.horizon.end()).recip(), mean);
        }
        terms
    }

    fn deferrable(&self, stage: &mut Stage, spec: &DeferrableSpec) -> Vec<DemandTerms> {
        let inputs = stage.inputs;
        let (horizon, since) = (&inputs.settings.horizon, spec.since_opening(inputs.forecast.time()));
        let mut all = vec![DemandTerms::default(); horizon.steps()];
        // Times count from the last opening, so the horizon begins at `since`.
        let openings =
            (0..).map(|count| spec.every * count).take_while(|&opens| opens < since + horizon.end());
        for opens in openings.filter(|&opens| opens + spec.lasts > since) {
            let measured = inputs.state.demands[self.index].delivered_kwh;
            let had_kwh =
                if opens < since { measured.unwrap_or(spec.usual_kwh(self.kw, since)) } else { 0.0 };
            let into = |step: usize| (since + horizon.start(step)).saturating_sub(opens).min(spec.lasts);
            let mut kwh = Expr::default();
            let was_delayed = opens < since && inputs.state.demands[self.index].is_delayed;
            let delayed = if self.counts_delays && !was_delayed {
                stage.problem.binary(None)
            } else {
                f64::from(was_delayed).into()
            };
            all[0].delays += &delayed;
            for step in (0..horizon.steps()).filter(|&step| into(step) < into(step + 1)) {
                let share = (into(step + 1) - into(step)).div_duration_f64(horizon.length(step));
                let terms = self.terms(stage, (0.0, share), share);
                let own_kwh = &terms.level * (self.kw * horizon.hours(step));
                if let Some(profile) = spec.shift_profile {
                    let usual_kwh =
                        spec.usual_kwh(self.kw, into(step + 1)) - spec.usual_kwh(self.kw, into(step));
                    let moved_kwh = stage.problem.variable(0.0, UNBOUNDED, 0.0);
                    stage.problem.at_least(&moved_kwh - &own_kwh, -usual_kwh);
                    stage.problem.at_least(&moved_kwh + &own_kwh, usual_kwh);
                    stage.problem.objective += moved_kwh * inputs.forecast.step(step)[profile];
                }
                kwh += own_kwh;
                if self.counts_delays {
                    let due_kwh = spec.usual_kwh(self.kw, into(step + 1)) - had_kwh;
                    stage.problem.at_least(&kwh + &delayed * due_kwh, due_kwh * (1.0 - ROUNDING));
                }
                let DemandTerms { level, delays, .. } = std::mem::take(&mut all[step]);
                all[step] = DemandTerms { level: terms.level + level, delays, ..terms };
            }
            // What the window has left beyond the horizon can still be used.
            let later: Duration = spec.lasts - into(horizon.steps());
            let wanted_kwh = (spec.limits_kwh.1 - had_kwh).max(0.0);
            let limits = ((spec.limits_kwh.0 - had_kwh - self.kw * hours(later)).min(wanted_kwh), wanted_kwh);
            // Where no whole number of steps fits, it is given one too many, and stops by itself when it is done.
            let whole_kwh = self
                .step_kw
                .filter(|_| !inputs.settings.network.is_convex())
                .map(|step_kw| step_kw * horizon.hours(0));
            let limits = (
                limits.0,
                whole_kwh.map_or(0.0, |kwh| kwh * (limits.0 / kwh - ROUNDING).ceil()).max(limits.1),
            );
            self.hold(stage, &kwh, limits, 1.0, Notice::new(NoticeKind::TargetMissed, self.name, 1.0, "kWh"));
            stage.problem.objective += (-kwh + wanted_kwh) * spec.price_per_kwh;
            stage.worth += wanted_kwh * spec.price_per_kwh;
        }
        all
    }

    fn cooling(&self, stage: &mut Stage, spec: &CoolingSpec) -> Vec<DemandTerms> {
        let inputs = stage.inputs;
        let limits = (spec.limits_degc.0 - spec.comfort_degc, spec.limits_degc.1 - spec.comfort_degc);
        let mut last = Expr::from(inputs.state.demands[self.index].rooms_degc[0] - spec.comfort_degc);
        let step = |step: usize| {
            let (terms, hours) = (self.terms(stage, (0.0, 1.0), 1.0), stage.hours(step));
            let outdoor = inputs.forecast.step(step)[spec.outdoor] - spec.comfort_degc;
            let steady = &terms.level * (-spec.k_per_kw * self.kw) + outdoor;
            let warmth = stage.problem.variable(-UNBOUNDED, UNBOUNDED, 0.0);
            stage.problem.zero(&last + (steady - &last) * spec.response(hours) - &warmth);
            let notice = Notice::new(NoticeKind::ComfortMissed, self.name, 1.0, "K");
            self.hold(stage, &warmth, limits, hours / spec.k_per_kw, notice);
            stage.pay_square(warmth.clone(), limits, spec.price_per_k2h * hours);
            last = warmth;
            terms
        };
        (0..inputs.settings.horizon.steps()).map(step).collect()
    }
}
