//! The front of cost against emissions, as a page.

use maud::html;

use super::chart::{COLOURS, Chart, decimals_of, round_step};
use super::grouped;
use super::page::frame;

/// One plan on the front.
pub(crate) struct FrontPoint {
    /// The weight of cost; the compromise has none.
    pub(crate) weight: Option<f64>,
    pub(crate) cost: f64,
    pub(crate) emissions_t: f64,
    pub(crate) rung: &'static str,
    /// The kinds of the plan's notices, such as load that it sheds.
    pub(crate) notices: Vec<&'static str>,
}

impl FrontPoint {
    pub(crate) fn verdict(&self) -> String {
        [&[self.rung], &self.notices[..]].concat().join(", ")
    }

    pub(crate) fn label(&self) -> String {
        self.weight.map_or("compromise".to_owned(), |weight| format!("{weight:.2}"))
    }
}

pub(crate) fn front_page(scenario: &str, points: &[FrontPoint]) -> String {
    let tonnes = || points.iter().map(|point| point.emissions_t);
    let (least, most) = (tonnes().fold(f64::INFINITY, f64::min), tonnes().fold(f64::NEG_INFINITY, f64::max));
    let step = round_step((most - least).max(1e-3) / 8.0);
    let (first, decimals) = ((least / step).floor() * step, decimals_of(step));
    let ticks = (0..=((most - first) / step) as u8 + 1).map(|tick| f64::from(tick) * step);
    let ticks: Vec<_> =
        ticks.map(|place| (place, format!("{} t", grouped(first + place, decimals)))).collect();
    let chart = Chart::new(420.0, ticks[ticks.len() - 1].0, points.iter().map(|point| point.cost), 0.01);

    let weighted = || points.iter().filter(|point| point.weight.is_some());
    let (xs, ys): (Vec<f64>, Vec<f64>) =
        weighted().map(|point| (point.emissions_t - first, point.cost)).unzip();
    let colours = [COLOURS[0], COLOURS[6]];
    let marks = html! {
        (chart.line(&xs, &ys, colours[0]))
        @for point in points {
            circle cx=(chart.x(point.emissions_t - first)) cy=(chart.y(point.cost)) r="5" fill=(colours[usize::from(point.weight.is_none())]) { title { (point.label()) } }
        }
    };
    let legend = [("weighted sums".to_owned(), colours[0]), ("compromise".to_owned(), colours[1])];
    let body = html! {
        h1 { (scenario) ": cost against emissions" }
        (chart.figure("One plan for each weight, on exact forecasts", "cost", &ticks, &marks, &legend))
        table {
            tr { th { "Weight of cost" } th { "Plan" } th.number { "Cost" } th.number { "Emissions, t" } }
            @for point in points {
                tr { td { (point.label()) } td { (point.verdict()) } td.number { (grouped(point.cost, 2)) } td.number { (grouped(point.emissions_t, 3)) } }
            }
        }
    };
    frame(scenario, &body).into_string()
}
