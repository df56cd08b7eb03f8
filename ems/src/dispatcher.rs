//! From plans to commands, with the lower rungs of the fallback ladder.
//!
//! A plan takes an engine to be on the bus from the first moment of its step. So an engine that
//! the plan needs next is started early by its lead time; and if one is needed at once, nothing
//! is taken away until it has arrived.

use std::time::Duration;

use gridloop_models::coupling::CouplingSpec;
use gridloop_models::source::SourceSpec;
use gridloop_models::unit::UnitSpec;
use gridloop_models::{Microgrid, SignalId, Signals};

use crate::dc::DcOrders;
use crate::safe_rule::safe_rule;
use crate::{Plan, PlanStep, Rung, State, UnitPlan};

/// How much longer than its lead time an engine may take to come into step.
const SYNCHRONISING_ALLOWANCE: Duration = Duration::from_secs(60);

/// The commands of one unit.
struct Channel {
    run: Option<SignalId>,
    p_set_kw: Option<SignalId>,
    q_set_kvar: Option<SignalId>,
    v_set_pu: Option<SignalId>,
    online: Option<SignalId>,
    lead_time: Duration,
    /// When to start it ahead of the plan's next step, and with what.
    early_start: Option<(Duration, UnitPlan)>,
}

/// Writes the commands of the plan in force into the signal table.
pub struct Dispatcher {
    grid: Microgrid,
    plant_step: Duration,
    channels: Vec<Channel>,
    shed_pct: Vec<Option<SignalId>>,
    load_kw: Vec<SignalId>,
    dc: DcOrders,
    /// Each one's setpoint, and an appliance's flag for following it.
    demands: Vec<[Option<SignalId>; 2]>,
    /// By branch: the command of its switch, and the request that keeps the supervisor from closing it again.
    switches: Vec<[Option<SignalId>; 2]>,
    /// The branches that the last plan opens, until they have been told.
    opens: Vec<usize>,
    plan: Option<Plan>,
    /// Orders that are not wholly written yet, and the time after which they no longer wait.
    pending: Option<(PlanStep, Duration)>,
}

impl Dispatcher {
    /// Finds the commands of `grid` in `signals`.
    pub fn new(grid: &Microgrid, signals: &Signals, plant_step: Duration) -> Self {
        let channel = |unit: &UnitSpec| Channel {
            run: signals.find(&unit.name, "run"),
            p_set_kw: signals.find(&unit.name, "p_set_kw"),
            q_set_kvar: signals.find(&unit.name, "q_set_kvar"),
            v_set_pu: signals.find(&unit.name, "v_set_pu").filter(|_| !unit.coupling.is_stiff()),
            online: signals.find(&unit.name, "online"),
            lead_time: if let SourceSpec::Engine(engine) = &unit.source {
                engine.lead_time()
            } else {
                Duration::ZERO
            },
            early_start: None,
        };
        Self {
            grid: grid.without_profiles(),
            plant_step,
            channels: grid.units.iter().map(channel).collect(),
            shed_pct: grid.loads.iter().map(|load| signals.find(&load.name, "shed_pct")).collect(),
            load_kw: ["served_kw", "unserved_kw", "losses_kw"]
                .iter()
                .filter_map(|quantity| signals.find("total", quantity))
                .collect(),
            dc: DcOrders::new(grid, signals),
            demands: grid
                .demands
                .iter()
                .map(|demand| {
                    ["p_set_kw", "cap_kw", "set_degc", "scheduled"]
                        .map(|command| signals.find(&demand.name, command))
                })
                .map(|[power, cap, set, scheduled]| [power.or(cap).or(set), scheduled])
                .collect(),
            switches: grid
                .branches
                .iter()
                .map(|branch| ["close", "island_request"].map(|command| signals.find(&branch.name, command)))
                .collect(),
            opens: Vec::new(),
            plan: None,
            pending: None,
        }
    }

    /// Every command that it ever writes.
    pub fn commands(&self) -> impl Iterator<Item = SignalId> {
        let units = self.channels.iter().zip(&self.grid.units);
        let managed = units.filter(|(_, unit)| !matches!(unit.source, SourceSpec::Shaft(_)));
        let of_units = managed.flat_map(|(own, _)| [own.run, own.p_set_kw, own.q_set_kvar, own.v_set_pu]);
        of_units
            .chain(self.shed_pct.iter().chain(self.demands.as_flattened()).copied())
            .flatten()
            .chain(self.dc.commands())
    }

    /// Keeps `plan` as the last plan, unless it has a newer one, without acting on it.
    pub fn keep(&mut self, plan: Plan) {
        if self.plan.as_ref().is_none_or(|kept| kept.made_at <= plan.made_at) {
            self.opens.clone_from(&plan.opens);
            self.plan = Some(plan);
        }
    }

    /// Drops the plan and what is left of its orders, which were for another network.
    pub fn forget(&mut self) {
        (self.plan, self.pending) = (None, None);
        self.channels.iter_mut().for_each(|channel| channel.early_start = None);
    }

