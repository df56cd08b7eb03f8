//! The summary of a run, as `summary.json` and as text.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::time::Duration;

use gridloop_models::{Plant, seconds};
use serde::Serialize;
use serde_json::Value;

use super::control::EmsSummary;
use super::links::{Counts, LinkSummary};
use super::pace::{Pacer, PacingSummary};
use super::spread::{Figures, Spread};
use crate::input::show_clock;
use crate::scenario::{FORMAT, Scenario};

/// What the engine knows beside the plant.
pub(super) struct Measured {
    pub(super) reason: Option<String>,
    pub(super) wall: Duration,
    pub(super) digest: u128,
    pub(super) step_time: Spread,
    pub(super) ems: EmsSummary,
    pub(super) pace: Pacer,
    pub(super) links: BTreeMap<String, LinkSummary>,
    pub(super) dropped_records: u64,
    pub(super) events: Vec<Value>,
}

#[derive(Serialize)]
pub(crate) struct Summary {
    format: u64,
    scenario: String,
    status: &'static str,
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
    expectations: Vec<Value>,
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
    fuel: BTreeMap<String, Fuel>,
}

#[derive(Serialize)]
struct Fuel {
    amount: f64,
    unit: String,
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
            pace: measured.pace.pace.to_string(),
            seed: scenario.seed,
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
                fuel: fuels
                    .map(|(fuel, &amount)| (fuel.name.clone(), Fuel { amount, unit: fuel.unit.clone() }))
                    .collect(),
            },
            pacing: measured.pace.summary(),
            links: measured.links,
            dropped_records: measured.dropped_records,
            expectations: Vec::new(),
            events: measured.events,
        }
    }

    pub(super) fn save(&self, folder: &Path) -> std::io::Result<()> {
        std::fs::write(folder.join("summary.json"), serde_json::to_string_pretty(self)? + "\n")
    }

    fn write_link(name: &str, link: &LinkSummary, f: &mut fmt::Formatter) -> fmt::Result {
        let Counts { exchanges, timeouts, errors, missed, limited, down_s } = link.counts;
        let devices = match link.devices.keys().collect::<Vec<_>>().as_slice() {
            [only] => (*only).clone(),
            all => format!("{} devices", all.len()),
        };
        let rare =
            [(missed, "missed"), (link.late_replies, "late replies"), (limited, "limited by the guard")];
        let rare: String = rare
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!(", {count} {what}"))
            .collect();
        let is_safe = link.devices.values().all(|device| device.safe_state != "unconfirmed");
        let is_touched = link.devices.values().any(|device| device.safe_state != "untouched");
        let left = if !is_safe {
            "safe state NOT confirmed"
        } else if is_touched {
            "left safe"
        } else {
            "nothing written"
        };
        writeln!(
            f,
            "link       {name} ({devices} over {}): {exchanges} exchanges, {timeouts} timeouts, {errors} errors{rare}, down for {down_s} s; {left}",
            link.transport
        )
    }

    fn write_ems(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let EmsSummary { cycles, fallbacks, deadline_misses, solve_s, rungs, notices } = &self.ems;
        let used: Vec<_> =
            rungs.iter().filter(|rung| *rung.1 > 0).map(|(rung, count)| format!("{count} {rung}")).collect();
        writeln!(
            f,
            "ems        {cycles} cycles ({}), {fallbacks} fallbacks, {deadline_misses} deadlines missed",
            if rungs.is_empty() { "external".to_owned() } else { used.join(", ") }
        )?;
        writeln!(f, "           solve: median {:.2} s, slowest {:.2} s", solve_s.p50, solve_s.max)?;
        for notice in notices {
            writeln!(
                f,
                "           in {} of them: {}",
                notice["cycles"],
                notice["text"].as_str().unwrap_or_default()
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { scenario, status, pace, wall_s, plant, totals, .. } = self;
        let simulated = show_clock(Duration::from_secs_f64(self.simulated_s));
        writeln!(f, "{scenario} {status}: {simulated} simulated in {wall_s:.1} s at pace {pace}")?;
        writeln!(f, "plant      {} steps, median {:.1} us", plant.steps, plant.step_us.p50)?;
        if let PlantSummary {
            v_min_pu: Some(v_min),
            v_max_pu: Some(v_max),
            f_min_hz: Some(f_min),
            f_max_hz: Some(f_max),
            ..
        } = plant
        {
            writeln!(f, "           {v_min:.4} to {v_max:.4} pu, {f_min:.3} to {f_max:.3} Hz")?;
        }
        if self.ems.cycles > 0 {
            self.write_ems(f)?;
        }
        let TotalsSummary { cost, generated_kwh, served_kwh, unserved_kwh, losses_kwh, fuel } = totals;
        // A lossless network can sum to a rounding error below zero.
        let losses_kwh = (10.0 * losses_kwh).round() / 10.0 + 0.0;
        writeln!(
            f,
            "energy      generated {generated_kwh:.1} kWh, served {served_kwh:.1}, lost {losses_kwh:.1}, unserved {unserved_kwh:.1}"
        )?;
        let burnt: String =
            fuel.iter().map(|(name, fuel)| format!("; {name} {:.1} {}", fuel.amount, fuel.unit)).collect();
        writeln!(f, "cost       {cost:.2}{burnt}")?;
        if let Some(PacingSummary { overruns, lateness_us }) = &self.pacing {
            writeln!(
                f,
                "pacing     {overruns} overruns; lateness: median {:.0} us, worst {:.0} us",
                lateness_us.p50, lateness_us.max
            )?;
        }
        for (name, link) in &self.links {
            Self::write_link(name, link, f)?;
        }
        if self.dropped_records > 0 {
            writeln!(
                f,
                "recording  {} records dropped, because the disk could not keep up",
                self.dropped_records
            )?;
        }
        writeln!(f, "digest     {}", self.digest)
    }
}
