//! An external controller: the battery of `lab-bench` holds the import from the grid at 3 kW.
//!
//! ```sh
//! gridloop run lab-bench --controller 5555 &
//! cargo run --release --example controller -- tcp://127.0.0.1:5555
//! ```

use std::error::Error;

use serde_json::{Value, json};

const IMPORT_KW: f64 = 3.0;
const BATTERY_KW: f64 = 20.0;
const PATIENCE_MS: i32 = 60_000;

fn ask(socket: &zmq::Socket, request: Value) -> Result<Value, Box<dyn Error>> {
    socket.send(&request.to_string(), 0)?;
    let reply: Value = serde_json::from_slice(&socket.recv_bytes(0)?)?;
    match reply["error"].as_str() {
        Some(reason) => Err(reason.into()),
        None => Ok(reply),
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args().nth(1).unwrap_or_else(|| "tcp://127.0.0.1:5555".to_owned());
    let socket = zmq::Context::new().socket(zmq::REQ)?;
    socket.set_rcvtimeo(PATIENCE_MS)?;
    socket.set_linger(0)?;
    socket.connect(&address)?;

    let hello = json!({ "op": "hello", "protocol": 1, "name": "example", "signals": ["tie.*", "*.p_*"] });
    let mut state = ask(&socket, hello)?;
    while state["done"] != true {
        let value = |name: &str| state["values"][name].as_f64().ok_or(format!("there is no {name}"));
        let shortfall_kw = if value("tie.closed")? == 1.0 {
            value("tie.p_kw")? - IMPORT_KW
        } else {
            // A genset at its setpoint runs at nominal frequency, which lets the breaker close again.
            value("genset.p_kw")? - value("genset.p_set_kw")?
        };
        let p_kw = (value("battery.p_kw")? + shortfall_kw).clamp(-BATTERY_KW, BATTERY_KW);
        let set = json!({ "battery.p_set_kw": p_kw });
        state = ask(&socket, json!({ "op": "step", "step": state["step"], "set": set }))?;
    }
    println!("done at {} s, importing {} kW", state["t_s"], state["values"]["tie.p_kw"]);
    Ok(())
}
