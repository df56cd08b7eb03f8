//! What the utility asks of the EMS: the scenario's own limits, and the OpenADR server that has more.

use std::time::Duration;

use gridloop_ems::{GridEvents, Limit, NetworkModel};
use jiff::Timestamp;
use ureq::http::Uri;

use crate::input::{Fields, Range};

#[derive(Clone, Debug)]
pub(crate) struct OpenAdr {
    /// Without a slash at its end.
    pub(crate) url: String,
    pub(crate) program: Option<String>,
    /// The client's id and the token endpoint, if the server wants a token.
    pub(crate) client: Option<(String, String)>,
    pub(crate) timeout: Duration,
    /// The date and time of t = 0; by default that at which the run begins.
    pub(crate) begins: Option<Timestamp>,
}

pub(super) fn limits(ems: &Fields, network: NetworkModel) -> GridEvents {
    let limit = |(_, fields): (&str, Fields)| {
        let most = |key: &str| fields.number(key, Range::NOT_NEGATIVE).or(f64::INFINITY);
        let v_min_pu = fields.number("v_min_pu", Range::within(0.7, 1.5)).or(0.0);
        let limit =
            Limit { import_kw: most("import_kw"), export_kw: most("export_kw"), kva: most("kva"), v_min_pu };
        if limit == Limit::NONE {
            fields.refuse_all("limits nothing; give it import_kw, export_kw, kva or v_min_pu");
        }
        for key in ["kva", "v_min_pu"]
            .into_iter()
            .filter(|key| fields.get(key).is_some() && network != NetworkModel::BranchFlow)
        {
            fields.refuse(key, "needs ems.network = \"branch-flow\"");
        }
        let from = fields.delay("from").required();
        (from..fields.period("for").optional().map_or(Duration::MAX, |lasts| from + lasts), limit)
    };
    GridEvents { limits: ems.elements("limit").into_iter().map(limit).collect(), ..GridEvents::default() }
}

pub(super) fn openadr(ems: &Fields) -> Option<OpenAdr> {
    let table = Some(ems.table("openadr")).filter(Fields::is_present)?;
    let client_id = table.text("client_id").optional();
    let check = |text: &str| {
        let uri = text.parse::<Uri>().ok().filter(|uri| {
            uri.query().is_none() && uri.authority().is_some_and(|own| !own.as_str().contains('@'))
        });
        match uri.as_ref().map(|uri| (uri.scheme_str(), uri.host())) {
            Some((Some("http"), Some(host)))
                if client_id.is_some() && !["localhost", "127.0.0.1", "[::1]"].contains(&host) =>
            {
                Err("would carry the client's secret in the clear; allowed: https, or http on loopback"
                    .to_owned())
            }
            Some((Some("http" | "https"), _)) => Ok(text.trim_end_matches('/').to_owned()),
            _ => Err("is not an http or https URL without a user or a query".to_owned()),
        }
    };
    let url = table.parsed("url", "a URL", String::new(), check).required();
    let token_url = table.parsed("token_url", "a URL", String::new(), check).or(format!("{url}/auth/token"));
    let instant = |text: &str| {
        text.parse().map_err(|_| "is not a time with its offset, as in 2026-07-01T00:00:00Z".to_owned())
    };
    Some(OpenAdr {
        program: table.text("program").optional(),
        timeout: table.period("timeout").or(Duration::from_secs(5)),
        begins: table.parsed("begins", "a date and time", Timestamp::UNIX_EPOCH, instant).optional(),
        client: client_id.map(|id| (id, token_url)),
        url,
    })
}
