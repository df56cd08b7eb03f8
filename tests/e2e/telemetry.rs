//! The WebSocket stream.

use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use serde_json::Value;
use tungstenite::{Message, WebSocket};

use crate::support::{Lab, assert_has, number};

fn connect(url: &str) -> WebSocket<TcpStream> {
    let stream = TcpStream::connect(url.trim_start_matches("ws://").trim_end_matches("/ws")).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    tungstenite::client(url, stream).unwrap().0
}

#[test]
fn a_client_gets_the_table_then_frames_then_a_close() {
    let lab = Lab::new();
    let (mut running, mut log) = lab.spawn(
        "run cigre-mv --set ems.method=none --pace 200x --duration 15min --listen 127.0.0.1:0 --out run",
    );
    let url = log.find_map(|line| line.strip_prefix("telemetry on ").map(String::from)).unwrap();
    let (_never_read, mut client) = (connect(&url), connect(&url));
    let mut messages = Vec::new();
    while let Message::Text(text) = client.read().unwrap() {
        messages.push(serde_json::from_str::<Value>(&text).unwrap());
    }
    assert!(running.0.wait().unwrap().success());

    let (table, frames) = messages.split_first().unwrap();
    let signals = table["signals"].as_array().unwrap();
    let g4 = signals.iter().position(|signal| signal["name"] == "g4.p_kw").unwrap();
    assert_eq!(signals[g4]["unit"], "kW");
    assert!(frames.len() > 1);
    for key in ["seq", "t_s"] {
        assert!(frames.is_sorted_by(|earlier, later| number(earlier, key) < number(later, key)), "{key}");
    }
    assert_eq!(number(frames.last().unwrap(), "t_s"), 900.0);
    let trace = lab.export("run");
    for frame in frames {
        assert_eq!(frame["values"].as_array().unwrap().len(), signals.len());
        assert_eq!(frame["values"][g4], trace.at("g4.p_kw", number(frame, "t_s")));
    }
}

#[test]
fn a_taken_port_is_refused_before_anything_is_written() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let lab = Lab::new();
    assert_has(
        &lab.refusal(&format!("run cigre-mv --listen {} --out run", taken.local_addr().unwrap())),
        &["cannot listen here"],
    );
    assert!(!lab.path("run").exists());
}
