//! The plant's charts: dispatch, storage, heat, products, frequency and voltage.

use std::cmp::Reverse;

use gridloop_models::Microgrid;
use gridloop_models::coupling::CouplingSpec;
use gridloop_models::demand::DemandKind;
use gridloop_models::source::SourceSpec;
use indexmap::IndexMap;
use maud::{Markup, html};

use super::chart::{COLOURS, Chart};
use super::history::{History, Spans};
use crate::run::nameplate;

const INK: &str = "#1c2430";
const ALARM: &str = "#c62828";
const BAND: &str = "#3b6fb6";
pub(super) const LIVE_PU: f64 = 0.1;
/// A rating that a fire has brought to nothing would leave the rest of its chart flat.
const MOST_LOADING_PCT: f64 = 200.0;

/// Each unit's power, or each kind's if there are more units than colours.
fn powers(grid: &Microgrid, history: &History) -> IndexMap<String, Vec<f64>> {
    let mut powers: IndexMap<String, Vec<f64>> = IndexMap::new();
    // An interlinking converter only passes power on.
    let ac = grid.units.iter().filter(|unit| !matches!(unit.source, SourceSpec::Link)).map(|unit| &unit.name);
    let units: Vec<&String> = ac.chain(grid.dc.units.iter().map(|unit| &unit.name)).collect();
    for &unit in &units {
        let name = if units.len() > COLOURS.len() { nameplate(grid, unit).model } else { unit.clone() };
        let sums = powers.entry(name).or_insert_with(|| vec![0.0; history.times.len()]);
        sums.iter_mut().zip(history.of(unit, "p_kw")).for_each(|(sum, sample)| *sum += sample.mean);
    }
    powers
}

pub(super) fn dispatch(grid: &Microgrid, history: &History) -> Markup {
    let (times, powers) = (&history.times, powers(grid, history));
    // What gives is stacked upwards, and what takes downwards.
    let mut layers = Vec::new();
    let least_kw = 1e-3 * powers.values().flatten().fold(0.0f64, |most, kw| most.max(kw.abs()));
    for sign in [1.0, -1.0] {
        let mut level = vec![0.0; times.len()];
        for (kw, colour) in
            powers.values().zip(COLOURS).filter(|(kw, _)| kw.iter().any(|kw| kw * sign > least_kw))
        {
            let stack = |(level, kw): (&mut f64, &f64)| {
                Some((std::mem::replace(level, *level + sign * (sign * kw).max(0.0)), *level))
            };
            layers.push((level.iter_mut().zip(kw).map(stack).collect::<Vec<_>>(), colour));
        }
    }
    let (served, unserved) = (history.means("total", "served_kw"), history.means("total", "unserved_kw"));
    let wanted: Vec<f64> = served.iter().zip(&unserved).map(|(served, unserved)| served + unserved).collect();
    let tops = layers.iter().flat_map(|(spans, _)| spans.iter().flatten().map(|span| span.1));
    let chart = Chart::new(320.0, history.end_s, tops.chain(wanted.iter().copied()).chain([0.0]), 1.0);
    let is_short = unserved.iter().any(|&kw| kw > 1e-6);
    let marks = html! {
        @for (spans, colour) in &layers { (chart.band(times, spans, colour, "layer")) }
        @if is_short { (chart.line(times, &wanted, ALARM)) }
        (chart.line(times, &served, INK))
    };
    let lines = [("load served".to_owned(), INK)]
        .into_iter()
        .chain(is_short.then(|| ("load wanted".to_owned(), ALARM)));
    let legend: Vec<_> = powers.keys().cloned().zip(COLOURS).chain(lines).collect();
    chart.figure(
        "Dispatch: supply above zero; charging, motors and export below",
        "kW",
        &chart.time_ticks(),
        &marks,
        &legend,
    )
}

pub(super) fn storage(grid: &Microgrid, history: &History) -> Markup {
    let batteries = grid.batteries().map(|(name, _)| (name.to_owned(), history.means(name, "soc_pct")));
    let tanks = grid.tanks.iter().map(|tank| {
        (
            tank.name.clone(),
            history.means(&tank.name, "level_nm3").iter().map(|nm3| 100.0 * nm3 / tank.max_nm3).collect(),
        )
    });
    let cores =
        grid.demands.iter().map(|demand| (demand.name.clone(), history.means(&demand.name, "soc_pct")));
    lines("Storage", "% full", batteries.chain(cores).chain(tanks), history)
}

pub(super) fn rooms(grid: &Microgrid, history: &History) -> Markup {
    let rooms =
        grid.demands.iter().map(|demand| (demand.name.clone(), history.means(&demand.name, "room_degc")));
    lines("Room temperature", "\u{b0}C", rooms, history)
}

