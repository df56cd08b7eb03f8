//! The summary of a run, as `summary.json`.

mod text;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use gridloop_models::demand::DemandKind;
use gridloop_models::{Microgrid, Plant, Signals, seconds};
use serde::Serialize;
use serde_json::Value;

use super::control::EmsSummary;
use super::judge::{Judge, Verdict};
use super::links::LinkSummary;
use super::pace::{Pace, PacingSummary};
use super::replay::Comparison;
use super::spread::{Figures, Spread};
use crate::scenario::{FORMAT, Scenario};

pub(crate) const FILE_NAME: &str = "summary.json";

/// What the engine knows beside the plant.
pub(super) struct Measured {
    pub(super) reason: Option<String>,
    pub(super) wall: Duration,
    pub(super) digest: u128,
    pub(super) step_time: Spread,
    pub(super) stored_kwh: f64,
    pub(super) replay: Option<Comparison>,
    pub(super) ems: EmsSummary,
    /// The one that it began with.
    pub(super) pace: Pace,
    pub(super) pacing: Option<PacingSummary>,
    pub(super) links: BTreeMap<String, LinkSummary>,
    pub(super) dropped_records: u64,
    pub(super) events: Vec<Value>,
}

#[derive(Serialize)]
pub(crate) struct Summary {
    format: u64,
    scenario: String,
    pub(crate) status: &'static str,
    /// Why it was aborted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) reason: Option<String>,
    pace: String,
    seed: u64,
    simulated_s: f64,
    wall_s: f64,
    digest: String,
    plant: PlantSummary,
    ems: EmsSummary,
    totals: TotalsSummary,
    #[serde(skip_serializing_if = "Option::is_none")]
    pacing: Option<PacingSummary>,
    links: BTreeMap<String, LinkSummary>,
    dropped_records: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    lateness_cost: Option<LatenessCost>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) replay: Option<Comparison>,
    expectations: Vec<Verdict>,
    skipped_expectations: Vec<Verdict>,
    events: Vec<Value>,
}

/// The extremes are `None` if no bus was ever live.
#[derive(Serialize)]
struct PlantSummary {
    steps: u64,
    step_us: Figures,
    v_min_pu: Option<f64>,
    v_max_pu: Option<f64>,
    f_min_hz: Option<f64>,
    f_max_hz: Option<f64>,
}

#[derive(Serialize)]
struct TotalsSummary {
    cost: f64,
    generated_kwh: f64,
    served_kwh: f64,
    unserved_kwh: f64,
    losses_kwh: f64,
    /// What batteries, tanks and heaters' cores have gained.
    stored_kwh: f64,
    emissions_t: f64,
    peak_kw: f64,
    fuel: BTreeMap<String, Fuel>,
}

#[derive(Serialize)]
struct Fuel {
    amount: f64,
    unit: String,
}

/// This run's totals, less those of one in which no plan is late.
#[derive(Serialize)]
struct LatenessCost {
    cost: f64,
    unserved_kwh: f64,
    stored_kwh: f64,
}

/// The energy in batteries, tanks and heaters' cores.
pub(super) fn stored_kwh(grid: &Microgrid, signals: &Signals) -> f64 {
    let read = |element: &str, quantity: &str| signals.find(element, quantity).map_or(0.0, |id| signals[id]);
    let batteries = grid.batteries().filter_map(|(name, _)| grid.battery_kwh(name, signals));
    let cores = grid.demands.iter().map(|demand| match &demand.kind {
        DemandKind::Heating(spec) => read(&demand.name, "stored_kwh") * spec.cores(),
        _ => 0.0,
    });
    batteries
        .chain(cores)
        .chain(grid.tanks.iter().map(|tank| read(&tank.name, "level_nm3") * tank.kwh_per_nm3))
        .sum()
}

impl Summary {
    pub(super) fn new(scenario: &Scenario, plant: &Plant, measured: Measured) -> Self {
        let totals = plant.totals();
        let ((v_min_pu, v_max_pu), (f_min_hz, f_max_hz)) = (totals.v_pu.unzip(), totals.f_hz.unzip());
        let fuels = scenario.grid.fuels.iter().zip(&totals.fuel);
        Self {
            format: FORMAT,
            scenario: scenario.name.clone(),
            status: if measured.reason.is_some() { "aborted" } else { "passed" },
            reason: measured.reason,
            pace: measured.pace.to_string(),
            seed: scenario.grid.seed,
            simulated_s: seconds(plant.now()),
            wall_s: measured.wall.as_secs_f64(),
            digest: format!("{:032x}", measured.digest),
            plant: PlantSummary {
                steps: measured.step_time.count(),
                step_us: measured.step_time.figures(Duration::from_micros(1)),
                v_min_pu,
                v_max_pu,
                f_min_hz,
                f_max_hz,
            },
            ems: measured.ems,
            totals: TotalsSummary {
                cost: totals.cost,
                generated_kwh: totals.generated_kwh,
                served_kwh: totals.served_kwh,
                unserved_kwh: totals.unserved_kwh,
                losses_kwh: totals.losses_kwh,
                stored_kwh: measured.stored_kwh,
                emissions_t: totals.emissions_t,
                peak_kw: totals.peak_kw,
                fuel: fuels
                    .map(|(fuel, &amount)| (fuel.name.clone(), Fuel { amount, unit: fuel.unit.clone() }))
                    .collect(),
            },
            pacing: measured.pacing,
            links: measured.links,
            dropped_records: measured.dropped_records,
            lateness_cost: None,
            replay: measured.replay,
            expectations: Vec::new(),
            skipped_expectations: Vec::new(),
            events: measured.events,
        }
    }

    pub(super) fn compare_with(&mut self, baseline: &Self) {
        let (own, other) = (&self.totals, &baseline.totals);
        self.lateness_cost = baseline.reason.is_none().then_some(LatenessCost {
            cost: own.cost - other.cost,
            unserved_kwh: own.unserved_kwh - other.unserved_kwh,
            stored_kwh: own.stored_kwh - other.stored_kwh,
        });
    }

    pub(crate) fn verdicts(&self) -> Vec<Verdict> {
        [self.expectations.as_slice(), &self.skipped_expectations].concat()
    }

    pub(crate) fn has_failures(&self) -> bool {
        self.expectations.iter().any(|verdict| verdict.passed == Some(false))
    }

    /// Gives the verdict, once every figure is there.
    pub(super) fn judge(&mut self, judge: &Judge) {
        let verdicts = judge.verdicts(&serde_json::to_value(&*self).unwrap_or_default());
        (self.expectations, self.skipped_expectations) =
            verdicts.into_iter().partition(|verdict| verdict.passed.is_some());
        let differs = self.replay.as_ref().is_some_and(|comparison| comparison.step.is_some());
        if self.reason.is_none() && (differs || self.has_failures()) {
            self.status = "failed";
        }
    }

    pub(super) fn save(&self, folder: &Path) -> std::io::Result<()> {
        std::fs::write(folder.join(FILE_NAME), serde_json::to_string_pretty(self)? + "\n")
    }
}
