//! A recording, thinned to what a chart can show. Each span keeps its extremes, so no spike is lost.

use std::collections::HashMap;
use std::path::Path;

use gridloop_models::seconds;
use serde_json::Value;

use super::{extent, number};
use crate::recording::{Item, Reader, Sample, Topic};

pub(super) const SPANS: usize = 480;
const DRAWN: &str = "p_kw served_kw unserved_kw soc_pct level_nm3 f_hz va_pu vb_pu vc_pu closed room_degc \
    pos_v neutral_v neg_v neutral_a pos_price_per_kwh neg_price_per_kwh full_price_per_kwh \
    ambient_degc conductor_degc hot_spot_degc s_kva rating_kva set_degc made";

/// The least and the most in each span of time that has any.
pub(super) type Spans = Vec<Option<(f64, f64)>>;

pub(super) struct History {
    pub(super) end_s: f64,
    /// The mean time of each span.
    pub(super) times: Vec<f64>,
    /// The cycle with the longest latency in each span that has one.
    pub(super) cycles: Vec<Value>,
    columns: HashMap<String, Vec<Sample>>,
}

impl History {
    pub(super) fn read(path: &Path, end_s: f64) -> Result<Self, String> {
        let mut reader = Reader::open(path)?;
        let is_drawn = |(_, name): &(usize, &String)| {
            name.split_once('.').is_some_and(|(_, quantity)| DRAWN.split(' ').any(|drawn| drawn == quantity))
        };
        let mut columns: Vec<_> = reader
            .names()
            .iter()
            .enumerate()
            .filter(is_drawn)
            .map(|(index, name)| (index, name.clone(), Vec::new()))
            .collect();
        let span_of = |t_s: f64| ((t_s / end_s * SPANS as f64) as usize).min(SPANS);
        let (mut times, mut cycles, mut open) = (Vec::<f64>::new(), Vec::<Value>::new(), (usize::MAX, 0.0));
        while let Some(item) = reader.next_item(true, Some(Topic::Cycles)) {
            match item {
                Item::Frame(time) => {
                    let t_s = seconds(time);
                    if open.0 != span_of(t_s) {
                        open = (span_of(t_s), 0.0);
                        times.push(t_s);
                        columns.iter_mut().for_each(|(index, _, samples)| {
                            samples.push(Sample::of(reader.values()[*index]))
                        });
                    }
                    let last = times.len() - 1;
                    open.1 += 1.0;
                    times[last] += (t_s - times[last]) / open.1;
                    columns
                        .iter_mut()
                        .for_each(|(index, _, samples)| samples[last].add(reader.values()[*index], open.1));
                }
                Item::Note(bytes) => {
                    let cycle: Value = serde_json::from_slice(&bytes).unwrap_or_default();
                    let latency = |cycle: &Value| cycle["latency_s"].as_f64().unwrap_or(f64::INFINITY);
                    match cycles
                        .last_mut()
                        .filter(|last| span_of(number(&last["t_s"])) == span_of(number(&cycle["t_s"])))
                    {
                        Some(last) if latency(&cycle) > latency(last) => *last = cycle,
                        Some(_) => {}
                        None => cycles.push(cycle),
                    }
                }
            }
        }
        Ok(Self {
            end_s,
            times,
            cycles,
            columns: columns.into_iter().map(|(_, name, samples)| (name, samples)).collect(),
        })
    }

    /// Empty if there is no such signal.
    pub(super) fn of(&self, element: &str, quantity: &str) -> &[Sample] {
        self.columns.get(&format!("{element}.{quantity}")).map_or(&[], Vec::as_slice)
    }

    pub(super) fn means(&self, element: &str, quantity: &str) -> Vec<f64> {
        self.of(element, quantity).iter().map(|sample| sample.mean).collect()
    }

    /// The least and the most of some signals in each span, leaving out those below `live`.
    pub(super) fn envelope(&self, signals: &[&[Sample]], live: f64) -> Spans {
        let at = |span: usize| {
            let extremes = signals
                .iter()
                .filter_map(|samples| samples.get(span))
                .flat_map(|sample| [sample.min, sample.max]);
            extent(extremes.filter(|&value| value > live))
        };
        (0..self.times.len()).map(at).collect()
    }
}
