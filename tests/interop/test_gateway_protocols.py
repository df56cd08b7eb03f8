"""Each adapter of the gateway, in a closed loop with the plant."""

import time

import pytest
from conftest import SCENARIO, wait_until
from field_devices import Chiller, Dimmer, Ied, Lamps, Meter, Mosquitto
from gateway import NO_REACTIVE, Gateway
from peers import background
from pytest import approx
from room import Room

pytestmark = pytest.mark.long

LOAD = SCENARIO.split("battery.")[0] + "load.store = { bus = 'b1', kw = 200 }\n"
BATTERY = """
read.p_kw = { object = "DERBattery/MMXU1.TotW", scale = 0.001 }
read.q_kvar = { object = "DERBattery/MMXU1.TotVAr", scale = 0.001 }
read.soc_pct.object = "DERBattery/DSTO1.SocPct"
read.volts.object = "DERBattery/MMXU1.PhV.phsA"
set.p_set_kw = { object = "DERBattery/ZINV1.OutWSet", scale = 0.001, min = -5, max = 5 }
set.q_set_kvar = { object = "DERBattery/DVAR1.VArTgtSpt", scale = 0.001, min = -5, max = 5 }
set.run = { object = "DERBattery/CSWI1.Loc", min = 0, max = 1, on_above = 0.5 }
"""


def close_loop(lab, gateway, scenario=LOAD, kw=2):
    """The element has 100 times the size of a 2 kW device."""
    lab.write("scenario.toml", scenario)
    link = f"url = '{gateway.url}'\nevery = '100ms'\ntimeout = '10s'"
    lab.write("bench.toml", f"format = 1\n[link.wire]\n{link}\n[device.store]\nlink = 'wire'\nkw = {kw}")
    return Room(lab, ". --bench bench.toml --pace realtime --arm --out run")


def await_power(room, kw, signal="store.p_kw"):
    wait_until(lambda: room.value(signal) == approx(kw, abs=1e-3))


def test_mqtt_dims_a_zigbee_load_through_mosquitto(lab):
    broker = Mosquitto(lab)
    dimmer = Dimmer(lab.stack, broker.port)
    points = f"""{NO_REACTIVE}
    read.p_kw = {{ topic = "{Dimmer.TOPIC}", path = "$.meter.power", scale = 0.001, ask = '{{"state": ""}}' }}
    [device.store.set.demand_kw]
    topic = "{Dimmer.TOPIC}"
    path = "brightness"
    scale = 0.008
    step = 1
    min = 0
    max = 2
    """
    room = close_loop(lab, Gateway(lab, f"mqtt://127.0.0.1:{broker.port}", points))
    await_power(room, 160)
    # 1.234 kW is 154.25 steps of 8 W.
    room.control("store", shed_pct=38.3)
    await_power(room, 0.8 * 154 * 0.8)
    assert dimmer.commands[-1] == {"brightness": 154}
    room.end()
    assert dimmer.state["brightness"] == 0


def test_bacnet_limits_a_chiller_at_its_priority(lab):
    chiller = Chiller(lab.stack)
    points = f"""{NO_REACTIVE}
    read.p_kw = {{ object = "analog-input", instance = 1, scale = 0.001 }}
    set.demand_kw = {{ object = "analog-output", instance = 1, scale = 1e-3, priority = 9, min = 0, max = 2 }}
    set.run = {{ object = "binary-output", instance = 1, on_above = 0.5, min = 0, max = 1 }}
    set.lost = {{ object = "analog-value", instance = 9, min = 0, max = 1 }}
    """
    gateway = Gateway(lab, f"bacnet://127.0.0.1:{chiller.port}", points)
    room = close_loop(lab, gateway)
    await_power(room, 160)
    room.control("store", shed_pct=75)
    await_power(room, 40)
    assert chiller.limit.priorityArray[8].real == 500
    room.end()
    assert chiller.limit.presentValue == 0
    assert gateway.control(run=1) == {"applied": {"run": 1}} and chiller.switch.presentValue == 1
    assert "unknown-object" in gateway.control(lost=1)["error"]
    chiller.loop.call_soon_threadsafe(setattr, chiller.meter, "outOfService", True)
    gateway.await_error("out of service")
    chiller.loop.call_soon_threadsafe(chiller.app.close)
    gateway.await_error("link field is down")
    gateway.stop()


