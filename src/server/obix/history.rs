//! A signal's recording as an oBIX history. A run has no date, so it begins at 1970-01-01T00:00:00Z.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};

use super::{Point, address, child, parse, val};
use crate::server::history::{History, Range, USUAL_POINTS, gather};
use crate::server::{Refusal, Room};

pub(super) fn stamp(t_s: f64) -> Timestamp {
    let since = SignedDuration::try_from_secs_f64(t_s).ok();
    since.and_then(|since| Timestamp::from_duration(since).ok()).unwrap_or(Timestamp::MAX)
}

pub(super) fn object(room: &Room, point: &Point) -> Markup {
    let (own, every) = (address(&[&point.device, &point.quantity, "history"]), room.site.record_every);
    let last_row = room.board().frame().time.as_nanos() / every.as_nanos();
    html! {
        obj href=(own) is="obix:History" {
            int name="count" val=(last_row + 1) {}
            abstime name="start" val=(stamp(0.0)) {}
            abstime name="end" val=(stamp(every.mul_f64(last_row as f64).as_secs_f64())) {}
            op name="query" href={ (own) "query/" } "in"="obix:HistoryFilter" out="obix:HistoryQueryOut" {}
        }
    }
}

pub(super) async fn query(room: &Arc<Room>, point: &Point, body: &[u8]) -> Result<Markup, Refusal> {
    let (from_s, to_s, limit) = filter(if body.is_empty() { b"<obj/>" } else { body })?;
    // One row more than is wanted, since the first may come after `from_s`. None is then a mean of several.
    let last_s = from_s + room.site.record_every.as_secs_f64() * limit as f64;
    let to_s = Some(to_s.unwrap_or(last_s).min(last_s));
    let range = Range { signals: None, from_s: Some(from_s), to_s, points: Some(limit + 1) };
    let render = move |history: History| {
        let times = &history.t_s[..limit.min(history.t_s.len())];
        Ok(html! {
            obj is="obix:HistoryQueryOut" {
                int name="count" val=(times.len()) {}
                @for (name, time) in [("start", times.first()), ("end", times.last())] {
                    abstime name=(name) val=[time.copied().map(stamp)] null=(time.is_none()) {}
                }
                list name="data" of="obix:HistoryRecord" {
                    @for (time, value) in times.iter().zip(history.values.values().flatten()) {
                        obj {
                            abstime name="timestamp" val=(stamp(*time)) {}
                            real name="value" val=[value.is_finite().then_some(value)] null=(!value.is_finite()) {}
                        }
                    }
                }
            }
        })
    };
    gather(room.clone(), vec![point.index], range, false, render).await
}

/// The start and the end in seconds, and the most records.
fn filter(body: &[u8]) -> Result<(f64, Option<f64>, usize), Refusal> {
    let document = parse(body)?;
    let given = |name| child(document.root_element(), name).and_then(val);
    let time = |name| {
        let seconds =
            |text: &str| text.parse().map(|time: Timestamp| time.as_duration().as_secs_f64().max(0.0));
        let refusal = |_| Refusal::Invalid(format!("`{name}` must be a time such as 1970-01-01T00:05:00Z"));
        given(name).map(seconds).transpose().map_err(refusal)
    };
    let limit = given("limit").map_or(Ok(USUAL_POINTS), str::parse);
    let limit = limit.map_err(|_| Refusal::Invalid("`limit` must be a whole number from 0".to_owned()))?;
    Ok((time("start")?.unwrap_or(0.0), time("end")?, limit.min(USUAL_POINTS)))
}
