//! `CapControl`.

use super::circuit::Circuit;
use super::object::{Assignment, Object};
use super::terminals::{is_phase, letters};
use crate::import::Outcome;
use crate::import::keys::Keys;

pub(super) fn add(circuit: &mut Circuit, control: &Object) -> Outcome<()> {
    let options = &circuit.script.options;
    let (bank, element) = (control.needed("capacitor")?, control.needed("element")?);
    let capacitor = circuit.script.named("capacitor", bank)?;
    // A bank stays as an earlier solution with controls has left it.
    let switched_at = capacitor.last("states").map_or(0, |set| set.order).max(bank.order);
    let settles = options.controls_act || options.controlled_at.is_some_and(|order| order > switched_at);
    let keys = match keys(circuit, control, capacitor, element) {
        Err(_) if !settles || !capacitor.is_enabled => return Ok(()),
        keys => keys?,
    };
    let keys = keys.text_if("enabled", (!options.controls_act).then_some(false));
    circuit.elements.add(
        "capacitor_control",
        &control.label(),
        keys.text_if("settles", (settles != options.controls_act).then_some(true)),
    );
    Ok(())
}

fn keys(circuit: &Circuit, control: &Object, capacitor: &Object, element: &Assignment) -> Outcome<Keys> {
    control.lacks(&["vbus", "usermodel", "controlsignal"])?;
    capacitor
        .last("numsteps")
        .map(|set| set.count(1, 1).map_err(|_| set.refuse("is not supported under a capcontrol")))
        .transpose()?;
    let bank = circuit.branches.get(&capacitor.label()).filter(|bank| bank.terminals.len() == 1);
    let bank =
        bank.ok_or_else(|| control.refuse("is supported only for a capacitor in wye or delta on one bus"))?;
    let branch = circuit.branches.get(&element.value.to_lowercase().replacen('.', "_", 1));
    let branch =
        branch.ok_or_else(|| element.refuse("is no line, transformer, reactor or capacitor in service"))?;
    let terminal = control.count("terminal", 1, branch.terminals.len())?;
    let nodes: Vec<usize> =
        branch.terminals[terminal - 1].iter().copied().filter(|&node| is_phase(node)).collect();
    let conductor = |property: &str| match control.last(property) {
        Some(set) => set
            .count(1, 3)
            .map(|number| if number > nodes.len() { 0 } else { number - 1 })
            .map_err(|_| set.unsupported()),
        None => Ok(0),
    };
    let node = |conductor: usize| {
        letters(nodes.get(conductor % nodes.len().max(1)).map_or(&[], std::slice::from_ref))
    };
    let is_delta = capacitor.is_delta()?;
    let sensed = conductor("ptphase")?;
    let back = if is_delta && nodes.len() > 1 { node(sensed + 1) } else { String::new() };

    let pt_ratio = control.number("ptratio", 60.0)?;
    let kinds = [
        ("current", ("a", control.number("ctratio", 60.0)?)),
        ("voltage", ("v", pt_ratio)),
        ("kvar", ("kvar", 1.0)),
    ];
    let (unit, ratio) = control.choice("type", &kinds)?;
    let mut keys = Keys::new(&control.origin)
        .text("capacitor", &bank.name)
        .text("branch", &branch.name)
        .text("terminal", terminal)
        .text("voltage_phases", node(sensed) + &back)
        .text_if("current_phase", (unit == "a").then_some(node(conductor("ctphase")?)))
        .number(&format!("on_{unit}"), control.number("onsetting", 300.0)? * ratio)
        .number(&format!("off_{unit}"), control.number("offsetting", 200.0)? * ratio)
        .seconds("on_delay", control.number("delay", 15.0)?)
        .seconds("off_delay", control.number("delayoff", 15.0)?)
        .seconds("dead_time", control.number("deadtime", 300.0)?);
    if control.flag("voltoverride")? && unit != "v" {
        keys = keys
            .number("min_v", control.number("vmin", 115.0)? * pt_ratio)
            .number("max_v", control.number("vmax", 126.0)? * pt_ratio);
    }
    Ok(keys)
}
