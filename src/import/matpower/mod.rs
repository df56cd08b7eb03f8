//! MATPOWER cases, as balanced three-phase networks.

mod matlab;

use std::collections::HashMap;

use super::keys::{Elements, Keys, show};
use super::{Outcome, Refusal};
use crate::input::{File, Node, Origin, Problems};
use matlab::{Matrix, Workspace};

const PQ: f64 = 1.0;
const REFERENCE: f64 = 3.0;
const ISOLATED: f64 = 4.0;
/// For a case that is in per unit throughout, and gives its buses no voltage.
const UNSTATED_KV: f64 = 100.0;
/// The reactance behind a reference bus, on the case's base: too small to move its voltage.
const REFERENCE_PU: f64 = 1e-10;

/// The largest rating that a unit of a scenario may have.
const LARGEST_MVA: f64 = 1e4;

struct Bus {
    name: String,
    kind: f64,
    kv: f64,
    angle_deg: f64,
    /// Whether a generator holds its voltage.
    is_held: bool,
}

struct Case {
    base_mva: f64,
    buses: HashMap<String, Bus>,
    /// By bus, the VG of its last generator in service.
    voltages_pu: HashMap<String, f64>,
    elements: Elements,
}

pub(super) fn import(file: &File, problems: &Problems) -> Option<Node> {
    let before = problems.count();
    let tree = convert(file, problems).map_err(|refusal| refusal.report(problems)).ok();
    tree.filter(|_| problems.count() == before)
}

fn convert(file: &File, problems: &Problems) -> Outcome<Node> {
    let workspace = Workspace::run(file)?;
    let table = |name: &str, columns: usize| -> Outcome<&Matrix> {
        let matrix = workspace.field(name).ok_or_else(|| {
            Refusal::new(&file.origin, format!("mpc.{name} is missing; is this a MATPOWER case?"))
        })?;
        match matrix.rows.first() {
            Some((line, row)) if row.len() < columns => Err(Refusal::new(
                &file.origin.at_line(*line),
                format!("mpc.{name} has {} columns, and needs {columns}", row.len()),
            )),
            _ => Ok(matrix),
        }
    };
    let base_mva = table("baseMVA", 1)?.scalar().filter(|&mva| mva > 0.0);
    let base_mva =
        base_mva.ok_or_else(|| Refusal::new(&file.origin, "mpc.baseMVA must be a number above 0"))?;
    let setpoints =
        table("gen", 10).into_iter().flat_map(|matrix| &matrix.rows).filter_map(|(_, row)| match row[..] {
            [at, _, _, _, _, vg, _, status, ..] if status > 0.0 => Some((show(at), vg)),
            _ => None,
        });
    let mut case = Case {
        base_mva,
        buses: HashMap::new(),
        voltages_pu: setpoints.collect(),
        elements: Elements::default(),
    };
    type Reader = fn(&mut Case, usize, &[f64], &Origin) -> Outcome<()>;
    let readers: [(&str, usize, Reader); 3] =
        [("bus", 10, Case::add_bus), ("gen", 10, Case::add_generator), ("branch", 11, Case::add_branch)];
    for (name, columns, reader) in readers {
        for (index, (line, row)) in table(name, columns)?.rows.iter().enumerate() {
            reader(&mut case, index + 1, row, &file.origin.at_line(*line))
                .unwrap_or_else(|refusal| refusal.report(problems));
        }
    }
    let mut dc_lines = workspace.field("dcline").into_iter().flat_map(|matrix| &matrix.rows);
    if let Some((line, _)) = dc_lines.find(|(_, row)| row.get(2) != Some(&0.0)) {
        return Err(Refusal::new(
            &file.origin.at_line(*line),
            "mpc.dcline is not supported; set its BR_STATUS to 0",
        ));
    } else if !case.buses.values().any(|bus| bus.kind == REFERENCE && bus.is_held) {
        return Err(Refusal::new(&file.origin, "no bus has BUS_TYPE 3 and a generator in service"));
    }
    Ok(case.elements.into_scenario(Keys::new(&file.origin), Keys::new(&file.origin)))
}

fn missing_bus(column: &str, number: f64, origin: &Origin) -> Refusal {
    Refusal::new(origin, format!("{column} = {} is not in mpc.bus", show(number)))
}

/// A power that no voltage changes.
fn constant_load(keys: Keys, mw: f64, mvar: f64) -> Keys {
    let keys = keys.number("kw", 1000.0 * mw).number("kvar", 1000.0 * mvar);
    keys.number("v_low_pu", 0.2).number("v_min_pu", 0.4).text_if("exports", (mw < 0.0).then_some(true))
}

impl Case {
    fn add_bus(&mut self, _: usize, row: &[f64], origin: &Origin) -> Outcome<()> {
        let &[number, kind, pd, qd, gs, bs, _, _, angle_deg, kv, ..] = row else { return Ok(()) };
        let (name, kv) = (show(number), if kv == 0.0 { UNSTATED_KV } else { kv });
        if ![1.0, 2.0, 3.0, 4.0].contains(&kind) {
            return Err(Refusal::new(origin, format!("BUS_TYPE = {kind} is not known; allowed: 1 to 4")));
        } else if self
            .buses
            .insert(name.clone(), Bus { name: name.clone(), kind, kv, angle_deg, is_held: false })
            .is_some()
        {
            return Err(Refusal::new(origin, format!("BUS_I = {name} stands twice")));
        }
        self.elements.add_bus(&name, Keys::new(origin).number("kv", kv).unless("start_deg", angle_deg, 0.0));
        if (pd, qd) != (0.0, 0.0) && kind != ISOLATED {
            self.elements.add(
                "load",
                &format!("load_{name}"),
                constant_load(Keys::new(origin).text("bus", &name), pd, qd),
            );
        }
        self.add_shunt(&format!("shunt_{name}"), &name, (gs, bs), origin);
        Ok(())
    }

