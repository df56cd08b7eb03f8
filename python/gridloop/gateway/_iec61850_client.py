"""One MMS association through libiec61850, as a program: a JSON line in, a JSON line out."""

import contextlib
import functools
import json
import os
import signal
import sys
from dataclasses import dataclass
from typing import Any

import pyiec61850.pyiec61850 as iec

MX, ST, SP = iec.IEC61850_FC_MX, iec.IEC61850_FC_ST, iec.IEC61850_FC_SP
# Where each common data class of IEC 61850-7-3 keeps its value, and whether that is an AnalogueValue.
VALUES = {
    "mxVal": (MX, True),  # APC
    "mag": (MX, True),  # MV
    "cVal": (MX, True),  # CMV
    "stVal": (ST, False),  # SPS, SPC, INS, INC, ENS, ENC
    "setMag": (SP, True),  # ASG
    "setVal": (SP, False),  # SPG, ING, ENG
}
# For each type: how it is read, and how it is made.
TYPES = {
    iec.MMS_FLOAT: (iec.MmsValue_toDouble, iec.MmsValue_newFloat),
    iec.MMS_BOOLEAN: (iec.MmsValue_getBoolean, iec.MmsValue_newBoolean),
    iec.MMS_INTEGER: (iec.MmsValue_toInt64, iec.MmsValue_newIntegerFromInt64),
    iec.MMS_UNSIGNED: (iec.MmsValue_toUint32, iec.MmsValue_newUnsignedFromUint32),
}
VALIDITY_BITS = 0b11
MOST_ATTEMPTS = 50
CONNECTION: Any = None


class Refused(Exception):
    """The association still stands."""


@dataclass(frozen=True)
class Attribute:
    reference: str
    constraint: int
    is_analogue: bool
    is_controlled: bool


def check(place: str, error: int) -> None:
    is_lost = error in (iec.IED_ERROR_TIMEOUT, iec.IED_ERROR_CONNECTION_LOST)
    if is_lost or iec.IedConnection_getState(CONNECTION) != iec.IED_STATE_CONNECTED:
        raise ConnectionError(iec.IedClientError_toString(error) if error else "the connection is lost")
    if error:
        raise Refused(f"the device refuses {place}: {iec.IedClientError_toString(error)}")


def call(function: Any, place: str, *arguments: object) -> Any:
    """The binding appends the error to a function's result, or gives it alone."""
    answer = function(CONNECTION, place, *arguments)
    result, error = (None, answer) if isinstance(answer, int) else answer
    check(place, error)
    return result


def connect(host: str, port: int, timeout_s: float) -> None:
    global CONNECTION
    # With a near server and a busy computer, the library often makes a connection that it then calls lost
    # in every request.
    for _ in range(MOST_ATTEMPTS):
        CONNECTION = iec.IedConnection_create()
        iec.IedConnection_setConnectTimeout(CONNECTION, round(1000 * timeout_s))
        iec.IedConnection_setRequestTimeout(CONNECTION, round(1000 * timeout_s))
        call(iec.IedConnection_connect, host, port)
        if iec.IedConnection_getDeviceModelFromServer(CONNECTION)[-1] != iec.IED_ERROR_CONNECTION_LOST:
            return
        iec.IedConnection_destroy(CONNECTION)
    raise ConnectionError("each connection was lost at once")


def parts(place: str) -> list[str]:
    names, found = call(iec.IedConnection_getDataDirectory, place), []
    if names is not None:
        found = [iec.toCharP(iec.LinkedList_get(names, at).data) for at in range(iec.LinkedList_size(names))]
        iec.LinkedList_destroy(names)
    return found


