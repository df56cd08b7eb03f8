//! An OpenADR 3 client: it asks for a program's events before each plan, and keeps the last that it got.

mod events;

use std::time::{Duration, Instant};

use gridloop_ems::GridEvents;
use jiff::Timestamp;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::http::{Response, StatusCode};
use ureq::{Agent, Body};

use crate::scenario::utility_events::OpenAdr;
use events::Clock;

const SECRET_VARIABLE: &str = "GRIDLOOP_OPENADR_SECRET";
/// The most that the standard lets a page have.
const PAGE: usize = 50;
const MOST_EVENTS: usize = 5000;
const MOST_PAGE_BYTES: u64 = 8 << 20;

pub(super) struct Client {
    spec: OpenAdr,
    agent: Agent,
    clock: Clock,
    token: Option<String>,
    /// As the server last listed them, each with the time of the run at which it was first seen.
    events: Vec<(Value, Duration)>,
    /// What is wrong at present, so that each thing is said once.
    troubles: Vec<String>,
}

#[derive(Deserialize)]
struct Grant {
    access_token: String,
}

fn read<T: DeserializeOwned>(mut response: Response<Body>) -> Result<T, String> {
    if !response.status().is_success() {
        return Err(format!("it answers {}", response.status()));
    }
    let body = response
        .body_mut()
        .with_config()
        .limit(MOST_PAGE_BYTES)
        .read_to_vec()
        .map_err(|error| error.to_string())?;
    // The parser's own words could quote a token.
    serde_json::from_slice(&body).map_err(|_| "its answer is not what OpenADR 3 has there".to_owned())
}

impl Client {
    /// The run begins at `start` on the profiles' clock.
    pub(super) fn new(spec: &OpenAdr, start: Duration) -> Self {
        // A redirection or a proxy would take the secret somewhere that the scenario does not name.
        let config = Agent::config_builder().http_status_as_error(false).max_redirects(0).proxy(None);
        Self {
            agent: config.timeout_global(Some(spec.timeout)).build().into(),
            clock: Clock { begins: spec.begins.unwrap_or_else(Timestamp::now), start },
            spec: spec.clone(),
            token: None,
            events: Vec::new(),
            troubles: Vec::new(),
        }
    }

    /// The events from `now` to `until`, in time of the run, and what there is to tell the operator.
    pub(super) fn poll(&mut self, now: Duration, until: Duration) -> (GridEvents, Vec<String>) {
        let (mut news, mut troubles) = (Vec::new(), Vec::new());
        match self.list() {
            Ok(listed) => {
                let before = std::mem::take(&mut self.events);
                for event in listed {
                    let known = before.iter().find(|(other, _)| *other == event);
                    news.extend(
                        known.is_none().then(|| format!("the event {} is announced", events::name(&event))),
                    );
                    self.events.push((event, known.map_or(now, |known| known.1)));
                }
                let is_gone = |event: &Value| self.events.iter().all(|(other, _)| other["id"] != event["id"]);
                news.extend(
                    before
                        .iter()
                        .filter(|own| is_gone(&own.0))
                        .map(|own| format!("the event {} is withdrawn", events::name(&own.0))),
                );
            }
            Err(reason) => troubles
                .push(format!("{} has failed ({reason}); known events hold until they end", self.spec.url)),
        }
        let (events, ignored) = self.clock.translate(&self.events, now..until);
        troubles.extend(ignored);
        news.extend(troubles.iter().filter(|trouble| !self.troubles.contains(trouble)).cloned());
        self.troubles = troubles;
        (events, news.into_iter().map(|text| format!("OpenADR: {text}")).collect())
    }

    /// All of them or none, since a missing event counts as cancelled.
    fn list(&mut self) -> Result<Vec<Value>, String> {
        let (mut all, began) = (Vec::new(), Instant::now());
        loop {
            let page: Vec<Value> = self.page(all.len())?;
            let is_last = page.len() < PAGE;
            all.extend(page);
            if is_last {
                return Ok(all);
            } else if all.len() >= MOST_EVENTS || began.elapsed() > self.spec.timeout {
                return Err(format!("its list has not ended after {} events", all.len()));
            }
        }
    }

    /// A token that has expired is renewed once.
    fn page(&mut self, skip: usize) -> Result<Vec<Value>, String> {
        let had_token = self.token.is_some();
        let mut request = self
            .agent
            .get(format!("{}/events", self.spec.url))
            .query("skip", skip.to_string())
            .query("limit", PAGE.to_string());
        if let Some(program) = &self.spec.program {
            request = request.query("programID", program);
        }
        if let Some(token) = self.token()? {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let response = request.call().map_err(|error| error.to_string())?;
        if [StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN].contains(&response.status())
            && self.token.take().is_some()
            && had_token
        {
            return self.page(skip);
        }
        read(response)
    }

    fn token(&mut self) -> Result<Option<&str>, String> {
        if let Some((id, url)) = self.spec.client.as_ref().filter(|_| self.token.is_none()) {
            let secret = std::env::var(SECRET_VARIABLE)
                .map_err(|_| format!("the variable {SECRET_VARIABLE} is not set"))?;
            let form = [("grant_type", "client_credentials"), ("client_id", id), ("client_secret", &secret)];
            let grant = self
                .agent
                .post(url)
                .send_form(form)
                .map_err(|error| error.to_string())
                .and_then(read::<Grant>);
            self.token = Some(grant.map_err(|reason| format!("no token: {reason}"))?.access_token);
        }
        Ok(self.token.as_deref())
    }
}
