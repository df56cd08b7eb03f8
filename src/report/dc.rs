//! The DC grid's charts: pole voltages, the neutral, and prices.

use gridloop_models::dc::{DcGrid, PRICE_SIGNALS, Port};
use maud::{Markup, html};

use super::chart::Chart;
use super::history::{History, Spans};

const POS: &str = "#cc3311";
const NEG: &str = "#0077bb";
const BOTH: &str = "#555555";

/// A band from the lowest to the highest for each of `series` that has any.
fn figure(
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

pub(super) fn section(grid: &DcGrid, history: &History) -> Markup {
    let envelope = |elements: Vec<&String>, quantity: &str| {
        let signals: Vec<_> = elements.into_iter().map(|element| history.of(element, quantity)).collect();
        history.envelope(&signals, f64::NEG_INFINITY)
    };
    let of_buses = |quantity: &str| envelope(grid.buses.iter().map(|bus| &bus.name).collect(), quantity);
    let sizes = |spans: Spans| spans.into_iter().map(|span| span.map(|(low, high)| (-high, -low))).collect();
    let poles =
        vec![("positive pole", POS, of_buses("pos_v")), ("negative pole", NEG, sizes(of_buses("neg_v")))];
    let currents = envelope(grid.lines.iter().map(|line| &line.name).collect(), "neutral_a");

    let ports = grid.ports();
    let prices =
        [("positive pole", POS), ("negative pole", NEG), ("pole to pole", BOTH)].into_iter().enumerate();
    let prices = prices.map(|(kind, (name, colour))| {
        let used = ports.iter().filter(|port| **port == Port::all_at(port.high.bus)[kind]);
        (
            name,
            colour,
            envelope(used.map(|port| &grid.buses[port.high.bus].name).collect(), PRICE_SIGNALS[kind]),
        )
    });
    let prices: Vec<_> = prices.collect();
    let is_priced =
        prices.iter().flat_map(|series| series.2.iter().flatten()).any(|span| *span != (0.0, 0.0));
    html! {
        h2 { "The DC grid" }
        (figure("Pole voltages to earth: lowest to highest bus", "V", 1.0, poles, history))
        (figure("Neutral voltage to earth: lowest to highest bus", "V", 0.1, vec![("", BOTH, of_buses("neutral_v"))], history))
        (figure("Neutral current: lowest to highest line", "A", 0.1, vec![("", BOTH, currents)], history))
        @if is_priced { (figure("Prices: lowest to highest port in use", "per kWh", 0.01, prices, history)) }
    }
}
