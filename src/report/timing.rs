//! The timing of the control cycle and of the plant's steps.

use maud::{Markup, html};
use serde_json::Value;

use super::chart::Chart;
use super::history::{History, SPANS};
use super::{grouped, items, number, short_time, text};

const RUNGS: [(&str, &str); 4] =
    [("optimal", "#3b8f6a"), ("feasible", "#a6a63c"), ("shifted", "#e08a1e"), ("safe-rule", "#c62828")];
const PHASES: [(&str, &str); 6] = [
    ("measure", "Measure"),
    ("forecast", "Forecast"),
    ("build", "Build the problems"),
    ("solve", "Solve them"),
    ("write", "Write setpoints"),
    ("read_back", "Read them back (simulated time)"),
];

fn spread_row(title: &str, figures: &Value, unit_s: f64) -> Markup {
    html! { tr { td { (title) } @for key in ["mean", "p50", "p99", "max"] { td.number { (short_time(number(&figures[key]) * unit_s)) } } } }
}

pub(super) fn section(summary: &Value, history: &History) -> Markup {
    let (ems, pacing, cost) = (&summary["ems"], &summary["pacing"], &summary["lateness_cost"]);
    let (worst, has_cycles) = (&ems["worst_cycle"], number(&ems["cycles"]) > 0.0);
    let signed = |value: &Value, decimals: usize| {
        format!("{}{}", if number(value) > 0.0 { "+" } else { "" }, grouped(number(value), decimals))
    };
    html! {
        h2 { "Timing" }
        @if has_cycles {
            p {
                (grouped(number(&ems["deadline_misses"]), 0)) " of " (grouped(number(&ems["cycles"]), 0)) " cycles missed the deadline of "
                (short_time(number(&ems["deadline_s"]))) ". "
                @if number(&worst["latency_s"]) > 0.0 {
                    "The worst was cycle " (worst["cycle"].to_string()) ", with a slack of " (short_time(number(&worst["slack_s"]))) ". "
                } @else {
                    "Answers took effect at once, whatever time they took to compute. "
                }
                @if cost.is_object() {
                    "Against the same run with no lateness, the cost changed by " (signed(&cost["cost"], 2)) ", unserved energy by "
                    (signed(&cost["unserved_kwh"], 1)) " kWh, and the energy left in store by " (signed(&cost["stored_kwh"], 1)) " kWh."
                }
            }
        }
        @if !history.cycles.is_empty() { (cycles(ems, history)) }
        table {
            tr { th {} @for title in ["Mean", "Median", "99 %", "Longest"] { th.number { (title) } } }
            @for (key, title) in PHASES.into_iter().filter(|(key, _)| ems["phases_s"][key].is_object()) { (spread_row(title, &ems["phases_s"][key], 1.0)) }
            @if has_cycles {
                (spread_row("A whole answer", &ems["solve_s"], 1.0))
                (spread_row("Until it took effect (simulated time)", &ems["latency_s"], 1.0))
            }
            (spread_row("A plant step", &summary["plant"]["step_us"], 1e-6))
            @if pacing.is_object() { (spread_row("Lateness of a step", &pacing["lateness_us"], 1e-6)) }
        }
        @if pacing.is_object() { (lateness(pacing)) }
    }
}

fn cycles(ems: &Value, history: &History) -> Markup {
    let (deadline_s, is_charged) = (number(&ems["deadline_s"]), number(&ems["latency_s"]["max"]) > 0.0);
    // A plan that had not come by the deadline took at least that long.
    let time = |cycle: &Value| {
        cycle[if is_charged { "latency_s" } else { "solve_s" }].as_f64().unwrap_or(deadline_s)
    };
    let longest = history.cycles.iter().map(time).fold(0.0, f64::max);
    let shows_deadline = is_charged && longest > deadline_s / 10.0;
    let chart = Chart::new(
        220.0,
        history.end_s,
        [0.0, longest, if shows_deadline { 1.1 * deadline_s } else { 0.0 }],
        1e-3,
    );
    let width =
        0.8 * (history.end_s / history.cycles.len() as f64).min(deadline_s.max(history.end_s / SPANS as f64));
    let marks = html! {
        @for cycle in &history.cycles {
            @let (t_s, rung) = (number(&cycle["t_s"]), text(&cycle["rung"]));
            @let colour = RUNGS.iter().find(|known| known.0 == rung).map_or("gray", |known| known.1);
            (chart.bar((t_s, (t_s + width).min(history.end_s)), time(cycle), colour, &format!("cycle {}: {}, {rung}", cycle["cycle"], short_time(time(cycle)))))
        }
        @if shows_deadline { (chart.limit(deadline_s, "deadline")) }
    };
    let used = RUNGS.into_iter().filter(|(rung, _)| number(&ems["rungs"][rung]) > 0.0);
    let legend: Vec<_> =
        used.map(|(rung, colour)| (format!("{rung}: {}", ems["rungs"][rung]), colour)).collect();
    let title = if is_charged {
        "Each cycle's latency, coloured by what was sent"
    } else {
        "Each cycle's computing time, coloured by what was sent"
    };
    chart.figure(title, "s", &chart.time_ticks(), &marks, &legend)
}

fn lateness(pacing: &Value) -> Markup {
    let bins = items(&pacing["histogram"]);
    let chart =
        Chart::new(200.0, bins.len() as f64, bins.iter().map(|bin| number(&bin["steps"])).chain([0.0]), 6.0);
    let label = |bin: &Value| {
        bin["below_us"].as_f64().map_or("more".to_owned(), |us| {
            format!("< {}", short_time(us / 1e6).replace(".00 ", " ").replace(".0 ", " "))
        })
    };
    let places = || (0..).map(f64::from).zip(bins);
    let marks = html! {
        @for (place, bin) in places().filter(|(_, bin)| number(&bin["steps"]) > 0.0) {
            (chart.bar((place + 0.1, place + 0.9), number(&bin["steps"]), "#3b6fb6", ""))
            text x=(chart.x(place + 0.5)) y=(chart.y(number(&bin["steps"])) - 5.0) text-anchor="middle" { (grouped(number(&bin["steps"]), 0)) }
        }
    };
    let title =
        format!("How late the plant's steps were: {} overruns", grouped(number(&pacing["overruns"]), 0));
    chart.figure(
        &title,
        "steps",
        &places().map(|(place, bin)| (place + 0.5, label(bin))).collect::<Vec<_>>(),
        &marks,
        &[],
    )
}
