//! An external controller: the battery of `lab-bench` holds the import from the grid at 3 kW.
//!
//! ```sh
//! gridloop run lab-bench --controller 5555 &
//! cargo run --release --example controller -- tcp://127.0.0.1:5555
//! ```

use std::error::Error;
use std::time::Duration;

use serde_json::{Value, json};
use zeromq::{ReqSocket, Socket, SocketRecv, SocketSend};

const IMPORT_KW: f64 = 3.0;
const BATTERY_KW: f64 = 20.0;
const PATIENCE: Duration = Duration::from_secs(60);

async fn ask(socket: &mut ReqSocket, request: Value) -> Result<Value, Box<dyn Error>> {
    socket.send(request.to_string().into()).await?;
    let frames = tokio::time::timeout(PATIENCE, socket.recv()).await??;
    let reply: Value = serde_json::from_slice(frames.get(0).ok_or("an empty reply")?)?;
    match reply["error"].as_str() {
        Some(reason) => Err(reason.into()),
        None => Ok(reply),
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args().nth(1).unwrap_or_else(|| "tcp://127.0.0.1:5555".to_owned());
    let mut socket = ReqSocket::new();
    socket.connect(&address).await?;

    let hello = json!({ "op": "hello", "protocol": 1, "name": "example", "signals": ["tie.*", "*.p_*"] });
    let mut state = ask(&mut socket, hello).await?;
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
        state = ask(&mut socket, json!({ "op": "step", "step": state["step"], "set": set })).await?;
    }
    println!("done at {} s, importing {} kW", state["t_s"], state["values"]["tie.p_kw"]);
    Ok(())
}
