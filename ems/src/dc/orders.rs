//! From a step of a plan to the DC grid's commands.

use gridloop_models::dc::{DcSource, NO_LIMIT, PRICE_SIGNALS, Port};
use gridloop_models::{Microgrid, SignalId, Signals};

use super::DcStep;

/// What a command is given.
enum Order {
    Power(usize),
    /// PV without droop, with its rating.
    Cap(usize, f64),
    Voltage(Port),
    Limit(usize),
    Moved(usize),
    /// Between the voltages of two ports.
    Difference([Port; 2]),
    Price(Port),
}

/// Every DC command that the EMS writes.
pub(crate) struct DcOrders(Vec<(SignalId, Order)>);

impl DcOrders {
    pub(crate) fn new(microgrid: &Microgrid, signals: &Signals) -> Self {
        let (grid, mut orders) = (&microgrid.dc, Vec::new());
        let mut add = |element: &str, command: &str, order: Order| {
            orders.extend(signals.find(element, command).map(|id| (id, order)));
        };
        for (index, unit) in grid.units.iter().enumerate() {
            let is_capped = matches!(unit.source, DcSource::Renewable(_)) && unit.droop.is_none();
            add(
                &unit.name,
                "p_set_kw",
                if is_capped { Order::Cap(index, unit.kw) } else { Order::Power(index) },
            );
            add(&unit.name, "v_set_v", Order::Voltage(unit.converter.port));
        }
        for link in &grid.links {
            add(&microgrid.units[link.unit].name, "v_set_v", Order::Voltage(link.converter.port));
        }
        for (index, load) in grid.loads.iter().enumerate() {
            add(&load.name, "limit_kw", Order::Limit(index));
        }
        for (index, balancer) in grid.balancers.iter().enumerate() {
            add(&balancer.name, "move_set_kw", Order::Moved(index));
            add(&balancer.name, "d_set_v", Order::Difference(balancer.ports()));
        }
        for (index, bus) in grid.buses.iter().enumerate() {
            for (command, port) in PRICE_SIGNALS.into_iter().zip(Port::all_at(index)) {
                add(&bus.name, command, Order::Price(port));
            }
        }
        Self(orders)
    }

    pub(crate) fn commands(&self) -> impl Iterator<Item = SignalId> {
        self.0.iter().map(|order| order.0)
    }

    pub(crate) fn write(&self, step: &DcStep, signals: &mut Signals) {
        for (id, order) in &self.0 {
            let value = match *order {
                Order::Cap(unit, rated_kw) if !step.units[unit].curtailed => rated_kw,
                Order::Power(unit) | Order::Cap(unit, _) => step.units[unit].p_kw,
                Order::Voltage(port) => port.across(&step.voltages),
                Order::Limit(load) if step.loads[load].shed == 0.0 => NO_LIMIT,
                Order::Limit(load) => step.loads[load].p_kw(),
                Order::Moved(balancer) => step.moved_kw[balancer],
                Order::Difference([pos, neg]) => pos.across(&step.voltages) - neg.across(&step.voltages),
                Order::Price(port) => step.price_per_kwh(port).unwrap_or(0.0),
            };
            signals.set(*id, value);
        }
    }
}
