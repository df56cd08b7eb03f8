//! The DC grid's charts: pole voltages, the neutral, and prices.

use gridloop_models::dc::{DcGrid, PRICE_SIGNALS, Port};
use maud::{Markup, html};

use super::history::{History, Spans};
use super::plots::bands;

const POS: &str = "#cc3311";
const NEG: &str = "#0077bb";
const BOTH: &str = "#555555";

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
        (bands("Pole voltages to earth: lowest to highest bus", "V", 1.0, poles, history))
        (bands("Neutral voltage to earth: lowest to highest bus", "V", 0.1, vec![("", BOTH, of_buses("neutral_v"))], history))
        (bands("Neutral current: lowest to highest line", "A", 0.1, vec![("", BOTH, currents)], history))
        @if is_priced { (bands("Prices: lowest to highest port in use", "per kWh", 0.01, prices, history)) }
    }
}
