//! `/metrics`, in Prometheus's text format.

use std::fmt::Write;

use axum::Extension;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use gridloop_models::seconds;

use super::request::require_all;
use super::{Caller, MOST_STREAMS, Refusal, Shared};
use crate::access::Right;
use crate::run::{Health, Phase};

#[derive(Default)]
struct Exposition(String);

fn labels(pairs: &[(&str, &str)]) -> String {
    let quoted = |(key, text): &(&str, &str)| {
        format!("{key}=\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
    };
    format!("{{{}}}", pairs.iter().map(quoted).collect::<Vec<_>>().join(","))
}

impl Exposition {
    /// It is a counter if its name ends in `_total`.
    fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP gridloop_{name} {help}\n# TYPE gridloop_{name} {kind}");
        for (labels, value) in samples {
            let _ = writeln!(self.0, "gridloop_{name}{labels} {value:?}");
        }
    }

    fn one(&mut self, name: &str, help: &str, value: f64) {
        self.family(name, help, [(String::new(), value)]);
    }
}

pub(super) async fn metrics(
    State(room): Shared,
    Extension(grant): Caller,
) -> Result<impl IntoResponse, Refusal> {
    require_all(&grant, Right::Read)?;
    let (frame, status) = (room.board().frame(), room.board().news().status.clone());
    let mut text = Exposition::default();
    text.one("simulated_seconds", "Simulated time since the start of the run.", seconds(frame.time));
    text.one("paused", "Whether the run is paused.", (status.phase == Phase::Paused).into());
    text.one("steps_total", "Plant steps.", status.steps as f64);
    text.one("step_seconds_total", "The wall time of those steps.", status.stepping.as_secs_f64());
    text.one(
        "overruns_total",
        "Steps that did not have their own period of wall time.",
        status.overruns as f64,
    );
    text.one(
        "websocket_clients",
        "Connected clients.",
        (MOST_STREAMS - room.streams.available_permits()) as f64,
    );
    let failed = status.expectations.iter().filter(|verdict| verdict.passed == Some(false)).count();
    text.one("expectations_failed", "Expectations that have failed so far.", failed as f64);
    if let Some(ems) = status.ems {
        text.one("ems_cycles_total", "Controller cycles.", ems.cycles as f64);
        text.one("ems_fallbacks_total", "Cycles without an optimal plan.", ems.fallbacks as f64);
        text.one(
            "ems_deadline_misses_total",
            "Cycles without an answer by their deadline.",
            ems.deadline_misses as f64,
        );
        text.one("ems_deadline_seconds", "That deadline, in simulated time.", ems.deadline_s);
        let latency = ems.last_latency_s.map(|latency_s| (String::new(), latency_s));
        text.family("ems_latency_seconds", "The simulated time that the last answer took.", latency);
    }
    let mut of_links = |name: &str, help: &str, value: fn(&Health) -> f64| {
        let sample =
            |own: &Health| (labels(&[("link", own.link()), ("device", &own.device().name)]), value(own));
        text.family(name, help, status.links.iter().map(sample));
    };
    of_links("device_up", "Whether a device on a link has usable readings.", |own| own.is_up().into());
    of_links("device_reading_age_seconds", "Their age, in simulated time.", |own| seconds(own.age));
    of_links("device_exchanges_total", "Exchanges that brought readings.", |own| own.counts.exchanges as f64);
    of_links("device_timeouts_total", "Exchanges without an answer.", |own| own.counts.timeouts as f64);
    of_links("device_errors_total", "Exchanges that failed otherwise.", |own| own.counts.errors as f64);
    of_links("device_missed_total", "Exchanges that fell due during another.", |own| {
        own.counts.missed as f64
    });
    let signals =
        room.site.table.iter().map(|row| labels(&[("device", row.element()), ("quantity", row.quantity())]));
    text.family(
        "signal",
        "Each signal, in the unit that its quantity ends in.",
        signals.zip(frame.values.iter().copied()),
    );
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text.0))
}
