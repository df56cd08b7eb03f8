"""An external controller: the battery of lab-bench holds the import from the grid at 3 kW.

gridloop run lab-bench --controller 5555 &
python examples/controller.py tcp://127.0.0.1:5555
"""

import sys
from typing import Any

import zmq

IMPORT_KW = 3.0
BATTERY_KW = 20.0
PATIENCE_MS = 60_000


def connect(address: str) -> "zmq.Socket[bytes]":
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
    socket.rcvtimeo, socket.linger = PATIENCE_MS, 0
    socket.connect(address)
    return socket


def ask(socket: "zmq.Socket[bytes]", **request: Any) -> dict[str, Any]:
    socket.send_json(request)
    reply: Any = socket.recv_json()
    if "error" in reply:
        sys.exit(reply["error"])
    return dict(reply)


def main(address: str = "tcp://127.0.0.1:5555") -> None:
    socket = connect(address)
    state = ask(socket, op="hello", protocol=1, name="example", signals=["tie.*", "*.p_*"])
    while not state["done"]:
        values = state["values"]
        if values["tie.closed"]:
            shortfall_kw = values["tie.p_kw"] - IMPORT_KW
        else:
            # A genset at its setpoint runs at nominal frequency, which lets the breaker close again.
            shortfall_kw = values["genset.p_kw"] - values["genset.p_set_kw"]
        p_kw = max(-BATTERY_KW, min(BATTERY_KW, values["battery.p_kw"] + shortfall_kw))
        state = ask(socket, op="step", step=state["step"], set={"battery.p_set_kw": p_kw})
    print(f"done at {state['t_s']} s, importing {state['values']['tie.p_kw']} kW")


if __name__ == "__main__":
    main(*sys.argv[1:2])
