//! What the engine does for its operators, between two steps.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use gridloop_models::SignalId;
use gridloop_models::signals::Role;
use serde_json::json;

use super::Engine;
use crate::input::show_duration;
use crate::recording::Kind;
use crate::run::Pace;
use crate::run::desk::{
    Board, DISTURBANCES, Done, Fault, FaultKind, MANUAL, Order, Phase, Reply, Status, Ticket,
};
use crate::scenario::whole_steps;

const REPORT_EVERY: Duration = Duration::from_millis(250);
/// An order that the plant comes to later than this may no longer be meant.
const ORDERS_KEEP: Duration = Duration::from_secs(60);

pub(super) struct Operators {
    pub(super) board: Arc<Board>,
    orders: Receiver<Ticket>,
    /// The pace that holds while the run is not paused.
    pace: Pace,
    is_paused: bool,
    /// The time that a paused plant steps on to, and who waits for that.
    stepping: Option<(Duration, Reply)>,
    /// When the first of the injected faults is over.
    next_clearing: Option<Duration>,
    reported_at: Option<Instant>,
    /// Whether the board has the plant's present values.
    pub(super) is_shown: bool,
}

impl Operators {
    pub(super) fn new(board: Arc<Board>, orders: Receiver<Ticket>, pace: Pace, is_paused: bool) -> Self {
        Self {
            board,
            orders,
            pace,
            is_paused,
            stepping: None,
            next_clearing: None,
            reported_at: None,
            is_shown: false,
        }
    }

    fn phase(&self) -> Phase {
        if self.is_paused && self.stepping.is_none() { Phase::Paused } else { Phase::Running }
    }

    /// Orders that are still waiting are refused.
    pub(super) fn end(mut self, time: Duration, status: Status) {
        self.board.report(Status { phase: Phase::Ended, pace: self.pace, ..status });
        self.end_stepping(time);
    }

    /// Tells whoever asked for steps that they are over.
    fn end_stepping(&mut self, time: Duration) {
        if let Some((_, reply)) = self.stepping.take() {
            let _ = reply.send(Ok(Done { time, safe_state: None }));
        }
    }
}

