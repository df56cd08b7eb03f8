//! The summary as text.

use std::fmt;
use std::time::Duration;

use super::{LatenessCost, Summary, TotalsSummary};
use crate::input::show_clock;
use crate::run::control::EmsSummary;
use crate::run::links::{Counts, LinkSummary};
use crate::run::pace::PacingSummary;

impl Summary {
    fn write_verdicts(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let failed = || self.expectations.iter().filter(|verdict| verdict.passed == Some(false));
        let (decided, failures, skipped) =
            (self.expectations.len(), failed().count(), self.skipped_expectations.len());
        if decided + skipped > 0 {
            writeln!(f, "expected   {} passed, {failures} failed, {skipped} skipped", decided - failures)?;
        }
        failed().try_for_each(|verdict| writeln!(f, "  FAILED   {}: {}", verdict.name, verdict.message))?;
        self.skipped_expectations
            .iter()
            .try_for_each(|verdict| writeln!(f, "  skipped  {}: {}", verdict.name, verdict.message))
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
        let EmsSummary {
            cycles,
            fallbacks,
            deadline_misses,
            solve_s,
            latency_s,
            deadline_s,
            worst_cycle,
            rungs,
            notices,
            ..
        } = &self.ems;
        let used: Vec<_> =
            rungs.iter().filter(|rung| *rung.1 > 0).map(|(rung, count)| format!("{count} {rung}")).collect();
        writeln!(
            f,
            "ems        {cycles} cycles ({}), {fallbacks} fallbacks, {deadline_misses} deadlines missed",
            if rungs.is_empty() { "external".to_owned() } else { used.join(", ") }
        )?;
        writeln!(f, "           solve: median {:.2} s, slowest {:.2} s", solve_s.p50, solve_s.max)?;
        if let Some(worst) = worst_cycle.as_ref().filter(|_| latency_s.max > 0.0) {
            writeln!(
                f,
                "           latency: median {:.2} s, 99 % {:.2} s; least slack {:.2} s of {deadline_s} s, in cycle {}",
                latency_s.p50, latency_s.p99, worst.slack_s, worst.cycle
            )?;
        }
        if let Some(LatenessCost { cost, unserved_kwh, stored_kwh }) = &self.lateness_cost {
            writeln!(
                f,
                "           lateness: cost {cost:+.2}, unserved {unserved_kwh:+.1} kWh, left in store {stored_kwh:+.1} kWh"
            )?;
        } else if *deadline_misses > 0 && !rungs.is_empty() {
            writeln!(f, "           --set ems.baseline=true shows what lateness cost")?;
        }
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
        if let Some((v_min, v_max)) = plant.v_min_pu.zip(plant.v_max_pu) {
            let frequencies =
                plant.f_min_hz.zip(plant.f_max_hz).map(|(low, high)| format!(", {low:.3} to {high:.3} Hz"));
            writeln!(f, "           {v_min:.4} to {v_max:.4} pu{}", frequencies.unwrap_or_default())?;
        }
        if self.ems.cycles > 0 {
            self.write_ems(f)?;
        }
        let TotalsSummary { cost, generated_kwh, served_kwh, unserved_kwh, losses_kwh, fuel, .. } = totals;
        // A lossless network can sum to a rounding error below zero.
        let (losses_kwh, places) = (
            if losses_kwh.abs() < 1e-4 { 0.0 } else { *losses_kwh },
            if *served_kwh < 100.0 { 3 } else { 1 },
        );
        writeln!(
            f,
            "energy     generated {generated_kwh:.places$} kWh, served {served_kwh:.places$}, lost {losses_kwh:.places$}, unserved {unserved_kwh:.places$}"
        )?;
        let burnt: String =
            fuel.iter().map(|(name, fuel)| format!("; {name} {:.1} {}", fuel.amount, fuel.unit)).collect();
        let emitted = if totals.emissions_t == 0.0 {
            String::new()
        } else {
            format!("; emissions {:.3} t", totals.emissions_t)
        };
        writeln!(f, "cost       {cost:.2}{burnt}{emitted}")?;
        if let Some(PacingSummary { overruns, lateness_us, .. }) = &self.pacing {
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
        writeln!(f, "digest     {}", self.digest)?;
        self.replay.iter().try_for_each(|comparison| writeln!(f, "replay     {comparison}"))?;
        self.write_verdicts(f)
    }
}
