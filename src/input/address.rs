//! Socket addresses.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};

/// A port alone means 127.0.0.1.
pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim_start_matches("tcp://");
    if let Ok(port) = text.trim_start_matches(':').parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let found = text.to_socket_addrs().ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "expected HOST:PORT or a port, as in 127.0.0.1:8700".to_owned())
}
