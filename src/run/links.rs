//! Units on links: their setpoints go out, and their readings replace the model's in the plant.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use gridloop_hil::{BATTERY, Emulation, Exchange, LinkError, Point, Server, Worker};
use gridloop_models::{SignalId, Signals, seconds};
use serde::Serialize;

use super::Pace;
use super::emulated_battery::EmulatedBattery;
use super::journal::Journal;
use crate::scenario::Scenario;
use crate::scenario::bench::LinkSpec;

/// A link's thread that takes this much longer than its timeout is stuck.
const GRACE: Duration = Duration::from_secs(30);

/// In a paced run an answer that is this late, in wall time, counts as failing before its timeout.
const OVERDUE: Duration = Duration::from_millis(100);

#[derive(Clone, Default, Serialize)]
pub(super) struct LinkSummary {
    pub(super) transport: &'static str,
    pub(super) device: String,
    /// Exchanges that brought readings.
    pub(super) exchanges: u64,
    pub(super) timeouts: u64,
    /// Failures other than timeouts.
    pub(super) errors: u64,
    /// Simulated time without usable readings.
    pub(super) down_s: f64,
}

pub(super) struct Links {
    bindings: Vec<Binding>,
    lockstep: bool,
    step: Duration,
}

impl Links {
    pub(super) fn open(scenario: &Scenario, pace: Pace, signals: &mut Signals) -> Result<Self, String> {
        let specs = scenario.bench.iter().flat_map(|bench| &bench.links);
        let open = |spec: &LinkSpec| {
            Binding::open(spec, scenario, signals).map_err(|error| format!("link {}: {error}", spec.name))
        };
        Ok(Self {
            bindings: specs.map(open).collect::<Result<_, _>>()?,
            lockstep: pace == Pace::Max,
            step: scenario.step,
        })
    }

    /// A line for each link, saying where its device is.
    pub(super) fn addresses(&self) -> impl Iterator<Item = String> {
        self.bindings.iter().map(|binding| {
            format!(
                "link {}: {} is emulated at {}",
                binding.spec.name,
                binding.summary.device,
                binding.server.address()
            )
        })
    }

    /// In lockstep the links talk at the same time, and the plant waits for them all. A paced
    /// plant takes the answers that have come.
    pub(super) fn exchange(
        &mut self,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        for binding in &mut self.bindings {
            binding.collect(Duration::ZERO, now, signals, journal);
            binding.ask_if_due(now, signals);
        }
        for binding in &mut self.bindings {
            if self.lockstep {
                binding.collect(binding.spec.timeout + GRACE, now, signals, journal);
                if binding.idle.is_none() {
                    return Err(format!(
                        "link {} is stuck in the exchange at t = {} s",
                        binding.spec.name,
                        seconds(now)
                    ));
                }
            }
            binding.judge(now, self.step, signals, journal);
        }
        Ok(())
    }

    pub(super) fn summary(self) -> BTreeMap<String, LinkSummary> {
        let entry = |binding: Binding| {
            (binding.spec.name, LinkSummary { down_s: seconds(binding.down_for), ..binding.summary })
        };
        self.bindings.into_iter().map(entry).collect()
    }
}

struct Binding {
    spec: LinkSpec,
    worker: Worker,
    server: Server,
    /// The buffers, unless an exchange is under way.
    idle: Option<Exchange>,
    setpoints: Vec<SignalId>,
    readings: Vec<SignalId>,
    available: SignalId,
    age_s: SignalId,
    due_at: Duration,
    asked: Instant,
    /// The time of the last readings.
    read_at: Duration,
    /// The wait before the next attempt, while the link fails.
    backoff: Option<Duration>,
    is_down: bool,
    down_for: Duration,
    summary: LinkSummary,
}