/// Temperatures, and the rated branches that come nearest to their ratings first.
pub(super) fn heat(grid: &Microgrid, history: &History) -> Markup {
    let rated = || grid.ratings.iter().map(|rating| &grid.branches[rating.branch].name);
    let bodies = rated().flat_map(|name| {
        ["conductor_degc", "hot_spot_degc"].map(|quantity| (name.clone(), history.means(name, quantity)))
    });
    let loading = |name: &String| {
        let pairs = history.means(name, "s_kva").into_iter().zip(history.means(name, "rating_kva"));
        (
            name.clone(),
            pairs.map(|(kva, rating)| (100.0 * kva / rating.max(1e-9)).min(MOST_LOADING_PCT)).collect(),
        )
    };
    let mut loadings: Vec<(String, Vec<f64>)> = rated().map(loading).collect();
    loadings.sort_by_cached_key(|(_, pct)| Reverse(pct.iter().map(|pct| pct.round() as u32).max()));
    let air = ("air".to_owned(), history.means("weather", "ambient_degc"));
    let homes: Vec<_> = grid
        .demands
        .iter()
        .map(|demand| history.means(&demand.name, "set_degc"))
        .filter(|degc| !degc.is_empty())
        .collect();
    let mean = |span: usize| homes.iter().map(|degc| degc[span]).sum::<f64>() / homes.len() as f64;
    let thermostats =
        ("mean set point".to_owned(), (0..homes.first().map_or(0, Vec::len)).map(mean).collect());
    html! {
        (lines("Temperature", "\u{b0}C", [air, thermostats].into_iter().chain(bodies), history))
        (lines("Loading, the highest first", "% of rating", loadings.into_iter(), history))
    }
}

pub(super) fn products(grid: &Microgrid, history: &History) -> Markup {
    let sellers = grid
        .demands
        .iter()
        .filter(|demand| matches!(&demand.kind, DemandKind::Workstation(spec) if spec.sale.is_some()));
    lines(
        "Products made",
        "units",
        sellers.map(|demand| (demand.name.clone(), history.means(&demand.name, "made"))),
        history,
    )
}

/// A line for each of `series` that has values, as far as the colours go.
fn lines(
    title: &str,
    unit: &str,
    series: impl Iterator<Item = (String, Vec<f64>)>,
    history: &History,
) -> Markup {
    let series: Vec<_> = series.filter(|(_, values)| !values.is_empty()).collect();
    let shown = || series.iter().zip([0, 2, 6, 4, 8, 1, 3, 5, 7].map(|index| COLOURS[index]));
    let chart =
        Chart::new(200.0, history.end_s, shown().flat_map(|((_, values), _)| values.iter().copied()), 2.0);
    let marks =
        html! { @for ((_, values), colour) in shown() { (chart.line(&history.times, values, colour)) } };
    let legend: Vec<_> = shown().map(|((name, _), colour)| (name.clone(), colour)).collect();
    let title = if legend.len() < series.len() {
        format!("{title}: the first {} of {}", legend.len(), series.len())
    } else {
        title.to_owned()
    };
    html! { @if !series.is_empty() { (chart.figure(&title, unit, &chart.time_ticks(), &marks, &legend)) } }
}

/// A band from the lowest to the highest for each of `series` that has any.
pub(super) fn bands(
    title: &str,
    unit: &str,
    least_span: f64,
    series: Vec<(&str, &str, Spans)>,
    history: &History,
) -> Markup {
    let shown = || series.iter().filter(|(_, _, spans)| spans.iter().any(Option::is_some));
    let values = shown().flat_map(|(_, _, spans)| spans.iter().flatten().flat_map(|span| [span.0, span.1]));
    let chart = Chart::new(200.0, history.end_s, values, least_span);
    let marks =
        html! { @for (_, colour, spans) in shown() { (chart.band(&history.times, spans, colour, "range")) } };
    let named = shown().filter(|(name, _, _)| !name.is_empty());
    let legend: Vec<_> = named.map(|(name, colour, _)| ((*name).to_owned(), *colour)).collect();
    html! { @if shown().next().is_some() { (chart.figure(title, unit, &chart.time_ticks(), &marks, &legend)) } }
}

/// Frequency and voltage, at the buses where they matter.
pub(super) fn quality(grid: &Microgrid, history: &History) -> Markup {
    let own_units = grid
        .units
        .iter()
        .filter(|unit| !matches!(unit.coupling, CouplingSpec::Stiff(_)))
        .map(|unit| unit.bus);
    let buses: indexmap::IndexSet<usize> = grid.loads.iter().map(|load| load.bus).chain(own_units).collect();
    let figure = |title: &str, unit: &str, quantities: &[&str], least_span: f64| {
        let of_bus =
            |&bus: &usize| quantities.iter().map(move |quantity| history.of(&grid.buses[bus].name, quantity));
        let spans = history.envelope(&buses.iter().flat_map(of_bus).collect::<Vec<_>>(), LIVE_PU);
        bands(title, unit, least_span, vec![("", BAND, spans)], history)
    };
    html! {
        (figure("Frequency: lowest to highest, at live buses with loads or units", "Hz", &["f_hz"], 0.1))
        (figure("Voltage: lowest to highest phase, at the same buses", "pu", &["va_pu", "vb_pu", "vc_pu"], 0.02))
    }
}