def test_iec61850_dispatches_a_battery(lab):
    ied = Ied(lab.stack)
    background(lab.stack, lambda: (ied.follow(), time.sleep(0.01)))
    gateway = Gateway(lab, f"iec61850://127.0.0.1:{ied.port}", BATTERY)
    room = close_loop(lab, gateway, SCENARIO, kw=5)
    await_power(room, 240)
    room.control("store", p_set_kw=-120, q_set_kvar=60)
    await_power(room, -96)
    await_power(room, 48, "store.q_kvar")
    assert room.value("store.soc_pct") == approx(63, abs=0.1)
    room.end()
    assert ied.get("ZINV1.OutWSet.setMag.f") == ied.get("DVAR1.VArTgtSpt.mxVal.f") == 0
    gateway.await_value("volts", 231.5)
    ied.spoil()
    gateway.await_error("the quality of DERBattery/MMXU1.TotW is invalid")
    ied.stop()
    gateway.await_error("link field is down")


@pytest.mark.parametrize("model", ["DIRECT_NORMAL", "SBO_NORMAL", "DIRECT_ENHANCED", "SBO_ENHANCED"])
def test_iec61850_operates_by_the_control_model_of_the_server(lab, model):
    ied = Ied(lab.stack, model)
    wrong = "".join(
        f"set.{name} = {{ object = 'DERBattery/MMXU1.{name}', min = 0, max = 1 }}\n"
        for name in ("TotW", "Nil")
    )
    gateway = Gateway(lab, f"iec61850://127.0.0.1:{ied.port}", BATTERY + wrong, "timeout_s = 1")
    assert gateway.control(q_set_kvar=1.5, run=1) == {"applied": {"q_set_kvar": 1.5, "run": 1}}
    assert ied.get("DVAR1.VArTgtSpt.mxVal.f") == 1500
    ied.is_deaf = True
    assert gateway.control(q_set_kvar=2) == {"applied": {"q_set_kvar": 1.5}}
    ied.lock()
    assert "the device refuses DERBattery/ZINV1.OutWSet" in gateway.control(p_set_kw=1)["error"]
    assert "cannot be controlled" in gateway.control(TotW=1)["error"]
    assert "DERBattery/MMXU1.Nil" in gateway.control(Nil=1)["error"]
    assert "link field: 127" not in gateway.stop()


def test_dali_dims_lamps_along_the_standard_curve(lab):
    lamps = Lamps(lab.stack, 3)
    points = f"""{NO_REACTIVE}
    read.p_kw = {{ lamps = [0, 1], scale = 0.02 }}
    set.demand_kw = {{ lamps = [0, 1], scale = 0.02, min = 0, max = 2 }}
    """
    gateway = Gateway(lab, f"dali://127.0.0.1:{lamps.port}", points)
    room = close_loop(lab, gateway)
    await_power(room, 200)
    # In the table of IEC 62386-102, level 170 is 10.091 %.
    room.control("store", shed_pct=90)
    await_power(room, 20.182)
    assert lamps.levels() == [170, 170, 0]
    room.end()
    assert lamps.levels() == [0, 0, 0]
    lamps.bus.gear[0].shortaddr = 9
    gateway.await_error("lamp 0 does not answer")
    assert "lamp 0 does not answer" in gateway.control(demand_kw=2)["error"]
    assert lamps.levels() == [0, 254, 0]


def test_dlms_reads_a_meter_and_opens_its_disconnector(lab):
    meter = Meter(lab.stack)
    points = f"""{NO_REACTIVE}
    read.p_kw = {{ obis = "1-0:1.7.0", minus = "1.0.2.7.0.255", scale = 0.001 }}
    set.demand_kw = {{ obis = "0-0:96.3.10*255", on_above = 1, min = 0, max = 2 }}
    """
    url, login = f"dlms://127.0.0.1:{meter.port}", "password_env = 'METER'"
    gateway = Gateway(lab, url, points, login, METER=Meter.PASSWORD)
    room = close_loop(lab, gateway)
    wait_until(lambda: room.value("store.sent_demand_kw") == 200)
    await_power(room, 103.45)
    operations = meter.operations
    room.control("store", shed_pct=60)
    await_power(room, 0)
    room.end()
    assert (meter.is_closed, meter.operations) == (False, operations + 1)
    meter.hangs_up = True
    gateway.await_error("the meter has closed the connection")
    meter.hangs_up = False
    gateway.await_value("p_kw", 0)
    assert Meter.PASSWORD not in gateway.stop()

    Gateway(lab, url, points, login, METER="wrong").await_error("AUTHENTICATION_FAILED")
    Gateway(lab, url, "read.p_kw.obis = '1-0:9.7.0'", login, METER=Meter.PASSWORD).await_error(
        "OBJECT_UNDEFINED"
    )
