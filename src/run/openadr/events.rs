//! OpenADR's events as prices and limits on the profiles' clock.

use std::ops::Range;
use std::time::Duration;

use gridloop_ems::{GridEvents, Limit};
use gridloop_models::{DAY, seconds};
use jiff::{Span, Timestamp};
use serde::Deserialize;
use serde_json::Value;

use crate::input::excerpt;

const DAY_S: f64 = DAY.as_secs() as f64;
/// A start in this year means at once.
const AT_ONCE: &str = "0001-01-01";
/// More than this is for ever, as far as a run goes.
const LATEST_S: f64 = 100.0 * 365.0 * DAY_S;
const MOST_INTERVALS: usize = 20_000;
/// No price or limit is larger.
const LARGEST: f64 = 1e12;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Event {
    /// Its intervals repeat, or are cut off, to last this long.
    duration: Option<String>,
    payload_descriptors: Option<Vec<Descriptor>>,
    interval_period: Option<Period>,
    intervals: Option<Vec<Interval>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Descriptor {
    payload_type: String,
    units: Option<String>,
}

#[derive(Deserialize)]
struct Period {
    start: Option<String>,
    duration: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Interval {
    interval_period: Option<Period>,
    payloads: Vec<Payload>,
}

#[derive(Deserialize)]
struct Payload {
    #[serde(rename = "type")]
    kind: String,
    values: Vec<Value>,
}

/// Where a run stands among dates: t = 0 is `begins`, and `start` on the profiles' clock.
pub(super) struct Clock {
    pub(super) begins: Timestamp,
    pub(super) start: Duration,
}

pub(super) fn name(event: &Value) -> String {
    let given = event["eventName"].as_str().or(event["id"].as_str()).unwrap_or_default();
    format!("{:?}", excerpt(given))
}

/// A month counts as 30 days and a year as 365.
fn duration_s(text: &str) -> Result<f64, String> {
    let span = text
        .parse::<Span>()
        .ok()
        .filter(|span| !span.is_negative())
        .ok_or("a duration of it is not of ISO 8601")?;
    let days =
        365 * i32::from(span.get_years()) + 30 * span.get_months() + 7 * span.get_weeks() + span.get_days();
    let rest_s = 3600 * i64::from(span.get_hours()) + 60 * span.get_minutes() + span.get_seconds();
    Ok(DAY_S * f64::from(days) + rest_s as f64 + span.get_milliseconds() as f64 / 1000.0)
}

impl Clock {
    /// What holds within `span` of the run, and why any event is left out. The lower `priority` comes first.
    pub(super) fn translate(
        &self,
        listed: &[(Value, Duration)],
        span: Range<Duration>,
    ) -> (GridEvents, Vec<String>) {
        let mut ordered: Vec<_> = listed.iter().collect();
        ordered.sort_by_key(|(event, _)| event["priority"].as_u64().unwrap_or(u64::MAX));
        let (mut all, mut ignored) = (GridEvents::default(), Vec::new());
        for (event, seen_at) in ordered {
            let read =
                Event::deserialize(event).map_err(|_| "it does not have the form of an event".to_owned());
            match read.and_then(|read| {
                self.expand(&read, seconds(*seen_at), seconds(span.start)..seconds(span.end))
            }) {
                Ok(own) => {
                    all.prices.extend(own.prices);
                    all.limits.extend(own.limits);
                }
                Err(reason) => ignored.push(format!("the event {} is ignored: {reason}", name(event))),
            }
        }
        (all, ignored)
    }

    /// Each interval's times in seconds of the run. One without a start of its own follows the last.
    fn times(&self, event: &Event, seen_at_s: f64) -> Result<Vec<Range<f64>>, String> {
        let start_s = |period: Option<&Period>| match period.and_then(|period| period.start.as_deref()) {
            None => Ok(None),
            Some(text) if text.starts_with(AT_ONCE) => Ok(Some(seen_at_s)),
            Some(text) => text
                .parse::<Timestamp>()
                .map(|time| Some(time.duration_since(self.begins).as_secs_f64()))
                .map_err(|_| "a start of it is not of RFC 3339"),
        };
        let mut next_s = start_s(event.interval_period.as_ref())?;
        let times = event.intervals.iter().flatten().map(|interval| {
            let from_s = start_s(interval.interval_period.as_ref())?.or(next_s).ok_or("it has no start")?;
            let length = [&interval.interval_period, &event.interval_period]
                .into_iter()
                .find_map(|period| period.as_ref()?.duration.as_deref());
            let to_s = from_s + duration_s(length.ok_or("an interval of it has no duration")?)?;
            next_s = Some(to_s);
            Ok(from_s..to_s)
        });
        times.collect()
    }

    fn expand(&self, event: &Event, seen_at_s: f64, span: Range<f64>) -> Result<GridEvents, String> {
        let (times, mut own) = (self.times(event, seen_at_s)?, GridEvents::default());
        let first_s = times.iter().map(|time| time.start).fold(f64::INFINITY, f64::min);
        let round_s = times.iter().map(|time| time.end).fold(first_s, f64::max) - first_s;
        if times.is_empty() || round_s <= 0.0 {
            return Ok(own);
        }
        let ends_s = first_s + event.duration.as_deref().map_or(Ok(round_s), duration_s)?;
        let rounds =
            (((span.start - first_s) / round_s).max(0.0) as u64..).map(|round| round as f64 * round_s);
        let rounds = rounds.take_while(|shift_s| first_s + shift_s < ends_s.min(span.end));
        let all = rounds.flat_map(|shift_s| {
            times
                .iter()
                .zip(event.intervals.iter().flatten())
                .map(move |(time, interval)| (time.start + shift_s..time.end + shift_s, interval))
        });
        for (count, (time, interval)) in all.enumerate() {
            if count == MOST_INTERVALS {
                return Err(format!("it has over {MOST_INTERVALS} intervals within the horizon"));
            }
            for payload in &interval.payloads {
                // Several values share their interval equally.
                let edge_s = |index: usize| {
                    (time.start + (time.end - time.start) * index as f64 / payload.values.len() as f64)
                        .min(ends_s)
                };
                let on_clock =
                    |time_s: f64| self.start + Duration::from_secs_f64(time_s.clamp(0.0, LATEST_S));
                for (index, value) in payload
                    .values
                    .iter()
                    .enumerate()
                    .filter(|(index, _)| edge_s(index + 1) > span.start.max(edge_s(*index)))
                {
                    add(
                        &mut own,
                        event,
                        &payload.kind,
                        value,
                        on_clock(edge_s(index))..on_clock(edge_s(index + 1)),
                    )?;
                }
            }
        }
        Ok(own)
    }
}

/// Other kinds of payload are not for an EMS, and are passed over.
fn add(
    own: &mut GridEvents,
    event: &Event,
    kind: &str,
    value: &Value,
    time: Range<Duration>,
) -> Result<(), String> {
    let (units, least) = match kind {
        "PRICE" => ("KWH", -LARGEST),
        "IMPORT_CAPACITY_LIMIT" | "EXPORT_CAPACITY_LIMIT" => ("KW", 0.0),
        _ => return Ok(()),
    };
    let described = event.payload_descriptors.iter().flatten().find(|own| own.payload_type == kind);
    if described.and_then(|own| own.units.as_deref()).is_some_and(|given| !given.eq_ignore_ascii_case(units))
    {
        return Err(format!("its {kind} is in other units than {units}"));
    }
    let value = value
        .as_f64()
        .filter(|value| (least..=LARGEST).contains(value))
        .ok_or(format!("a {kind} of it is no number in range"))?;
    match kind {
        "PRICE" => own.prices.push((time, value)),
        "IMPORT_CAPACITY_LIMIT" => own.limits.push((time, Limit { import_kw: value, ..Limit::NONE })),
        _ => own.limits.push((time, Limit { export_kw: value, ..Limit::NONE })),
    }
    Ok(())
}
