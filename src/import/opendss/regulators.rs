//! `RegControl`.

use super::circuit::Circuit;
use super::object::Object;
use super::shapes::show_seconds;
use super::transformers::Transformer;
use crate::import::Outcome;
use crate::import::keys::Keys;

pub(super) fn add(circuit: &mut Circuit, control: &Object) -> Outcome<()> {
    let (script, options) = (circuit.script, &circuit.script.options);
    let set = control.last("transformer").ok_or_else(|| control.refuse("needs a transformer"))?;
    let object = script.named("transformer", set)?;
    let Some(name) = circuit.names.get(&object.label()) else { return Ok(()) };
    let transformer = Transformer::read(script, object)?;
    let side = control.last("winding").map_or(Ok(1), |set| set.count(1, transformer.windings.len()))?;
    let winding = &transformer.windings[side - 1];

    let most_steps = control.number("maxtapchange", 16.0)?.round();
    let acts = options.controls_act && most_steps > 0.0;
    // A tap stays where an earlier solution with controls has left it.
    let has_acted = options.controlled_at.is_some_and(|order| order > winding.tapped_at.max(set.order));
    let settles = acts || (has_acted && most_steps > 0.0);
    let supported = || {
        control.lacks(&["bus", "reversible", "cogen", "inversetime", "vlimit", "ldc_z"])?;
        control.last("tapwinding").map(|set| set.count(side, side)).transpose()?;
        let coil =
            |set: &super::object::Assignment| set.count(1, transformer.phases).map_err(|_| set.unsupported());
        control.last("ptphase").map_or(Ok(1), coil)
    };
    let coil = match supported() {
        Err(_) if !settles => return Ok(()),
        coil => coil?,
    };
    let keys = Keys::new(&control.origin)
        .text("transformer", name)
        .text("winding", side)
        .text_if("coil", (coil > 1).then_some(coil))
        .number("set_v", control.number("vreg", 120.0)?)
        .number("band_v", control.number("band", 3.0)?)
        .number("pt_ratio", control.number("ptratio", 60.0)?)
        .number("ct_primary_a", control.number("ctprim", 300.0)?)
        .unless("r_v", control.number("r", 0.0)?, 0.0)
        .unless("x_v", control.number("x", 0.0)?, 0.0)
        .number("step_pu", winding.step_pu())
        .number("min_tap_pu", winding.tap_limits_pu.0)
        .number("max_tap_pu", winding.tap_limits_pu.1)
        .unless("max_steps", most_steps.max(1.0), 16.0)
        .text("delay", show_seconds(control.number("delay", 15.0)?))
        .text("tap_delay", show_seconds(control.number("tapdelay", 2.0)?))
        .text_if("enabled", (!acts).then_some(false))
        .text_if("settles", (settles != acts).then_some(true));
    circuit.elements.add("regulator", &control.label(), keys);
    Ok(())
}
