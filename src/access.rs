//! Who may do what: the tokens that HTTP, WebSocket and ZeroMQ peers show, and their rights.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use subtle::ConstantTimeEq;

use crate::input::{Fields, Folder, Node, Problems, excerpt, matches_pattern};
use crate::scenario::read_format;

/// As a device, it stands for the run as a whole, which only the pattern `*` covers.
pub(crate) const EVERYTHING: &str = "*";
const LEAST_SECRET_CHARS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Right {
    Read,
    /// Setpoints.
    Write,
    /// Faults, who controls a device, and the run itself.
    Invoke,
}

const RIGHTS: [&str; 3] = ["read", "write", "invoke"];

/// What one token may do.
pub(crate) struct Grant {
    /// `None` where no token is needed.
    pub(crate) name: Option<String>,
    /// For each right, the patterns of its devices.
    patterns: [Vec<String>; 3],
}

impl Grant {
    pub(crate) fn allows(&self, right: Right, device: &str) -> bool {
        self.patterns[right as usize].iter().any(|pattern| matches_pattern(pattern, device))
    }

    pub(crate) fn reads(&self, signal: &str) -> bool {
        self.allows(Right::Read, signal.split_once('.').map_or(signal, |(device, _)| device))
    }

    pub(crate) fn require(&self, right: Right, device: &str) -> Result<(), String> {
        let refusal = || {
            let shown = excerpt(device);
            format!("this token has no right to {} `{shown}`", RIGHTS[right as usize])
        };
        self.allows(right, device).then_some(()).ok_or_else(refusal)
    }

    /// Whoever may move anything may also stop everything.
    pub(crate) fn require_any_command(&self) -> Result<(), String> {
        let commands = self.patterns[Right::Write as usize..].iter().any(|patterns| !patterns.is_empty());
        commands.then_some(()).ok_or_else(|| "this token may only read".to_owned())
    }
}

/// The default one has no tokens, and admits everyone.
#[derive(Clone, Default)]
pub(crate) struct Access {
    tokens: Vec<(String, Arc<Grant>)>,
    /// The names that a browser may know the server by, beside localhost and its addresses.
    pub(crate) hosts: Vec<String>,
}

impl Access {
    /// No message about the file quotes a line or a secret of it.
    pub(crate) fn load(path: &Path) -> Result<Self, Problems> {
        let file = Folder::current().read(path).map_err(|reason| Problems::one("--tokens", reason))?;
        let problems = Problems::default();
        let Some(tree) = Node::parse(&file, &Problems::default()) else {
            let span = toml_edit::Document::parse(file.text.as_str()).err().and_then(|error| error.span());
            let before = span.and_then(|span| file.text.get(..span.start)).unwrap_or_default();
            let place = file.origin.at_line(1 + before.matches('\n').count());
            problems.add(&place, "this line is not valid TOML; a secret needs quotes around it");
            return Err(problems);
        };
        let access = Self::read(&Fields::root(&tree, &problems));
        problems.or(access)
    }

    fn read(root: &Fields) -> Self {
        read_format(root);
        let hosts = root.list("hosts", |host| {
            let is_name = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
            let is_plain = !host.is_empty() && host.chars().all(is_name);
            is_plain
                .then(|| host.to_lowercase())
                .ok_or_else(|| "is not a host name without scheme or port".to_owned())
        });
        let mut tokens: Vec<(String, Arc<Grant>)> = Vec::new();
        for (name, token) in root.elements("token") {
            let secret = token.get("secret").and_then(Node::as_scalar).unwrap_or_default().trim();
            // These are the letters that fit into a WebSocket's subprotocol, which is how a browser sends it.
            let is_plain =
                secret.chars().all(|letter| letter.is_ascii_alphanumeric() || "-._~".contains(letter));
            if secret.len() < LEAST_SECRET_CHARS || !is_plain {
                token.refuse_all(format_args!(
                    "needs a secret of at least {LEAST_SECRET_CHARS} letters, digits or -._~, as from `openssl rand -hex 24`"
                ));
            } else if tokens.iter().any(|(other, _)| other == secret) {
                token.refuse_all("has the secret of another token");
            }
            let patterns = RIGHTS.map(|right| {
                let is_empty = matches!(token.get(right), Some(node) if node.is_empty_list());
                let device = |pattern: &str| match pattern.trim() {
                    pattern if pattern.is_empty() || pattern.contains('.') => {
                        Err("is no name or pattern of a device".to_owned())
                    }
                    pattern => Ok(pattern.to_owned()),
                };
                if is_empty { Vec::new() } else { token.list(right, device).unwrap_or_default() }
            });
            if token.keys().all(|key| key == "secret") {
                token.refuse_all("has no right; give it read, write or invoke, as in read = [\"*\"]");
            }
            tokens.push((secret.to_owned(), Arc::new(Grant { name: Some(name.to_owned()), patterns })));
        }
        if tokens.is_empty() {
            root.refuse_all("has no token; expected: at least one [token.NAME]");
        }
        Self { tokens, hosts: hosts.unwrap_or_default() }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.tokens.is_empty()
    }

    /// Why nothing may listen at `address`, if that is so.
    pub(crate) fn check_listener(&self, address: SocketAddr) -> Result<(), &'static str> {
        let is_safe = !self.is_open() || is_loopback(address);
        is_safe.then_some(()).ok_or("other computers could reach this address, so it needs --tokens FILE")
    }

    /// What `secret` may do, or why it is turned away.
    pub(crate) fn admit(&self, secret: Option<&str>) -> Result<Arc<Grant>, String> {
        if self.is_open() {
            return Ok(Arc::new(Grant { name: None, patterns: RIGHTS.map(|_| vec![EVERYTHING.to_owned()]) }));
        }
        let secret = secret.ok_or("this needs a token")?.as_bytes();
        let found = self.tokens.iter().find(|(known, _)| known.as_bytes().ct_eq(secret).into());
        found.map(|(_, grant)| grant.clone()).ok_or_else(|| "this token is not known".to_owned())
    }
}

pub(crate) fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}
