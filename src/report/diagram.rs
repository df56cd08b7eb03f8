//! The one-line diagram: a tree down from the largest source, with dashed lines for what closes a mesh.

use gridloop_models::Microgrid;
use maud::{Markup, html};

use super::chart::WIDTH;
use super::history::History;
use super::voltages;
use crate::graph::{Edge, Graph, Mark, USUAL_PU, Vertex};

const SLOT: f64 = 58.0;
const ROW: f64 = 92.0;
/// A larger network is drawn without its names and symbols.
const MOST_LABELLED: usize = 60;
const MOST_SYMBOLS: usize = 12;
const MOST_NAME_CHARS: usize = 9;

#[derive(Clone, Default)]
struct Node {
    children: Vec<usize>,
    /// Each with its kind.
    attached: Vec<(String, String)>,
    depth: usize,
    /// Its first slot, and how many its tree takes.
    left: usize,
    width: usize,
}

impl Node {
    fn x(&self) -> f64 {
        (self.left as f64 + 0.5) * SLOT
    }

    fn y(&self) -> f64 {
        self.depth as f64 * ROW + 30.0
    }
}

fn lay_out(graph: &Graph, is_labelled: bool) -> Vec<Node> {
    let mut nodes = vec![Node::default(); graph.vertices.len()];
    for (vertex, node) in graph.vertices.iter().zip(&mut nodes).filter(|_| is_labelled) {
        node.attached = vertex.units.iter().map(|&(name, kind)| (name.to_owned(), kind.to_owned())).collect();
        let loads: Vec<_> = vertex.loads.iter().map(|&load| (load.to_owned(), "load".to_owned())).collect();
        if let Some(more) = node.attached.len().checked_sub(MOST_SYMBOLS).filter(|&more| more > 1) {
            node.attached.splice(MOST_SYMBOLS.., [(format!("{more} more"), "more".to_owned())]);
        }
        node.attached.extend(if loads.len() > if graph.vertices.len() > 4 { 1 } else { 4 } {
            vec![(format!("{} loads", loads.len()), "load".to_owned())]
        } else {
            loads
        });
    }
    let order = &graph.order;
    for &bus in order {
        if let Some((_, parent)) = graph.vertices[bus].parent {
            nodes[bus].depth = nodes[parent].depth + 1;
            nodes[parent].children.push(bus);
        }
    }
    for &bus in order.iter().rev() {
        let own = nodes[bus].children.len() + nodes[bus].attached.len();
        nodes[bus].width = nodes[bus]
            .children
            .iter()
            .map(|&child| nodes[child].width)
            .sum::<usize>()
            .max(own)
            .max(1 + 2 * usize::from(is_labelled));
    }
    let mut free = 0;
    for &bus in order {
        if graph.vertices[bus].parent.is_none() {
            (nodes[bus].left, free) = (free, free + nodes[bus].width);
        }
        let mut left = nodes[bus].left;
        for child in nodes[bus].children.clone() {
            (nodes[child].left, left) = (left, left + nodes[child].width);
        }
    }
    nodes
}

fn short(name: &str) -> String {
    if name.chars().count() > MOST_NAME_CHARS {
        name.chars().take(MOST_NAME_CHARS - 1).chain(['\u{2026}']).collect()
    } else {
        name.to_owned()
    }
}

fn symbol(x: f64, y: f64, name: &str, kind: &str) -> Markup {
    let letters = [
        ("battery", "B"),
        ("engine", "G"),
        ("renewable", "R"),
        ("hydrogen", "H"),
        ("grid", "~"),
        ("motor", "M"),
        ("balancer", "="),
    ];
    html! {
        g transform={ "translate(" (x) "," (y) ")" } {
            title { (name) }
            line y2="14" {}
            @if kind == "load" {
                path.solid d="M-7,14H7L0,30Z" {}
            } @else {
                circle cy="24" r="11" {}
                text.letter y="28.5" { (letters.iter().find(|known| known.0 == kind).map_or("+", |known| known.1)) }
            }
            text y="48" text-anchor="middle" { (short(name)) }
        }
    }
}

