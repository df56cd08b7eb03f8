//! `RegControl`.

use super::circuit::{Branch, Circuit};
use super::object::Object;
use super::terminals::Terminal;
use super::transformers::Transformer;
use crate::import::Outcome;
use crate::import::keys::Keys;

/// The keys that say what it measures.
fn sensing(circuit: &Circuit, control: &Object, transformer: &Transformer, side: usize) -> Outcome<Keys> {
    control.lacks(&["reversible", "cogen", "inversetime"])?;
    control.last("tapwinding").map(|set| set.count(side, side)).transpose()?;
    let coils = [("max", "highest"), ("min", "lowest"), ("1", "1"), ("2", "2"), ("3", "3")];
    // A phase that the transformer lacks stands for its first.
    let coil = control.last("ptphase").map(|set| set.choice(&coils)).transpose()?;
    let coil = coil.filter(|coil| coil.parse().ok().is_none_or(|number: usize| number <= transformer.phases));
    let pt_ratio = control.number("ptratio", 60.0)?;
    let keys = Keys::new(&control.origin).text_if("coil", coil).number("pt_ratio", pt_ratio);
    let keys = keys.unless("limit_v", control.number("vlimit", 0.0)?, 0.0);
    if let Some(set) = control.last("bus").filter(|set| !set.is_off() || set.value == "0") {
        let (remote, own) =
            (Terminal::parse(set, transformer.phases, transformer.phases)?, transformer.terminal(side - 1));
        if !circuit.buses.has(&remote)
            || own.is_none_or(|own| own.nodes[..transformer.phases] != remote.nodes)
        {
            return Err(
                set.refuse("is supported only on a bus of the circuit, with the nodes of the winding")
            );
        } else if coil.is_some_and(|coil| coil != "1") {
            return Err(set.refuse("is supported only with ptphase=1"));
        } else if control.number("remoteptratio", pt_ratio)? != pt_ratio {
            return Err(control.refuse("has a remoteptratio other than its ptratio, which is not supported"));
        }
        return Ok(keys.text("bus", remote.bus));
    }
    let keys = keys.number("ct_primary_a", control.number("ctprim", 300.0)?);
    Ok(match control.number("ldc_z", 0.0)? {
        0.0 => {
            keys.unless("r_v", control.number("r", 0.0)?, 0.0).unless("x_v", control.number("x", 0.0)?, 0.0)
        }
        z_v => keys.number("z_v", z_v),
    })
}

pub(super) fn add(circuit: &mut Circuit, control: &Object) -> Outcome<()> {
    let (script, options) = (circuit.script, &circuit.script.options);
    let set = control.needed("transformer")?;
    let object = script.named("transformer", set)?;
    let Some(Branch { name, .. }) = circuit.branches.get(&object.label()) else { return Ok(()) };
    let transformer = Transformer::read(script, object)?;
    let side = control.count("winding", 1, transformer.windings.len())?;
    let winding = &transformer.windings[side - 1];

    let most_steps = control.number("maxtapchange", 16.0)?.round();
    let acts = options.controls_act && most_steps > 0.0;
    // A tap stays where an earlier solution with controls has left it.
    let has_acted = options.controlled_at.is_some_and(|order| order > winding.tapped_at.max(set.order));
    let settles = acts || (has_acted && most_steps > 0.0);
    let sensing = match sensing(circuit, control, &transformer, side) {
        Err(_) if !settles => return Ok(()),
        sensing => sensing?,
    };
    let keys = sensing
        .text("transformer", name)
        .text("winding", side)
        .number("set_v", control.number("vreg", 120.0)?)
        .number("band_v", control.number("band", 3.0)?)
        .number("step_pu", winding.step_pu())
        .number("min_tap_pu", winding.tap_limits_pu.0)
        .number("max_tap_pu", winding.tap_limits_pu.1)
        .unless("max_steps", most_steps.max(1.0), 16.0)
        .seconds("delay", control.number("delay", 15.0)?)
        .seconds("tap_delay", control.number("tapdelay", 2.0)?)
        .text_if("enabled", (!acts).then_some(false))
        .text_if("settles", (settles != acts).then_some(true));
    circuit.elements.add("regulator", &control.label(), keys);
    Ok(())
}
