"""Devices made of pymodbus and pyzmq, on loopback ports and pseudo-terminals."""

import asyncio
import json
import os
import select
import threading
import time
import tty

import zmq
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

# Watts in a signed register with charging positive, as many inverters have it.
MAP = """
set.p_set_kw = { address = 10, type = "i16", scale = 0.001, sign = "reversed", slew_per_s = 1000 }
read.p_kw = { address = 20, type = "i16", scale = 0.001, sign = "reversed" }
read.soc_pct = { address = 21, type = "u16", scale = 0.1 }
revert = { address = 11, type = "u16" }
"""


def word(value):
    return value & 0xFFFF


def background(stack, work):
    """Calls `work` again and again until the test ends."""
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            work()

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.set)


class Unit:
    """Registers that note what is asked of them. `behave` runs before each read."""

    def __init__(self, number=1, first=0, words=(0,) * 100, behave=None):
        self.number, self.first, self.behave = number, first, behave
        self.registers = dict(enumerate(words, first))
        self.reads, self.writes, self.refuses = [], [], set()

    async def act(self, _function, start, address, count, current, values):
        if values and address in self.refuses:
            return ExcCodes.ILLEGAL_VALUE
        if values:
            self.writes.extend(enumerate(values, address))
            self.registers.update(enumerate(values, address))
            return
        self.reads.append((address, count))
        if self.behave:
            self.behave(self.registers)
        for at in range(address, address + count):
            current[at - start] = self.registers.get(at, 0)

    def written(self, address):
        return [value for at, value in self.writes if at == address]

    def device(self):
        data = SimData(self.first, values=list(self.registers.values()), datatype=DataType.REGISTERS)
        return SimDevice(self.number, [data], action=self.act)


def battery(number=1):
    """It gives 98 % of its setpoint, and is 61.5 % full."""

    def behave(registers):
        watts = (registers[10] ^ 0x8000) - 0x8000
        registers.update({20: word(round(0.98 * watts)), 21: 615})

    return Unit(number, behave=behave)


def serve(stack, make):
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    async def start():
        server = make()
        await server.serve_forever(background=True)
        return server

    def stop():
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()

    server = asyncio.run_coroutine_threadsafe(start(), loop).result(10)
    stack.callback(stop)
    return server


def serve_tcp(stack, *units):
    """Returns HOST:PORT."""
    server = serve(
        stack, lambda: ModbusTcpServer([unit.device() for unit in units], address=("127.0.0.1", 0))
    )
    return f"127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"


class Cable:
    """Two pseudo-terminals back to back, with pymodbus at the far end and `path` at the near one."""

    def __init__(self, stack, *units):
        (self.near, near_port), (self.far, far_port) = os.openpty(), os.openpty()
        for end in (self.near, near_port, self.far, far_port):
            tty.setraw(end)
            stack.callback(os.close, end)
        self.path, self.echoes, self.dead = os.ttyname(near_port), False, set()
        # Says whether to keep a reply back until the next request has been sent.
        self.holds, self.held = lambda _reply: False, b""
        background(stack, self.carry)
        devices = [unit.device() for unit in units]
        serve(
            stack, lambda: ModbusSerialServer(devices, port=os.ttyname(far_port), ignore_missing_devices=True)
        )

    def carry(self):
        for end in select.select([self.near, self.far], [], [], 0.05)[0]:
            data = os.read(end, 512)
            if end == self.far and self.holds(data):
                self.held = data
            elif end == self.far:
                os.write(self.near, data)
            elif data[0] not in self.dead:
                for piece in (data[:3], data[3:]) if self.echoes else ():
                    os.write(self.near, piece)
                    time.sleep(0.002)
                if self.held:
                    os.write(self.near, self.held)
                    self.held = b""
                    time.sleep(0.05)
                os.write(self.far, data)


class ZmqBattery:
    """A REP socket that gives half of its setpoint. `meddle` may replace a reply's bytes."""

    def __init__(self, stack, meddle=None):
        self.context = stack.enter_context(zmq.Context())
        self.requests, self.setpoints, self.values = [], {"p_set_kw": 0.0}, {"q_kvar": 0, "soc_pct": 40}
        self.meddle, self.address = meddle, "127.0.0.1:*"
        self.bind()
        stack.callback(lambda: self.socket.close(0))
        background(stack, self.answer)

    def bind(self):
        self.socket = self.context.socket(zmq.REP)
        for _ in range(500):
            try:
                self.socket.bind(f"tcp://{self.address}")
                break
            except zmq.ZMQError:
                time.sleep(0.01)
        self.address = self.socket.last_endpoint.decode().removeprefix("tcp://")

    def answer(self):
        if not self.socket.poll(50):
            return
        request = self.socket.recv_json()
        self.requests.append(request)
        self.setpoints.update(request.get("set", {}))
        values = {"p_kw": self.setpoints["p_set_kw"] / 2, **self.values}
        parts = {
            "status": {"status": {}},
            "measure": {"values": values},
            "control": {"applied": self.setpoints},
        }
        reply = json.dumps({"seq": request["seq"], **parts[request["op"]]}).encode()
        reply = self.meddle(request, reply) if self.meddle else reply
        if reply is None:
            self.socket.close(0)
            self.bind()
        else:
            self.socket.send(reply)
