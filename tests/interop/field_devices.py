"""Servers of the gateway's protocols, on loopback. Each device delivers 80 % of what it is asked."""

import asyncio
import json
import os
import shutil
import socket
import socketserver
import struct
import subprocess
import threading
import time

import pyiec61850.pyiec61850 as iec
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.analog import AnalogInputObject, AnalogOutputObject
from bacpypes3.local.binary import BinaryOutputObject
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address
from conftest import PATIENCE_S, free_port, wait_until
from dali.command import from_frame
from dali.frame import ForwardFrame
from dali.tests import fakes
from dlms_cosem import enumerations as dlms
from dlms_cosem.connection import XDlmsApduFactory
from dlms_cosem.protocol import acse, xdlms
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

DELIVERED = 0.8


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, lab):
        self.lab, self.port = lab, free_port()
        self.start()

    def start(self, settings="allow_anonymous true"):
        self.lab.write(
            "mosquitto.conf", f"listener {self.port} 127.0.0.1\nset_tcp_nodelay true\n{settings}\n"
        )
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "these tests need Mosquitto"
        arguments = [program, "-c", self.lab.folder / "mosquitto.conf"]
        self.process = self.lab.stack.enter_context(subprocess.Popen(arguments, stderr=subprocess.DEVNULL))
        self.lab.stack.callback(self.process.kill)
        wait_until(lambda: is_listening(self.port))

    def stop(self):
        self.process.kill()
        self.process.wait()


class Dimmer:
    """A 2 kW Zigbee dimmer as zigbee2mqtt shows one: it reports after each `set` and `get`."""

    TOPIC = "zigbee2mqtt/dimmer"

    def __init__(self, stack, port):
        self.state, self.commands, self.is_deaf = {"state": "ON", "brightness": 0}, [], False
        self.is_mute, ready = False, threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(0.05, 0.05)
        self.client.on_connect = lambda *_: self.client.subscribe(f"{self.TOPIC}/+")
        self.client.on_subscribe = lambda *_: ready.set()
        self.client.on_message = self.answer
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        stack.callback(self.client.loop_stop)
        stack.callback(self.client.disconnect)
        assert ready.wait(PATIENCE_S)

    def answer(self, _client, _data, message):
        if message.topic.endswith("/set"):
            self.commands.append(json.loads(message.payload))
            self.state |= {} if self.is_deaf else self.commands[-1]
        if self.is_mute:
            return
        watts = DELIVERED * 2000 * self.state["brightness"] / 250 * (self.state["state"] == "ON")
        self.client.publish(self.TOPIC, json.dumps({"meter": {"power": watts}} | self.state))


class Chiller:
    """bacpypes3's own device: a limit in watts, a switch, and a meter."""

    def __init__(self, stack):
        self.port, self.loop = free_port(socket.SOCK_DGRAM), asyncio.new_event_loop()
        thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(self.loop.call_soon_threadsafe, self.loop.stop)
        asyncio.run_coroutine_threadsafe(self.start(), self.loop).result()
        stack.callback(self.loop.call_soon_threadsafe, self.app.close)

    async def start(self):
        identity = DeviceObject(objectIdentifier="device,7", objectName="chiller")
        self.app = NormalApplication(identity, IPv4Address(f"127.0.0.1/32:{self.port}"))

        def add(kind, name, value):
            common = {"eventState": "normal", "outOfService": False}
            made = kind(objectIdentifier=name, objectName=name, presentValue=value, **common)
            self.app.add_object(made)
            return made

        self.meter = add(AnalogInputObject, "analog-input,1", 0.0)
        self.limit = add(AnalogOutputObject, "analog-output,1", 0.0)
        self.switch = add(BinaryOutputObject, "binary-output,1", "inactive")
        self.follow()

    def follow(self):
        self.meter.presentValue = DELIVERED * self.limit.presentValue
        self.loop.call_later(0.01, self.follow)


class Operated(iec.ControlHandlerForPython):
    def __init__(self, act):
        super().__init__()
        self.act = act

    def trigger(self):
        self.act(self._libiec61850_mms_value)
        self._libiec61850_control_handler_result = iec.CONTROL_RESULT_OK