    fn add_shunt(&mut self, name: &str, bus: &str, (mw, mvar): (f64, f64), origin: &Origin) {
        if (mw, mvar) != (0.0, 0.0) {
            let keys = Keys::new(origin).text("bus", bus).number("kvar", 1000.0 * mvar.abs()).unless(
                "kw",
                1000.0 * mw,
                0.0,
            );
            self.elements.add(if mvar < 0.0 { "reactor" } else { "capacitor" }, name, keys);
        }
    }

    /// As in MATPOWER's `runpf`, reactive limits do not bind, and a bus has the voltage of its last generator.
    /// Its first generator holds that.
    fn add_generator(&mut self, number: usize, row: &[f64], origin: &Origin) -> Outcome<()> {
        let &[at, pg, qg, q_max, q_min, vg, _, status, p_max, ..] = row else { return Ok(()) };
        let bus = self.buses.get_mut(&show(at)).ok_or_else(|| missing_bus("GEN_BUS", at, origin))?;
        if status <= 0.0 || bus.kind == ISOLATED {
            return Ok(());
        }
        let (name, keys) = (format!("gen_{number}"), Keys::new(origin).text("bus", &bus.name));
        let vg = self.voltages_pu.get(&bus.name).copied().unwrap_or(vg);
        let holds = bus.kind != PQ && !bus.is_held;
        bus.is_held |= holds;
        // Limits such as 9999 stand for none.
        let stated = |limit: f64| if limit.abs() < 9000.0 { limit.abs() } else { 0.0 };
        let mw = pg.max(stated(p_max)).max(0.01 * self.base_mva);
        if holds && bus.kind == REFERENCE {
            let x_ohm = (REFERENCE_PU * bus.kv * bus.kv / self.base_mva).max(2e-12);
            self.elements.add(
                "source",
                &name,
                keys.number("v_pu", vg).unless("angle_deg", bus.angle_deg, 0.0).number("x1_ohm", x_ohm),
            );
        } else if holds {
            // What no machine of a scenario can give or take is a load beside it.
            let own_mw = pg.clamp(0.0, LARGEST_MVA);
            if pg != own_mw {
                self.elements.add(
                    "load",
                    &format!("{name}_load"),
                    constant_load(keys.clone(), own_mw - pg, 0.0),
                );
            }
            // Large enough for any reactive power to stay within the exciter's limits.
            let mva = (2.0 * mw.hypot(stated(q_max).max(stated(q_min)).max(qg.abs()))).max(self.base_mva);
            let keys = keys
                .number("kw", 1000.0 * mw.min(LARGEST_MVA))
                .number("kva", 1000.0 * mva.min(LARGEST_MVA))
                .number("p_kw", 1000.0 * own_mw)
                .number("v_pu", vg);
            let machine = [
                ("q_droop_pct", 0.0),
                ("ra_pu", 0.0),
                ("xd_pu", 0.8),
                ("xq_pu", 0.6),
                ("h_s", 4.0),
                ("field_min_pu", -20.0),
                ("field_max_pu", 20.0),
            ];
            self.elements.add(
                "genset",
                &name,
                machine.into_iter().fold(keys, |keys, (key, value)| keys.number(key, value)),
            );
        } else {
            self.elements.add(
                "load",
                &name,
                constant_load(keys, -pg, if bus.kind == PQ { -qg } else { 0.0 }),
            );
        }
        Ok(())
    }

    fn add_branch(&mut self, number: usize, row: &[f64], origin: &Origin) -> Outcome<()> {
        let &[from, to, r, x, b, _, _, _, ratio, shift_deg, status, ..] = row else { return Ok(()) };
        let bus =
            |column, number| self.buses.get(&show(number)).ok_or_else(|| missing_bus(column, number, origin));
        let (from, to) = (bus("F_BUS", from)?, bus("T_BUS", to)?);
        let (name, ratio) = (format!("branch_{number}"), if ratio == 0.0 { 1.0 } else { ratio });
        let is_closed = status != 0.0 && from.kind != ISOLATED && to.kind != ISOLATED;
        let keys = Keys::new(origin).text_if("equivalent", (r < 0.0).then_some(true));
        if (ratio, shift_deg) == (1.0, 0.0) && from.kv == to.kv {
            let (keys, ohm) =
                (keys.text("from", &from.name).text("to", &to.name), from.kv * from.kv / self.base_mva);
            let keys =
                keys.number("r1_ohm", r * ohm).number("x1_ohm", x * ohm).unless("b1_us", b / ohm * 1e6, 0.0);
            self.elements.add("line", &name, keys.text_if("closed", (!is_closed).then_some(false)));
        } else if is_closed {
            // The tap is at the `from` end, outside the impedance and the charging.
            let keys = keys
                .text("from", &to.name)
                .text("to", &from.name)
                .number("kva", 1000.0 * self.base_mva)
                .number("r_pu", r)
                .number("x_pu", x)
                .unless("tap_pu", ratio, 1.0)
                .unless("phase_shifter_deg", shift_deg, 0.0);
            let (mvar, from, to) = (b / 2.0 * self.base_mva, from.name.clone(), to.name.clone());
            self.elements.add("transformer", &name, keys);
            self.add_shunt(&format!("{name}_from"), &from, (0.0, mvar / (ratio * ratio)), origin);
            self.add_shunt(&format!("{name}_to"), &to, (0.0, mvar), origin);
        }
        Ok(())
    }
}