impl Engine<'_> {
    /// Carries out the orders that have come, and says whether the plant is to step on.
    pub(super) fn attend(&mut self) -> Phase {
        let Some(mut operators) = self.operators.take() else { return Phase::Running };
        let now = self.plant.now();
        if let Some((_, reply)) = operators.stepping.take_if(|(until, _)| now >= *until) {
            self.report(&mut operators);
            let _ = reply.send(Ok(Done { time: now, safe_state: None }));
        }
        if operators.next_clearing.is_some_and(|at| at <= now) {
            self.clear_faults_that_are_over(&mut operators);
        }
        while !self.judge.has_quit
            && let Ok(ticket) = operators.orders.try_recv()
        {
            self.serve(ticket, &mut operators);
        }
        if operators.reported_at.is_none_or(|at| at.elapsed() >= REPORT_EVERY) {
            self.report(&mut operators);
        }
        let phase = if self.judge.has_quit { Phase::Ended } else { operators.phase() };
        self.operators = Some(operators);
        phase
    }

    fn report(&mut self, operators: &mut Operators) {
        let (now, values) = (self.plant.now(), self.plant.signals().values());
        if operators.phase() == Phase::Paused {
            self.taping.send(now, &mut self.journal.recorder);
            if !std::mem::replace(&mut operators.is_shown, true) {
                operators.board.show(now, values);
            }
        }
        // A controller or an event may have reset a trip.
        let signals = self.plant.signals();
        let stands = |device: &str, command| signals.find(device, command).is_some_and(|id| signals.flag(id));
        operators
            .board
            .roster()
            .faults
            .retain(|device, fault| fault.kind.command().is_none_or(|command| stands(device, command)));
        operators.board.report(Status { phase: operators.phase(), pace: operators.pace, ..self.status() });
        operators.reported_at = Some(Instant::now());
    }

    pub(super) fn status(&self) -> Status {
        let ems = self.control.as_ref().map(|control| control.standing());
        let ems = ems.or_else(|| self.external.as_ref().map(|external| external.standing()));
        let totals = self.plant.totals();
        let ((v_min_pu, v_max_pu), (f_min_hz, f_max_hz)) = (totals.v_pu.unzip(), totals.f_hz.unzip());
        let figures = json!({
            "plant": { "v_min_pu": v_min_pu, "v_max_pu": v_max_pu, "f_min_hz": f_min_hz, "f_max_hz": f_max_hz },
            "totals": { "unserved_kwh": totals.unserved_kwh },
            "pacing": { "overruns": self.pacer.overruns },
            "ems": ems,
        });
        Status {
            steps: self.step_time.count(),
            stepping: self.step_time.sum(),
            overruns: self.pacer.overruns,
            ems,
            links: self.links.health(self.plant.now()),
            expectations: self.judge.standing(&figures),
            ..Status::default()
        }
    }

    fn serve(&mut self, Ticket { order, by, given_at, reply }: Ticket, operators: &mut Operators) {
        if reply.is_closed() {
            return;
        }
        let now = self.plant.now();
        let until = match order {
            Order::Step(span) => Some(now + span),
            _ => None,
        };
        let mut done = Done { time: now, safe_state: None };
        let outcome = if given_at.elapsed() > ORDERS_KEEP
            && !matches!(order, Order::Pause | Order::End | Order::Prune)
        {
            Err("the plant was waiting for its controller or a device, and the order has lapsed".to_owned())
        } else {
            self.obey(order, &mut done, operators)
        };
        if let Ok(Some(text)) = &outcome {
            let text = by.map_or_else(|| text.clone(), |by| format!("{text} (by {by})"));
            self.journal.event(now, "operator", text);
        }
        match (outcome, until) {
            (Ok(_), Some(until)) => {
                operators.stepping = Some((until, reply));
                operators.reported_at = None;
            }
            (outcome, _) => {
                self.report(operators);
                let _ = reply.send(outcome.map(|_| done));
            }
        }
    }

    /// Returns the event to record, if anything has changed.
    fn obey(
        &mut self,
        order: Order,
        done: &mut Done,
        operators: &mut Operators,
    ) -> Result<Option<String>, String> {
        let (now, board) = (self.plant.now(), operators.board.clone());
        let text = match order {
            Order::Pause | Order::Step(_) => {
                self.links.check_free_of_wall_time()?;
                operators.end_stepping(now);
                // Steps are taken in lockstep, so that what they show does not depend on the pause.
                self.set_pace(Pace::Max);
                let was_paused = std::mem::replace(&mut operators.is_paused, true);
                return Ok((!was_paused).then(|| "pause".to_owned()));
            }
            Order::Resume if !operators.is_paused => return Ok(None),
            Order::Resume => {
                operators.end_stepping(now);
                operators.is_paused = false;
                self.set_pace(operators.pace);
                "resume".to_owned()
            }
            Order::Pace(pace) if pace == operators.pace => return Ok(None),
            Order::Pace(pace) => {
                self.links.check_free_of_wall_time()?;
                if self.external.is_some() && (pace == Pace::Max) != (operators.pace == Pace::Max) {
                    return Err("the external controller has been told whether this run is in lockstep, so its pace cannot change to or from max".to_owned());
                }
                operators.pace = pace;
                self.set_pace(if operators.is_paused { Pace::Max } else { pace });
                format!("pace {pace}")
            }
            Order::End => {
                self.judge.has_quit = true;
                "end of the run".to_owned()
            }
            Order::Control { device, controller, set } => {
                return self.control(&device, &controller, &set, operators);
            }
            Order::Assign { device, controller } => {
                if board.roster().controller(&device) == controller {
                    return Ok(None);
                }
                let is_held = board.roster().assign(&device, &controller)?;
                self.hold(&device, is_held);
                format!("{device} goes to {controller}")
            }
            Order::Inject { device, kind, lasts } => {
                if let Some(other) = board.roster().faults.get(&device).filter(|other| other.kind != kind) {
                    return Err(format!(
                        "{device} has a fault already ({}); clear that first",
                        other.kind.words()
                    ));
                }
                self.set_fault(&device, kind, true, operators)?;
                let lasts = lasts.map(|lasts| whole_steps(lasts, self.scenario.step));
                let until = lasts.map(|lasts| now + lasts);
                board.roster().faults.insert(device.clone(), Fault { kind, until });
                operators.next_clearing = operators.next_clearing.into_iter().chain(until).min();
                let span = lasts.map_or(String::new(), |lasts| format!(" for {}", show_duration(lasts)));
                format!("{} of {device}{span}", kind.words())
            }
            Order::Clear { device } => return self.clear_fault(&device, operators).map(Some),
            Order::Bind(wired) => {
                let pace = (!operators.is_paused).then_some(operators.pace);
                self.links.bind(*wired, self.scenario, pace, now, self.plant.signals_mut())?
            }
            Order::Unbind { device } => {
                done.safe_state = Some(self.links.unbind(&device, self.plant.signals_mut())?);
                board
                    .roster()
                    .faults
                    .retain(|name, fault| *name != device || fault.kind != FaultKind::Unplug);
                format!("{device} leaves its link")
            }
            Order::Prune => {
                self.links.prune(now, &mut self.journal);
                return Ok(None);
            }
        };
        Ok(Some(text))
    }

    /// Everything that behaves otherwise in lockstep.
    pub(super) fn set_pace(&mut self, pace: Pace) {
        self.pacer.set_pace(pace, self.plant.now());
        self.control.iter_mut().for_each(|control| control.pace = pace);
        self.external.iter_mut().for_each(|external| external.forgive_wait());
        self.links.set_pace(pace);
        self.journal.recorder.waits = pace == Pace::Max;
    }

    fn control(
        &mut self,
        device: &str,
        controller: &str,
        set: &[(SignalId, f64)],
        operators: &mut Operators,
    ) -> Result<Option<String>, String> {
        let name = |id: SignalId| self.plant.signals().rows()[id.index()].name.as_str();
        let is_disturbance =
            |id: SignalId| DISTURBANCES.contains(&self.plant.signals().rows()[id.index()].quantity());
        if !set.iter().all(|&(id, _)| is_disturbance(id)) {
            operators.board.roster().check(device, controller)?;
        }
        let words: Vec<_> = set.iter().map(|&(id, value)| format!("{} = {value}", name(id))).collect();
        set.iter().for_each(|&(id, value)| self.write(id, value, operators));
        // An algorithm's setpoints are on the tape, and would bury every other event.
        Ok((controller == MANUAL).then(|| words.join(", ")))
    }

    fn write(&mut self, id: SignalId, value: f64, operators: &mut Operators) {
        self.plant.signals_mut().set(id, value);
        self.taping.add(Kind::Operator, id, value);
        operators.board.show(self.plant.now(), self.plant.signals().values());
    }

    fn hold(&mut self, device: &str, is_held: bool) {
        let signals = self.plant.signals_mut();
        for id in signals.ids() {
            let row = &signals.rows()[id.index()];
            if row.role == Role::Command && row.element() == device && signals.held().contains(&id) != is_held
            {
                signals.hold(id, is_held);
                self.taping.add(Kind::Hold, id, is_held.into());
            }
        }
    }

    fn set_fault(
        &mut self,
        device: &str,
        kind: FaultKind,
        is_on: bool,
        operators: &mut Operators,
    ) -> Result<(), String> {
        let Some(command) = kind.command() else { return self.links.unplug(device, is_on) };
        let id = self.plant.signals().find(device, command);
        self.write(
            id.ok_or_else(|| format!("{device} has no command `{command}`"))?,
            is_on.into(),
            operators,
        );
        Ok(())
    }

    /// It also resets a trip that a relay or an event has caused.
    fn clear_fault(&mut self, device: &str, operators: &mut Operators) -> Result<String, String> {
        let signals = self.plant.signals();
        let is_tripped = signals.find(device, "trip").is_some_and(|id| signals.flag(id));
        let injected = operators.board.roster().faults.remove(device).map(|fault| fault.kind);
        let kind = injected
            .or(is_tripped.then_some(FaultKind::Trip))
            .ok_or_else(|| format!("{device} has no fault"))?;
        self.set_fault(device, kind, false, operators)?;
        Ok(format!("{} of {device} is cleared", kind.words()))
    }

    fn clear_faults_that_are_over(&mut self, operators: &mut Operators) {
        let now = self.plant.now();
        let faults = operators.board.roster().faults.clone();
        for (device, _) in faults.iter().filter(|(_, fault)| fault.until.is_some_and(|until| until <= now)) {
            let text = self.clear_fault(device, operators).unwrap_or_else(|reason| reason);
            self.journal.event(now, "operator", text);
        }
        operators.next_clearing =
            faults.values().filter_map(|fault| fault.until).filter(|&until| until > now).min();
    }
}
