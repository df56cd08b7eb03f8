"""pymodbus and pyzmq as the masters of `emulate`."""

import random
import signal
import socket

import pytest
import zmq
from conftest import resident_kb, wait_until
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

ILLEGAL_ADDRESS, ILLEGAL_VALUE = 2, 3
FAST = "lab-bench --set plant.step=100ms"


@pytest.fixture(params=["tcp", "rtu"])
def master(lab, request):
    if request.param == "tcp":
        host, port = lab.emulate(f"{FAST} --sunspec-tcp 127.0.0.1:0")[1].split(":")
        client = ModbusTcpClient(host, port=int(port), timeout=20)
    else:
        client = ModbusSerialClient(lab.emulate(f"{FAST} --sunspec-rtu pty")[1], baudrate=115200, timeout=20)
    with client:
        yield client


def read(master, unit, address):
    registers = master.read_holding_registers(address, count=2, device_id=unit).registers
    return master.convert_from_registers(registers, master.DATATYPE.INT32) / 1000


def write(master, unit, address, value):
    registers = master.convert_to_registers(round(1000 * value), master.DATATYPE.INT32)
    return master.write_registers(address, registers, device_id=unit)


def test_pymodbus_runs_the_plant(master):
    battery, grid, tie = 1, 3, 7
    before = read(master, grid, 100) + read(master, battery, 100)
    assert not write(master, battery, 0, 7.5).isError()
    wait_until(lambda: read(master, battery, 100) == 7.5)
    assert read(master, grid, 100) == pytest.approx(before - 7.5, abs=0.01)
    assert not write(master, tie, 14, 0).isError()
    wait_until(lambda: read(master, battery, 108) > 50.1)

    assert write(master, battery, 0, 1000).exception_code == ILLEGAL_VALUE
    assert write(master, battery, 100, 1).exception_code == ILLEGAL_ADDRESS
    assert master.write_register(1, 5, device_id=battery).exception_code == ILLEGAL_ADDRESS
    assert read(master, battery, 0) == 7.5


def test_noise_on_the_modbus_port_costs_only_its_own_connection(lab):
    process, place = lab.emulate(f"{FAST} --sunspec-tcp 127.0.0.1:0")
    host, port = place.split(":")
    noise, sizes = random.Random(1), []
    for _ in range(2):
        for _ in range(300):
            with socket.create_connection((host, int(port))) as stream:
                body = noise.randbytes(noise.randrange(1, 300))
                stream.sendall(noise.choice([b"", bytes([0, 1, 0, 0, *len(body).to_bytes(2)])]) + body)
        with ModbusTcpClient(host, port=int(port), timeout=20) as master:
            assert read(master, 1, 100) == -5
        sizes.append(resident_kb(process))
    assert sizes[1] - sizes[0] < 5000


def test_pyzmq_runs_the_plant_and_bad_requests_are_refused(lab):
    process, place = lab.emulate(f"{FAST} --zmq 127.0.0.1:0")
    with zmq.Context() as context, context.socket(zmq.REQ) as peer:
        peer.rcvtimeo, peer.linger = 20_000, 0
        peer.connect(f"tcp://{place}")

        def ask(**request):
            peer.send_json({"protocol": 1, "device": "pv", **request})
            return peer.recv_json()

        assert "genset" in ask(op="status", device="")["status"]["devices"]
        assert ask(op="control", set={"p_set_kw": 4})["applied"] == {"p_set_kw": 4}
        wait_until(lambda: ask(op="measure")["values"]["p_kw"] == pytest.approx(4))
        for request, reason in [
            ({"set": {"p_set_kw": 5, "q_set_kvar": 1e9}}, "pv.q_set_kvar = 1000000000.0 is out of range"),
            ({"set": {"p_kw": 1}}, "`p_kw` is no setpoint"),
            ({"protocol": 2}, "`protocol` must be 1"),
            ({"device": "sun"}, "`device` must be one of battery, pv"),
            ({"set": {"x" * 2_000_000: 1}}, "allowed: up to 1048576"),
        ]:
            assert reason in ask(op="control", **request)["error"]
        assert ask(op="measure")["values"]["p_kw"] == pytest.approx(4)
    process.send_signal(signal.SIGINT)
    lab.finish(process)