impl Binding {
    fn open(spec: &LinkSpec, scenario: &Scenario, signals: &mut Signals) -> Result<Self, LinkError> {
        let unit = &scenario.grid.units[spec.device.unit];
        let device = Box::new(EmulatedBattery::new(&spec.device, unit, spec.every));
        let server =
            spec.protocol.serve(Emulation::new(&BATTERY, device, spec.cut.clone(), spec.stale_after))?;
        let worker = Worker::spawn(spec.protocol.connect(server.address(), &BATTERY, spec.timeout)?)?;

        let find = |quantity: &str| {
            signals.find(&unit.name, quantity).expect("a battery has every signal of its profile")
        };
        let find_all = |points: &[Point]| points.iter().map(|point| find(point.name)).collect();
        Ok(Self {
            spec: spec.clone(),
            worker,
            server,
            idle: Some(Exchange::new(&BATTERY)),
            setpoints: find_all(BATTERY.setpoints),
            readings: find_all(BATTERY.readings),
            available: find("available"),
            age_s: signals.declare(&unit.name).output("reading_age_s"),
            due_at: Duration::ZERO,
            asked: Instant::now(),
            read_at: Duration::ZERO,
            backoff: None,
            is_down: false,
            down_for: Duration::ZERO,
            summary: LinkSummary {
                transport: spec.protocol.transport(),
                device: unit.name.clone(),
                ..LinkSummary::default()
            },
        })
    }

    fn ask_if_due(&mut self, now: Duration, signals: &Signals) {
        if let Some(mut exchange) = self.idle.take_if(|_| now >= self.due_at) {
            (exchange.time, self.asked) = (now, Instant::now());
            exchange.setpoints.iter_mut().zip(&self.setpoints).for_each(|(value, &id)| *value = signals[id]);
            self.worker.begin(exchange);
        }
    }

    fn collect(&mut self, patience: Duration, now: Duration, signals: &mut Signals, journal: &mut Journal) {
        let Some(exchange) = self.idle.is_none().then(|| self.worker.finish(patience)).flatten() else {
            return;
        };
        let every = self.spec.every;
        match &exchange.outcome {
            Ok(()) => {
                self.summary.exchanges += 1;
                self.read_at = exchange.time;
                self.readings
                    .iter()
                    .zip(&exchange.readings)
                    .for_each(|(&id, &value)| signals.impose(id, Some(value)));
                if self.backoff.take().is_some() {
                    journal.event(now, "link", format!("{} answers again", self.spec.name));
                }
            }
            Err(error) => {
                *if matches!(error, LinkError::Timeout(_)) {
                    &mut self.summary.timeouts
                } else {
                    &mut self.summary.errors
                } += 1;
                if self.backoff.is_none() {
                    journal.event(now, "link", format!("{}: {error}", self.spec.name));
                }
                // Each attempt on a dead wire costs a timeout of wall time, so they grow rarer.
                self.backoff = Some(self.backoff.map_or(every, |wait| wait * 2).min(self.spec.retry));
            }
        }
        // Exchanges stay on their own grid of times, whatever the failures in between.
        let next = exchange.time + self.backoff.unwrap_or(every);
        self.due_at = Duration::from_nanos_u128(next.as_nanos().next_multiple_of(every.as_nanos()));
        self.idle = Some(exchange);
    }

    /// A failing link's readings are held until they are stale. Then the unit leaves the plant.
    fn judge(&mut self, now: Duration, step: Duration, signals: &mut Signals, journal: &mut Journal) {
        let age = now - self.read_at;
        let is_failing = self.backoff.is_some() || (self.idle.is_none() && self.asked.elapsed() > OVERDUE);
        let is_down = is_failing && (age >= self.spec.stale_after || self.summary.exchanges == 0);
        if is_down && !self.is_down {
            journal.event(
                now,
                "link",
                format!("{} has no fresh readings, so it is taken off the bus", self.summary.device),
            );
        }
        self.is_down = is_down;
        if is_down {
            self.down_for += step;
        }
        signals.impose(self.available, Some(f64::from(!is_down)));
        signals.set(self.age_s, seconds(age));
    }
}
