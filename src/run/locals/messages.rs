//! What a central and a local controller say to each other. Schedules go by the nodes of IEC 61850-7-420.

use gridloop_ems::{Opening, Outcome, Schedules};
use gridloop_models::seconds;
use serde::{Deserialize, Serialize};

pub(super) const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Curve {
    time: Vec<f64>,
    val: Vec<f64>,
}

/// A logical node of the class DSCH.
#[derive(Serialize, Deserialize)]
pub(super) struct Node {
    #[serde(rename = "SchdAbsTm")]
    curve: Curve,
}

/// When each step begins, in seconds since the start of the run.
pub(super) fn starts_s(opening: &Opening) -> Vec<f64> {
    opening
        .steps
        .iter()
        .scan(opening.now, |start, &length| Some(seconds(std::mem::replace(start, *start + length))))
        .collect()
}

pub(super) fn nodes(starts_s: &[f64], schedules: Schedules) -> [Node; 2] {
    schedules.map(|val| Node { curve: Curve { time: starts_s.to_vec(), val } })
}

pub(super) fn schedules(nodes: [Node; 2]) -> Schedules {
    nodes.map(|node| node.curve.val)
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "lowercase")]
pub(super) enum Order {
    Open {
        opening: Opening,
    },
    Prices {
        #[serde(rename = "DSCH3")]
        real: Node,
        #[serde(rename = "DSCH4")]
        reactive: Node,
    },
    Commit,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Request {
    pub(super) protocol: u32,
    /// Whom it is for.
    pub(super) controller: String,
    /// It counts the requests of one plan from 0, so that none is taken twice or out of turn.
    pub(super) iteration: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) token: Option<String>,
    #[serde(flatten)]
    pub(super) order: Order,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Reply {
    pub(super) iteration: u64,
    #[serde(rename = "DSCH1", default, skip_serializing_if = "Option::is_none")]
    pub(super) real: Option<Node>,
    #[serde(rename = "DSCH2", default, skip_serializing_if = "Option::is_none")]
    pub(super) reactive: Option<Node>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) committed: Option<Outcome>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) error: Option<String>,
}
