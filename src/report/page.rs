//! The page: one file, with no script and nothing to fetch.

use std::time::Duration;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde_json::Value;

use super::history::History;
use super::{dc, diagram, grouped, items, number, plots, short_time, text, timing};
use crate::input::{show_duration, show_number};
use crate::scenario::Scenario;

const LINK_COLUMNS: [(&str, &str); 6] = [
    ("exchanges", "Exchanges"),
    ("timeouts", "Timeouts"),
    ("errors", "Errors"),
    ("missed", "Missed"),
    ("limited", "Limited"),
    ("down_s", "Down, s"),
];

pub(super) fn page(scenario: &Scenario, summary: &Value, history: &History) -> Markup {
    let (grid, status, name) = (&scenario.grid, text(&summary["status"]), text(&summary["scenario"]));
    let simulated = show_duration(Duration::try_from_secs_f64(history.end_s).unwrap_or_default());
    let body = html! {
        header {
            h1 { (name) " " span class={ "badge " (status) } { (status) } }
            @if let Some(description) = scenario.description() { p.lead { (description) } }
            p { (verdict(summary)) " " (simulated) " simulated in " (short_time(number(&summary["wall_s"]))) ", at pace " (text(&summary["pace"])) "." }
        }
        (tiles(summary))
        (expectations(summary))
        h2 { "The plant" }
        (plots::dispatch(grid, history))
        (plots::storage(grid, history))
        (plots::rooms(grid, history))
        (plots::heat(grid, history))
        (plots::products(grid, history))
        @if !grid.buses.is_empty() { (plots::quality(grid, history)) }
        @if !grid.dc.buses.is_empty() { (dc::section(&grid.dc, history)) }
        p.note { "The charts show the rows recorded every " (show_duration(scenario.record_every)) ". The figures above and the expectations are from every plant step." }
        h2 { "The network" }
        (diagram::diagram(grid, history))
        (timing::section(summary, history))
        (forecasts(&summary["ems"]["forecast_errors"]))
        (links(&summary["links"]))
        (events(items(&summary["events"])))
        footer { "gridloop " (env!("CARGO_PKG_VERSION")) " \u{b7} seed " (summary["seed"].to_string()) " \u{b7} digest " (text(&summary["digest"])) }
    };
    frame(&format!("{name}: {status}"), &body)
}

pub(super) fn frame(title: &str, body: &Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body { (body) }
        }
    }
}

fn verdict(summary: &Value) -> String {
    let (decided, skipped) = (items(&summary["expectations"]), items(&summary["skipped_expectations"]).len());
    let met = decided.iter().filter(|verdict| verdict["passed"] == true).count();
    let mut words = match (summary["reason"].as_str(), decided.len()) {
        (Some(reason), _) => format!("The run was aborted: {reason}."),
        (None, 0) => "No expectation was checked.".to_owned(),
        (None, count) => format!("{met} of {count} expectations were met."),
    };
    if skipped > 0 {
        words += &format!(" {skipped} could not be decided.");
    }
    if let Some(t_s) = summary["replay"]["step"][1].as_f64() {
        words += &format!(" This replay differs from its recording from {t_s} s on.");
    }
    words
}

fn tiles(summary: &Value) -> Markup {
    let (totals, plant, ems) = (&summary["totals"], &summary["plant"], &summary["ems"]);
    let range = |low: &str, high: &str, decimals: usize| match plant[low].as_f64().zip(plant[high].as_f64()) {
        Some((low, high)) => format!("{low:.decimals$}\u{2013}{high:.decimals$}"),
        None => "none".to_owned(),
    };
    let amount = |value: &Value, decimals: usize| {
        grouped(number(value), if number(value).abs() < 1000.0 { decimals } else { 0 })
    };
    let cycles = number(&ems["cycles"]);
    let tiles = [
        ("Cost", amount(&totals["cost"], 2)),
        ("Served, kWh", amount(&totals["served_kwh"], 1)),
        ("Unserved, kWh", amount(&totals["unserved_kwh"], 2)),
        ("Voltage, pu", range("v_min_pu", "v_max_pu", 3)),
        ("Frequency, Hz", range("f_min_hz", "f_max_hz", 2)),
        (
            "Cycles on time",
            if cycles > 0.0 {
                format!("{} of {cycles}", cycles - number(&ems["deadline_misses"]))
            } else {
                "no EMS".to_owned()
            },
        ),
    ];
    let emitted =
        (number(&totals["emissions_t"]) != 0.0).then(|| ("Emissions, t", amount(&totals["emissions_t"], 2)));
    html! { dl.tiles { @for (title, value) in tiles.into_iter().chain(emitted) { div { dt { (title) } dd { (value) } } } } }
}

fn expectations(summary: &Value) -> Markup {
    let mut all: Vec<&Value> =
        items(&summary["expectations"]).iter().chain(items(&summary["skipped_expectations"])).collect();
    all.sort_by_key(|verdict| verdict["passed"] != false);
    html! {
        @if !all.is_empty() {
            h2 { "Expectations" }
            table {
                @for verdict in all {
                    @let word = verdict["passed"].as_bool().map_or("skipped", |passed| if passed { "passed" } else { "failed" });
                    tr { td.narrow { span class={ "badge " (word) } { (word) } } td.name { (text(&verdict["name"])) } td { (text(&verdict["message"])) } }
                }
            }
        }
    }
}

fn forecasts(errors: &Value) -> Markup {
    const COLUMNS: [(&str, &str); 3] = [("mae", "Mean size"), ("rmse", "Root mean square"), ("bias", "Bias")];
    html! {
        @if let Some(errors) = errors.as_object().filter(|errors| !errors.is_empty()) {
            h2 { "Forecast errors" }
            table {
                tr { th { "Profile" } @for (_, title) in COLUMNS { th.number { (title) } } }
                @for (profile, own) in errors {
                    tr { td.name { (profile) } @for (key, _) in COLUMNS { td.number { (format!("{:.4}", number(&own[key]))) } } }
                }
            }
            p.note { "Forecast less truth, in each profile's own unit, over the horizons of all plans." }
        }
    }
}

fn links(links: &Value) -> Markup {
    html! {
        @if let Some(links) = links.as_object().filter(|links| !links.is_empty()) {
            h2 { "Devices" }
            table {
                tr { th { "Device" } th { "Link" } @for (_, title) in LINK_COLUMNS { th.number { (title) } } th { "Safe state" } }
                @for (link, summary) in links {
                    @for (name, device) in summary["devices"].as_object().into_iter().flatten() {
                        tr {
                            td.name { (name) }
                            td { (link) " (" (text(&summary["transport"])) ")" }
                            @for (key, _) in LINK_COLUMNS { td.number { (show_number(number(&device[key]))) } }
                            td { (text(&device["safe_state"])) }
                        }
                    }
                }
            }
        }
    }
}

fn events(events: &[Value]) -> Markup {
    html! {
        @if !events.is_empty() {
            h2 { "Events" }
            details open[events.len() <= 25] {
                summary { (events.len()) " shown" }
                table { @for event in events { tr { td.number.narrow { (show_number(number(&event["t_s"]))) " s" } td.narrow { (text(&event["source"])) } td { (text(&event["text"])) } } } }
            }
        }
    }
}
