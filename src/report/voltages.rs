//! How far each bus's voltage went in a run.

use gridloop_models::Microgrid;

use super::extent;
use super::history::History;
use super::plots::LIVE_PU;
use crate::graph::{DC_MARGIN, USUAL_PU};

fn range(history: &History, bus: &str, quantities: &[&str], live: f64) -> Option<(f64, f64)> {
    let signals: Vec<_> = quantities.iter().map(|quantity| history.of(bus, quantity)).collect();
    extent(history.envelope(&signals, live).into_iter().flatten().flat_map(|(low, high)| [low, high]))
}

/// For each AC and then each DC bus: the range of its voltage in words, and whether that left its band.
pub(super) fn ranges(grid: &Microgrid, history: &History) -> Vec<(String, bool)> {
    let ac = grid.buses.iter().map(|bus| {
        let voltage = range(history, &bus.name, &["va_pu", "vb_pu", "vc_pu"], LIVE_PU).map(|(low, high)| {
            (format!("{low:.3}\u{2013}{high:.3} pu"), low < USUAL_PU.0 || high > USUAL_PU.1)
        });
        voltage.unwrap_or(("dead".to_owned(), false))
    });
    let dc = grid.dc.buses.iter().map(|bus| {
        let poles = [("pos_v", bus.bands_v[0]), ("neg_v", bus.bands_v[2])].into_iter().filter_map(
            |(quantity, band)| {
                let ((low, high), band) =
                    range(history, &bus.name, &[quantity], f64::NEG_INFINITY).zip(band)?;
                let is_outside = (band.0 - low).max(high - band.1) > DC_MARGIN * bus.pole_v;
                Some(if band.0 > 0.0 { (low, high, is_outside) } else { (-high, -low, is_outside) })
            },
        );
        let voltage = poles
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2 || b.2))
            .map(|(low, high, is_outside)| (format!("{:.0}\u{2013}{high:.0} V", low.max(0.0)), is_outside));
        voltage.unwrap_or_default()
    });
    ac.chain(dc).collect()
}
