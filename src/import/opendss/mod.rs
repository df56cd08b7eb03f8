//! OpenDSS scripts. A script is run into lists of assignments, one for each object. Each list is
//! then replayed in order, since what a property means depends on those before it.

mod bases;
mod capacitor_controls;
mod circuit;
mod classes;
mod files;
mod geometry;
mod impedance;
mod lines;
mod loads;
mod object;
mod options;
mod pattern;
mod regulators;
mod script;
mod shapes;
mod shunts;
mod sources;
mod syntax;
mod terminals;
mod timeline;
mod transformers;
mod units;

use crate::input::{File, Node, Problems};

pub(super) fn import(file: &File, problems: &Problems) -> Option<Node> {
    let before = problems.count();
    let script = script::Script::run(file, problems);
    if problems.count() > before {
        return None;
    }
    let tree = circuit::convert(&script, &file.origin, problems);
    (problems.count() == before).then_some(tree)
}
