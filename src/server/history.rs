//! Past values, read from the recording while it is being written.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::{Path, Query, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use gridloop_models::seconds;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::request::patterns;
use super::{Caller, Refusal, Room, Shared, Site};
use crate::access::Right;
use crate::recording::{Flusher, Reader, Sample};
use crate::run::choose_signals;

pub(super) const USUAL_POINTS: usize = 10_000;
/// Signals times points, in one answer.
const MOST_VALUES: usize = 1_000_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Range {
    pub(super) signals: Option<String>,
    pub(super) from_s: Option<f64>,
    pub(super) to_s: Option<f64>,
    pub(super) points: Option<usize>,
}

type Columns<'a> = IndexMap<&'a str, Vec<f64>>;

#[derive(Serialize)]
pub(super) struct History<'a> {
    pub(super) t_s: Vec<f64>,
    pub(super) values: Columns<'a>,
    /// Only if each point is the mean of several rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<Columns<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<Columns<'a>>,
}

pub(super) async fn of_signals(
    State(room): Shared,
    Extension(grant): Caller,
    Query(range): Query<Range>,
) -> Result<Response, Refusal> {
    let chosen = choose_signals(&room.site.table, patterns(range.signals.as_deref()).as_deref(), &grant);
    answer(room, chosen.map_err(Refusal::Unknown)?, range, true).await
}

pub(super) async fn of_device(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
    Query(range): Query<Range>,
) -> Result<Response, Refusal> {
    room.site.device(&name, &grant, Right::Read)?;
    let own = patterns(range.signals.as_deref().or(Some("*"))).into_iter().flatten();
    let own: Vec<_> = own.map(|quantity| format!("{name}.{quantity}")).collect();
    let chosen = choose_signals(&room.site.table, Some(&own), &grant).map_err(Refusal::Unknown)?;
    answer(room, chosen, range, false).await
}

async fn answer(
    room: Arc<Room>,
    chosen: Vec<usize>,
    range: Range,
    has_whole_names: bool,
) -> Result<Response, Refusal> {
    let render = |history: History| serde_json::to_vec(&history).map_err(|error| error.to_string());
    let body = gather(room, chosen, range, has_whole_names, render).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}

/// Reads and renders beside the server's thread.
pub(super) async fn gather<T: Send + 'static>(
    room: Arc<Room>,
    chosen: Vec<usize>,
    range: Range,
    has_whole_names: bool,
    render: impl FnOnce(History) -> Result<T, String> + Send + 'static,
) -> Result<T, Refusal> {
    let time = |key: &str, given: f64| {
        Duration::try_from_secs_f64(given)
            .map_err(|_| Refusal::Invalid(format!("`{key}` must be a finite number from 0")))
    };
    let now = room.board().frame().time;
    let (from, to) = (
        time("from_s", range.from_s.unwrap_or(0.0))?,
        range.to_s.map(|to_s| time("to_s", to_s)).transpose()?,
    );
    if to.is_some_and(|to| to < from) {
        return Err(Refusal::Invalid("`to_s` is before `from_s`".to_owned()));
    }
    let most_points = MOST_VALUES / chosen.len().max(1);
    let points = range.points.unwrap_or(USUAL_POINTS.min(most_points));
    if !(1..=most_points).contains(&points) {
        let signals = chosen.len();
        return Err(Refusal::Invalid(format!(
            "`points` is out of range; allowed for {signals} signals: 1 to {most_points}"
        )));
    }
    let turn = room.reading.clone().acquire_owned().await;
    let work = move || {
        let _turn = turn;
        render(read(&room.site, &chosen, (from, to.unwrap_or(now).min(now)), points, has_whole_names)?)
    };
    let body = tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| Err(error.to_string()));
    body.map_err(|reason| Refusal::Failed(format!("cannot read the recording: {reason}")))
}

fn read<'a>(
    site: &'a Site,
    chosen: &[usize],
    (from, to): (Duration, Duration),
    points: usize,
    has_whole_names: bool,
) -> Result<History<'a>, String> {
    site.flusher.iter().for_each(Flusher::flush);
    let mut reader = Reader::open(&site.recording)?;
    reader.skip_to(from).map_err(|error| error.to_string())?;
    let every = site.record_every.as_nanos();
    let first_row = from.as_nanos().div_ceil(every);
    let rows_in_point = (to.as_nanos() / every + 1).saturating_sub(first_row).div_ceil(points as u128).max(1);

    let (mut times, mut columns) = (Vec::<Sample>::new(), vec![Vec::<Sample>::new(); chosen.len()]);
    let (mut open, mut count) = (None, 0.0);
    while let Some((time, values)) = reader.next_frame().filter(|(time, _)| *time <= to) {
        let Some(row) = (time.as_nanos() / every).checked_sub(first_row) else { continue };
        count = if open.replace(row / rows_in_point) == open { count + 1.0 } else { 1.0 };
        let given = chosen.iter().map(|&index| values[index]).chain([seconds(time)]);
        for (column, value) in columns.iter_mut().chain([&mut times]).zip(given) {
            match column.last_mut().filter(|_| count > 1.0) {
                Some(sample) => sample.add(value, count),
                None => column.push(Sample::of(value)),
            }
        }
    }
    let name = |&index: &usize| {
        if has_whole_names { site.table[index].name.as_str() } else { site.table[index].quantity() }
    };
    let table = |part: fn(&Sample) -> f64| {
        chosen.iter().map(name).zip(columns.iter().map(|column| column.iter().map(part).collect())).collect()
    };
    Ok(History {
        t_s: times.iter().map(|time| time.mean).collect(),
        values: table(|sample| sample.mean),
        min: (rows_in_point > 1).then(|| table(|sample| sample.min)),
        max: (rows_in_point > 1).then(|| table(|sample| sample.max)),
    })
}