@functools.cache
def find(place: str) -> Attribute:
    names = parts(place)
    name = next((name for name in VALUES if name in names), None)
    if name is None:
        raise Refused(f"{place} is no data object of the device, or has none of {', '.join(VALUES)}")
    constraint, is_analogue = VALUES[name]
    reference = f"{place}.{name}" + ".mag" * (name == "cVal")
    if is_analogue:
        reference += ".f" if "f" in parts(reference) else ".i"
    return Attribute(reference, constraint, is_analogue, "Oper" in names)


def get(attribute: Attribute) -> tuple[int, float]:
    """Its type and its value."""
    value = call(iec.IedConnection_readObject, attribute.reference, attribute.constraint)
    kind = None if value is None else iec.MmsValue_getType(value)
    try:
        if kind is None or kind not in TYPES:
            raise Refused(f"{attribute.reference} gives no number")
        return kind, TYPES[kind][0](value)
    finally:
        iec.MmsValue_delete(value)


def read(place: str) -> float:
    attribute = find(place)
    _, value = get(attribute)
    is_setting = attribute.constraint == SP
    quality = (
        0 if is_setting else call(iec.IedConnection_readQualityValue, f"{place}.q", attribute.constraint)
    )
    if validity := quality & VALIDITY_BITS:
        word = "questionable" if validity == iec.QUALITY_VALIDITY_QUESTIONABLE else "invalid"
        raise Refused(f"the quality of {place} is {word}")
    return value


def write(place: str, value: float) -> float:
    """Returns what was sent."""
    attribute = find(place)
    kind, _ = get(attribute)
    if attribute.constraint != SP and not attribute.is_controlled:
        raise Refused(f"{place} cannot be controlled")
    if (kind == iec.MMS_BOOLEAN) != isinstance(value, bool):
        raise Refused(f"on_above is needed for a flag, and for nothing else; see {place}")
    sent = round(value) if kind in (iec.MMS_INTEGER, iec.MMS_UNSIGNED) else value
    with contextlib.ExitStack() as stack:
        try:
            made = TYPES[kind][1](sent)
        except OverflowError:
            raise Refused(f"{sent:g} does not fit {place}") from None
        stack.callback(iec.MmsValue_delete, made)
        if attribute.constraint == SP:
            call(iec.IedConnection_writeObject, attribute.reference, SP, made)
        else:
            operate(place, made)
    return sent


@functools.cache
def control(place: str) -> Any:
    made = iec.ControlObjectClient_create(place, CONNECTION)
    if made is None:
        check(place, 0)
        raise Refused(f"{place} cannot be controlled")
    iec.ControlObjectClient_setOrigin(made, "gridloop", iec.CONTROL_ORCAT_AUTOMATIC_STATION)
    iec.ControlObjectClient_setInterlockCheck(made, True)
    return made


def operate(place: str, value: Any) -> None:
    client = control(place)
    model, is_selected = iec.ControlObjectClient_getControlModel(client), True
    if model == iec.CONTROL_MODEL_SBO_NORMAL:
        is_selected = iec.ControlObjectClient_select(client)
    elif model == iec.CONTROL_MODEL_SBO_ENHANCED:
        is_selected = iec.ControlObjectClient_selectWithValue(client, value)
    if not (is_selected and iec.ControlObjectClient_operate(client, value, 0)):
        check(place, iec.ControlObjectClient_getLastError(client))
        raise Refused(f"the device refuses {place}")


def main() -> None:
    # It ends with its input, after the gateway has made the devices safe.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, signal.SIG_IGN)
    # The library prints too.
    with os.fdopen(os.dup(1), "w", buffering=1) as replies:
        os.dup2(2, 1)
        replies.write('["done", null]\n')
        for name, *arguments in map(json.loads, sys.stdin):
            function: Any = {"connect": connect, "read": read, "write": write}[name]
            try:
                reply = ["done", function(*arguments)]
            except (Refused, ConnectionError) as error:
                reply = ["refused" if isinstance(error, Refused) else "failed", str(error)]
            replies.write(f"{json.dumps(reply)}\n")


if __name__ == "__main__":
    main()