class Ied:
    """A battery on libiec61850's server."""

    def __init__(self, stack, control_model="DIRECT_NORMAL"):
        self.port, self.model, self.is_deaf = free_port(), iec.IedModel_create("DER"), False
        device, control = (
            iec.LogicalDevice_create("Battery", self.model),
            getattr(iec, f"CDC_CTL_MODEL_{control_model}"),
        )
        names = ("LLN0", "MMXU1", "ZINV1", "DVAR1", "DSTO1", "CSWI1")
        nodes = {name: iec.toModelNode(iec.LogicalNode_create(name, device)) for name in names}
        iec.CDC_MV_create("TotW", nodes["MMXU1"], 0, False)
        iec.CDC_MV_create("TotVAr", nodes["MMXU1"], 0, False)
        iec.CDC_WYE_create("PhV", nodes["MMXU1"], 0)
        iec.CDC_MV_create("SocPct", nodes["DSTO1"], 0, True)
        iec.CDC_ASG_create("OutWSet", nodes["ZINV1"], 0, False)
        operated = {
            iec.CDC_APC_create("VArTgtSpt", nodes["DVAR1"], 0, control, False): self.set_var,
            iec.CDC_SPC_create("Loc", nodes["CSWI1"], 0, control): self.set_flag,
        }.items()
        self.server, self.kept = iec.IedServer_create(self.model), []
        for target, act in operated:
            subscriber = iec.ControlSubscriberForPython()
            subscriber.setIedServer(self.server)
            subscriber.setControlObject(target)
            # The subscriber frees its handler, and keeps the object's name taken while it lives.
            subscriber.setControlHandler(Operated(act).__disown__())
            assert subscriber.subscribe()
            self.kept.append(subscriber)
        stack.callback(self.kept.clear)
        iec.IedServer_setWriteAccessPolicy(self.server, iec.IEC61850_FC_SP, iec.ACCESS_POLICY_ALLOW)
        iec.IedServer_updateInt32AttributeValue(self.server, self.attribute("DSTO1.SocPct.mag.i"), 63)
        self.put("MMXU1.PhV.phsA.cVal.mag.f", 231.5)
        iec.IedServer_setLocalIpAddress(self.server, "127.0.0.1")
        iec.IedServer_start(self.server, self.port)
        stack.callback(self.stop)

    def stop(self):
        iec.IedServer_stop(self.server)

    def attribute(self, name):
        return iec.toDataAttribute(
            iec.IedModel_getModelNodeByObjectReference(self.model, f"DERBattery/{name}")
        )

    def get(self, name):
        return iec.IedServer_getFloatAttributeValue(self.server, self.attribute(name))

    def put(self, name, value):
        iec.IedServer_updateFloatAttributeValue(self.server, self.attribute(name), value)

    def follow(self):
        self.put("MMXU1.TotW.mag.f", DELIVERED * self.get("ZINV1.OutWSet.setMag.f"))

    def lock(self):
        iec.IedServer_setWriteAccessPolicy(self.server, iec.IEC61850_FC_SP, iec.ACCESS_POLICY_DENY)

    def spoil(self):
        iec.IedServer_updateQuality(self.server, self.attribute("MMXU1.TotW.q"), iec.QUALITY_VALIDITY_INVALID)

    def set_var(self, analogue):
        if not self.is_deaf:
            var = iec.MmsValue_toFloat(iec.MmsValue_getElement(analogue, 0))
            self.put("DVAR1.VArTgtSpt.mxVal.f", var)
            self.put("MMXU1.TotVAr.mag.f", DELIVERED * var)

    def set_flag(self, flag):
        iec.IedServer_updateBooleanAttributeValue(
            self.server, self.attribute("CSWI1.Loc.stVal"), iec.MmsValue_getBoolean(flag)
        )


class TcpDevice:
    """Calls `answer` with a reader for each request. With `hangs_up`, it closes the connection instead."""

    def __init__(self, stack):
        self.hangs_up, owner = False, self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                while self.rfile.peek(1) and not owner.hangs_up:
                    self.wfile.write(owner.answer(self.rfile.read))

        server = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
        server.daemon_threads, self.port = True, server.server_address[1]
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        stack.callback(server.shutdown)


class Lamps(TcpDevice):
    """python-dali's fake gear, behind daliserver's four-byte messages."""

    def __init__(self, stack, count):
        self.frame_s, self.hangs_on = 0, None
        self.bus = fakes.Bus([fakes.Gear(shortaddr=address) for address in range(count)])
        super().__init__(stack)

    def levels(self):
        return [gear.level for gear in self.bus.gear]

    def answer(self, read):
        command = from_frame(ForwardFrame(16, read(4)[2:]))
        time.sleep(self.frame_s)
        if command.destination.address == self.hangs_on:
            return b""
        response = self.bus.send(command)
        frame = response and response.raw_value
        return bytes([2, 0, 0, 0] if frame is None else [2, 255 if frame.error else 1, frame.as_integer, 0])


class Meter(TcpDevice):
    """On dlms-cosem's codec. It imports 1,234.5 W and exports 200 W while its disconnector is closed."""

    PASSWORD = "12345678"

    def __init__(self, stack):
        self.is_closed, self.operations = True, 0
        super().__init__(stack)

    def answer(self, read):
        _version, client, server, length = struct.unpack(">4H", read(8))
        reply = self.reply(XDlmsApduFactory.apdu_from_bytes(read(length)))
        return struct.pack(">4H", 1, server, client, len(reply)) + reply

    def reply(self, request):
        if isinstance(request, acse.ApplicationAssociationRequest):
            is_known = request.authentication_value == self.PASSWORD.encode()
            terms = xdlms.InitiateResponse(xdlms.Conformance(get=True, action=True), 500)
            return acse.ApplicationAssociationResponse(
                dlms.AssociationResult(0 if is_known else 1),
                dlms.AcseServiceUserDiagnostics(0 if is_known else 13),
                user_information=acse.UserInformation(terms),
            ).to_bytes()
        if isinstance(request, xdlms.ActionRequestNormal):
            self.is_closed, self.operations = request.cosem_method.method == 2, self.operations + 1
            return xdlms.ActionResponseNormal(dlms.ActionResultStatus.SUCCESS).to_bytes()
        asked = request.cosem_attribute
        # A-XDR: 6 is a 32-bit count, 23 a float, 3 a flag, and 2 a structure, here of a scaler and watts.
        data = {
            (3, (1, 0, 1, 7, 0, 255), 2): struct.pack(">BI", 6, 12345 * self.is_closed),
            (3, (1, 0, 1, 7, 0, 255), 3): struct.pack(">3Bb2B", 2, 2, 15, -1, 22, 27),
            (3, (1, 0, 2, 7, 0, 255), 2): struct.pack(">Bf", 23, 2 * self.is_closed),
            (3, (1, 0, 2, 7, 0, 255), 3): struct.pack(">3Bb2B", 2, 2, 15, 2, 22, 27),
            (70, (0, 0, 96, 3, 10, 255), 2): bytes([3, self.is_closed]),
        }.get((asked.interface, tuple(asked.instance.to_bytes()), asked.attribute))
        # A normal GET response with data, or with "object undefined". The library cannot encode these.
        return bytes.fromhex("c401c1") + (b"\x01\x04" if data is None else b"\x00" + data)
