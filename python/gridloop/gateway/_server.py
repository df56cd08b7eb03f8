"""The device's end of the ZeroMQ device protocol."""

import asyncio
import contextlib
import hmac
import json
import signal
from typing import Any

import zmq
import zmq.asyncio

from gridloop._errors import InputError
from gridloop.gateway._adapter import PointError
from gridloop.gateway._file import Gateway

MOST_BYTES = 1 << 20
MOST_OPEN_REQUESTS = 64
KEYS = ("protocol", "seq", "op", "device", "t_ns", "set", "safe", "revert_s", "token")


async def serve(gateway: Gateway) -> bool:
    """Until a signal. Returns whether every device was then made safe."""
    stop, devices = asyncio.Event(), gateway.devices.values()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with zmq.asyncio.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger, socket.maxmsgsize, socket.hwm = 0, 4 * MOST_BYTES, 16
        try:
            socket.bind(f"tcp://{gateway.address}")
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot listen at {gateway.address}: {zmq.strerror(error.errno or 0)}"
            ) from None
        work = [link.keep_connected() for link in dict.fromkeys(device.link for device in devices)]
        work += [job for device in devices for job in (device.keep_polling(), device.keep_timers())]
        tasks = [asyncio.create_task(job) for job in (*work, _listen(socket, gateway), stop.wait())]
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        are_safe = await asyncio.gather(*(device.stop() for device in devices))
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for task in ended:
            task.result()
    return all(are_safe)


async def _listen(socket: zmq.asyncio.Socket, gateway: Gateway) -> None:
    for device in gateway.devices.values():
        await device.was_polled.wait()
    address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
    print(f"serving {', '.join(gateway.devices)} at zmq+{address}", flush=True)
    room = asyncio.Semaphore(MOST_OPEN_REQUESTS)

    async def reply(envelope: list[bytes], body: bytes) -> None:
        await socket.send_multipart([*envelope, json.dumps(await _answer(gateway, body)).encode()])
        room.release()

    # Each request has its task, so that a slow device keeps no other waiting.
    async with asyncio.TaskGroup() as requests:
        while await room.acquire():
            *envelope, body = await socket.recv_multipart()
            requests.create_task(reply(envelope, body))


async def _answer(gateway: Gateway, body: bytes) -> dict[str, Any]:
    request = None
    with contextlib.suppress(ValueError, RecursionError):
        request = json.loads(body) if len(body) <= MOST_BYTES else None
    if not isinstance(request, dict):
        return {"seq": 0, "error": f"a request is a JSON object of up to {MOST_BYTES} bytes"}
    seq = request["seq"] if type(request.get("seq")) is int else 0
    try:
        return {"seq": seq, **await _carry_out(gateway, request)}
    except PointError as error:
        return {"seq": seq, "error": str(error)}


async def _carry_out(gateway: Gateway, request: dict[str, Any]) -> dict[str, Any]:
    if request.get("protocol") != 1:
        raise PointError("`protocol` must be 1")
    if gateway.token is not None:
        given, own = (
            str(text).encode(errors="replace") for text in (request.get("token", ""), gateway.token)
        )
        if not hmac.compare_digest(given, own):
            raise PointError("the token is missing or wrong")
    if unknown := [key for key in request if key not in KEYS]:
        raise PointError(f"unknown key `{unknown[0]:.80}`; expected one of {', '.join(KEYS)}")
    op, name = request.get("op"), str(request.get("device", ""))
    if op == "status" and not name:
        return {"status": {"devices": list(gateway.devices)}}
    if (device := gateway.devices.get(name)) is None:
        raise PointError(f"`{name:.80}` is no device; the gateway has {', '.join(gateway.devices)}")
    if op == "status":
        quality = {f"{point} quality": text for point, text in device.quality().items()}
        return {"status": {"link": device.link.name, "points": device.points, **quality}}
    if op == "measure":
        return {"values": device.measure()}
    if op != "control":
        raise PointError("`op` must be status, measure or control")
    revert_s = 0 if request.get("revert_s") is None else request["revert_s"]
    if not _is_number(revert_s) or revert_s < 0:
        raise PointError("`revert_s` must be a number from 0")
    return {"applied": await device.control(_numbers(request, "set"), _numbers(request, "safe"), revert_s)}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _numbers(request: dict[str, Any], key: str) -> dict[str, float]:
    values = request.get(key, {})
    if not isinstance(values, dict) or not all(map(_is_number, values.values())):
        raise PointError(f"`{key}` must be an object of finite numbers")
    return {name: float(value) for name, value in values.items()}