    /// Orders what the last plan has for `now`, or else what the safe rule says.
    /// Returns the rung that this stands on if the plan is an old one.
    pub fn order(&mut self, signals: &Signals, now: Duration) -> Rung {
        let current = self.plan.as_ref().and_then(|plan| Some((plan, plan.step_at(now)?)));
        for (index, channel) in self.channels.iter_mut().enumerate() {
            channel.early_start =
                current.filter(|_| !channel.lead_time.is_zero()).and_then(|(plan, step)| {
                    let first_on =
                        (step..plan.horizon.steps()).find(|&later| plan.step(later).units[index].on)?;
                    let at = (plan.made_at + plan.horizon.start(first_on)).saturating_sub(channel.lead_time);
                    (first_on > step).then(|| (at, plan.step(first_on).units[index]))
                });
        }
        let (mut orders, rung) = match current {
            Some((plan, step)) => (plan.step(step).clone(), Rung::Shifted),
            None => {
                let load_kw = self.load_kw.iter().map(|&id| signals[id]).sum();
                (safe_rule(&self.grid, &State::measure(&self.grid, signals, now), load_kw), Rung::SafeRule)
            }
        };
        if orders.network.is_none() {
            self.share_reactive_power(signals, &mut orders);
        }
        let longest = self.channels.iter().map(|channel| channel.lead_time).max().unwrap_or_default();
        self.pending = Some((orders, now + longest + SYNCHRONISING_ALLOWANCE));
        rung
    }

    /// Orders that know nothing of the network would let the voltage sag along the droop. So the
    /// reactive power that the grid-forming units give now is shared among those that are to run.
    fn share_reactive_power(&self, signals: &Signals, orders: &mut PlanStep) {
        let forming = || self.grid.units.iter().enumerate().filter(|(_, unit)| unit.coupling.forms_grid());
        if forming().any(|(_, unit)| unit.coupling.is_stiff()) {
            return;
        }
        let q_kvar: f64 =
            forming().filter_map(|(_, unit)| signals.find(&unit.name, "q_kvar")).map(|id| signals[id]).sum();
        let running: Vec<_> = forming().filter(|(index, _)| orders.units[*index].on).collect();
        let kva: f64 = running.iter().map(|(_, unit)| unit.kva).sum();
        for (index, unit) in running {
            orders.units[index].terminal.q_kvar = unit.kva * (q_kvar / kva).clamp(-1.0, 1.0);
        }
    }

    /// Writes whatever is due. Call it before each plant step.
    pub fn write(&mut self, signals: &mut Signals, now: Duration) {
        if let Some((orders, patience)) = &self.pending {
            let is_awaited = |(channel, order): (&Channel, &UnitPlan)| {
                order.on
                    && channel.lead_time > self.plant_step
                    && channel.online.is_some_and(|id| !signals.flag(id))
            };
            let waiting = now < *patience && self.channels.iter().zip(&orders.units).any(is_awaited);
            for ((channel, unit), order) in self.channels.iter().zip(&self.grid.units).zip(&orders.units) {
                channel.write(unit, order, waiting, signals);
            }
            for (&id, shed) in self.shed_pct.iter().zip(&orders.shed) {
                write(signals, id, 100.0 * shed, waiting);
            }
            for [close, island_request] in self.opens.drain(..).map(|branch| self.switches[branch]) {
                write(signals, close, 0.0, false);
                write(signals, island_request, 1.0, false);
            }
            if !waiting {
                self.dc.write(&orders.dc, signals);
                for (&[power, scheduled], order) in self.demands.iter().zip(&orders.demands) {
                    write(signals, power, order.command, false);
                    write(signals, scheduled, (!order.is_free).into(), false);
                }
                self.pending = None;
            }
        }
        for (channel, unit) in self.channels.iter_mut().zip(&self.grid.units) {
            if let Some((_, order)) = channel.early_start.filter(|&(at, _)| now >= at) {
                channel.write(unit, &order, false, signals);
                channel.early_start = channel.early_start.filter(|_| self.pending.is_some());
            }
        }
    }
}

impl Channel {
    /// While `waiting`, power may rise but not fall.
    fn write(&self, unit: &UnitSpec, order: &UnitPlan, waiting: bool, signals: &mut Signals) {
        if order.unmanaged {
            return;
        }
        write(signals, self.run, order.on.into(), waiting);
        let p_kw = match (&unit.source, &unit.coupling) {
            (SourceSpec::Renewable(_), _) if !order.curtailed => unit.kw,
            (_, CouplingSpec::Induction(_)) => order.source_kw,
            _ => order.terminal.p_kw,
        };
        write(signals, self.p_set_kw, p_kw, waiting);
        // An engine on its way out keeps its voltage until it has unloaded.
        if order.on || self.run.is_none() {
            write(signals, self.q_set_kvar, order.terminal.q_kvar, false);
            write(signals, self.v_set_pu, order.terminal.v_pu, false);
        }
    }
}

fn write(signals: &mut Signals, id: Option<SignalId>, value: f64, only_upwards: bool) {
    if let Some(id) = id {
        signals.set(id, if only_upwards { value.max(signals[id]) } else { value });
    }
}
