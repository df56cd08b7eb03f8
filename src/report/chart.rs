//! Axes and marks, as SVG.

use std::fmt::Write;

use maud::{Markup, html};

use super::{extent, grouped};

pub(super) const WIDTH: f64 = 960.0;
const LEFT: f64 = 64.0;
/// A longer unit does not fit left of the axis.
const MOST_MARGIN_CHARS: usize = 8;
const RIGHT: f64 = 24.0;
const TOP: f64 = 24.0;
const BOTTOM: f64 = 26.0;
/// Told apart with the common kinds of colour blindness too (Paul Tol's muted scheme).
pub(super) const COLOURS: [&str; 9] =
    ["#332288", "#88ccee", "#44aa99", "#117733", "#999933", "#ddcc77", "#cc6677", "#882255", "#aa4499"];
const TIME_STEPS_S: [f64; 12] =
    [1.0, 2.0, 5.0, 15.0, 30.0, 60.0, 120.0, 300.0, 900.0, 1800.0, 3600.0, 10_800.0];

pub(super) struct Chart {
    height: f64,
    x_end: f64,
    y: (f64, f64),
    y_step: f64,
}

/// The least of 1, 2 or 5 times a power of ten that is at least `size`.
pub(super) fn round_step(size: f64) -> f64 {
    let power = 10f64.powf(size.log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power).find(|&step| step >= size).unwrap_or(10.0 * power)
}

/// The decimal places that show each multiple of a round `step`.
pub(super) fn decimals_of(step: f64) -> usize {
    (-step.log10()).ceil().max(0.0) as usize
}

impl Chart {
    /// Its vertical axis covers `values`, and spans at least `least_span`.
    pub(super) fn new(
        height: f64,
        x_end: f64,
        values: impl IntoIterator<Item = f64>,
        least_span: f64,
    ) -> Self {
        let (low, high) = extent(values.into_iter().filter(|value| value.is_finite())).unwrap_or_default();
        let pad = (least_span - (high - low)).max(0.0) / 2.0;
        let (low, high) = if low == 0.0 { (low, high + 2.0 * pad) } else { (low - pad, high + pad) };
        let y_step = round_step((high - low) / 6.0);
        Self {
            height,
            x_end: x_end.max(1e-9),
            y: ((low / y_step + 1e-6).floor() * y_step, (high / y_step - 1e-6).ceil() * y_step),
            y_step,
        }
    }

    pub(super) fn x(&self, value: f64) -> f64 {
        (10.0 * (LEFT + (WIDTH - LEFT - RIGHT) * value / self.x_end)).round() / 10.0
    }

    pub(super) fn y(&self, value: f64) -> f64 {
        (10.0 * (TOP + (self.height - TOP - BOTTOM) * (self.y.1 - value) / (self.y.1 - self.y.0))).round()
            / 10.0
    }

    fn path(&self, points: impl Iterator<Item = (f64, f64)>) -> String {
        let mut path = String::new();
        for (x, y) in points {
            let _ = write!(path, "{}{},{}", if path.is_empty() { "M" } else { " " }, self.x(x), self.y(y));
        }
        path
    }

    pub(super) fn line(&self, xs: &[f64], ys: &[f64], colour: &str) -> Markup {
        html! { path.line stroke=(colour) d=(self.path(xs.iter().copied().zip(ys.iter().copied()))) {} }
    }

    /// Fills between the lower and the upper value, with gaps where there are none.
    pub(super) fn band(&self, xs: &[f64], spans: &[Option<(f64, f64)>], colour: &str, class: &str) -> Markup {
        let points: Vec<_> = xs.iter().zip(spans).map(|(&x, span)| span.map(|span| (x, span))).collect();
        let outline = |run: &[Option<(f64, (f64, f64))>]| {
            let (lower, upper) = (
                run.iter().flatten().map(|&(x, span)| (x, span.0)),
                run.iter().flatten().map(|&(x, span)| (x, span.1)),
            );
            self.path(upper.chain(lower.rev())) + "Z"
        };
        let path: String = points.split(Option::is_none).filter(|run| !run.is_empty()).map(outline).collect();
        html! { path class=(class) fill=(colour) stroke=(colour) d=(path) {} }
    }

    /// A bar up from zero, with a text for the pointer.
    pub(super) fn bar(&self, (from, to): (f64, f64), value: f64, colour: &str, title: &str) -> Markup {
        let (left, top) = (self.x(from), self.y(value).min(self.y(0.0) - 1.0));
        let size = |length: f64| format!("{length:.1}");
        html! { rect x=(left) y=(top) width=(size((self.x(to) - left).max(1.0))) height=(size(self.y(0.0) - top)) fill=(colour) { title { (title) } } }
    }

    pub(super) fn limit(&self, value: f64, label: &str) -> Markup {
        html! {
            line.limit x1=(LEFT) x2=(WIDTH - RIGHT) y1=(self.y(value)) y2=(self.y(value)) {}
            text.limit x=(WIDTH - RIGHT) y=(self.y(value) - 5.0) text-anchor="end" { (label) }
        }
    }

    /// Round times since the start of the run.
    pub(super) fn time_ticks(&self) -> Vec<(f64, String)> {
        let wanted = self.x_end / 10.0;
        let usual = TIME_STEPS_S.into_iter().find(|&step| step >= wanted && wanted > 0.5);
        let step = usual.unwrap_or_else(|| {
            if wanted < 1.0 { round_step(wanted) } else { (wanted / 21_600.0).ceil() * 21_600.0 }
        });
        let (size, unit) =
            [(3600.0, "h"), (60.0, "min")].into_iter().find(|(size, _)| step >= *size).unwrap_or((1.0, "s"));
        let label = |time: f64| format!("{} {unit}", crate::input::show_number(time / size));
        (0..)
            .map(|tick| f64::from(tick) * step)
            .take_while(|&time| time <= self.x_end * 1.000_001)
            .map(|time| (time, label(time)))
            .collect()
    }

    pub(super) fn figure(
        &self,
        title: &str,
        unit: &str,
        ticks: &[(f64, String)],
        marks: &Markup,
        legend: &[(String, &str)],
    ) -> Markup {
        let decimals = decimals_of(self.y_step);
        let (unit_x, anchor) =
            if unit.chars().count() > MOST_MARGIN_CHARS { (0.0, "start") } else { (LEFT - 8.0, "end") };
        let levels = (0..20)
            .map(|tick| self.y.0 + f64::from(tick) * self.y_step)
            .take_while(|&level| level < self.y.1 + self.y_step / 2.0);
        html! {
            figure {
                figcaption { (title) }
                svg viewBox={ "0 0 " (WIDTH) " " (self.height) } role="img" aria-label=(title) {
                    text x=(unit_x) y="11" text-anchor=(anchor) { (unit) }
                    @for level in levels {
                        line.grid x1=(LEFT) x2=(WIDTH - RIGHT) y1=(self.y(level)) y2=(self.y(level)) {}
                        text x=(LEFT - 8.0) y=(self.y(level) + 4.0) text-anchor="end" { (grouped(level, decimals)) }
                    }
                    @for (place, label) in ticks {
                        text x=(self.x(*place)) y=(self.height - 6.0) text-anchor="middle" { (label) }
                    }
                    (marks)
                }
                ul.legend { @for (name, colour) in legend { li { i style={ "background:" (colour) } {} (name) } } }
            }
        }
    }
}