fn feeder(branch: &Edge, node: &Node, history: &History) -> Markup {
    let is_open = history.of(branch.name, "closed").last().is_some_and(|sample| sample.mean < 0.5);
    let has_opened = history.of(branch.name, "closed").iter().any(|sample| sample.min < 0.5);
    html! {
        g transform={ "translate(" (node.x()) "," (node.y()) ")" } {
            title { (branch.name) }
            line y1=(-ROW) {}
            @if branch.mark == Mark::Transformer { circle cy="-52" r="8" {} circle.hollow cy="-42" r="8" {} }
            @if branch.mark == Mark::Converter { rect x="-10" y="-58" width="20" height="20" {} line x1="-10" y1="-38" x2="10" y2="-58" {} }
            @if branch.mark == Mark::Switch || (branch.mark == Mark::Cable && has_opened) { rect.solid[!is_open] x="-6" y="-31" width="12" height="12" {} }
        }
    }
}

pub(super) fn diagram(grid: &Microgrid, history: &History) -> Markup {
    let graph = Graph::new(grid);
    let voltages = voltages::ranges(grid, history);
    let is_labelled = graph.vertices.len() <= MOST_LABELLED;
    let nodes = lay_out(&graph, is_labelled);
    let width = nodes.iter().map(|node| node.left + node.width).max().unwrap_or(0) as f64 * SLOT + SLOT;
    let height = nodes.iter().map(Node::y).fold(0.0, f64::max) + 60.0;
    let bus = |((node, vertex), (shown, is_outside)): ((&Node, &Vertex), &(String, bool))| {
        let feeders: Vec<usize> = node.children.iter().map(|&child| nodes[child].left).collect();
        let slots: Vec<usize> =
            (node.left..).filter(|slot| !feeders.contains(slot)).take(node.attached.len()).collect();
        let last = slots.iter().chain(&feeders).copied().max().unwrap_or(node.left);
        let name = vertex.name;
        html! {
            @for (slot, (name, kind)) in slots.iter().zip(&node.attached) { (symbol((*slot as f64 + 0.5) * SLOT, node.y(), name, kind)) }
            line.bar.dc[vertex.is_dc].outside[*is_outside] x1=(node.x() - 16.0) x2=((last as f64 + 0.5) * SLOT + 16.0) y1=(node.y()) y2=(node.y()) { title { (name) ": " (shown) } }
            @if is_labelled { text x=(node.x() + 9.0) y=(node.y() - 8.0) { tspan.name { (short(name)) } " " (shown) } }
        }
    };
    let is_in_tree: std::collections::HashSet<usize> =
        graph.vertices.iter().filter_map(|vertex| Some(vertex.parent?.0)).collect();
    html! {
        figure {
            svg.diagram.dense[!is_labelled] viewBox={ "0 0 " (width) " " (height) } width=(width.min(WIDTH)) role="img" aria-label="One-line diagram" {
                @for (_, branch) in graph.edges.iter().enumerate().filter(|(index, _)| !is_in_tree.contains(index)) {
                    @if let [from, to, ..] = branch.buses[..] {
                        line.mesh x1=(nodes[from].x() - 12.0) y1=(nodes[from].y()) x2=(nodes[to].x() - 12.0) y2=(nodes[to].y()) { title { (branch.name) } }
                    }
                }
                @for (node, vertex) in nodes.iter().zip(&graph.vertices) { @if let Some((branch, _)) = vertex.parent { (feeder(&graph.edges[branch], node, history)) } }
                @for pair in nodes.iter().zip(&graph.vertices).zip(&voltages) { (bus(pair)) }
            }
            p.note {
                @if is_labelled { "~ grid, G genset or turbine, B battery, R sun or wind, H hydrogen, M motor, \u{25bc} load. " }
                "Dashed lines close meshes. A filled square is a switch that was closed at the end. A bus is orange if a recorded phase voltage left "
                (USUAL_PU.0) " to " (USUAL_PU.1) " pu."
                @if !grid.dc.buses.is_empty() { " A DC bus is blue, or orange if a pole left its band; = is a balancer, and a crossed square an interlinking converter." }
            }
        }
    }
}
