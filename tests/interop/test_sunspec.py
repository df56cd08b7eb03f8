"""SunSpec both ways: pysunspec2 scans `emulate`, and gridloop drives what pysunspec2 has laid out."""

import json
import struct

import pytest
from conftest import wait_until
from peers import Unit, serve_tcp
from sunspec2 import device as definitions
from sunspec2.modbus import client
from sunspec2.modbus.modbus import ModbusClientException

COMMON = {"Mn": "Maker", "Md": "Five", "SN": "42"}
RUN = "run . --bench bench.toml --arm --out run --duration 3s"
STEPPED = "stepped = true\ntimeout = '5s'"


class Inverter:
    def __init__(self, models, first=40000, end=0xFFFF):
        words, self.places = [0x5375, 0x6E53], {}
        for number, values in {1: COMMON, **models}.items():
            model = definitions.Model(number)
            for name, value in values.items():
                model.points[name].value = value
            data = model.get_mb()
            self.places[number] = (first + len(words), len(data) // 2)
            words += [number, len(data) // 2 - 2, *struct.unpack(f">{len(data) // 2}H", data)[2:]]
        self.unit = Unit(first=first, words=[*words, end, 0])

    def decode(self, number, registers):
        first, count = self.places[number]
        data = struct.pack(f">{count}H", *(registers[at] for at in range(first, first + count)))
        return definitions.Model(number, data=data)

    def history(self, number, name):
        """Each value that has been written to a point, with its scale factor applied."""
        point = self.decode(number, self.unit.registers).points[name]
        registers, values = dict(self.unit.registers), []
        for address, value in self.unit.writes:
            registers[address] = value
            if address == self.places[number][0] + point.offset + point.len - 1:
                values.append(self.decode(number, registers).points[name].cvalue)
        return values


def test_a_700_series_battery_is_ramped_with_its_timer_armed(lab):
    controls = dict.fromkeys(["WSetEna", "WSetMod", "WSet", "WSetRvrt", "WSetEnaRvrt", "WSetRvrtTms"], 0)
    inverter = Inverter(
        {
            701: {"W": 2400, "W_SF": 0, "Var": -150, "Var_SF": 1},
            704: {**controls, "WSet_SF": -1},
            713: {"SoC": 555, "Pct_SF": -1},
        }
    )
    lab.bench(f"sunspec+tcp://{serve_tcp(lab.stack, inverter.unit)}", "set.p_set_kw.slew_per_s = 1", STEPPED)
    lab.call(RUN)
    assert inverter.history(704, "WSet") == [1000, 2000, 2500, 0]
    left = inverter.decode(704, inverter.unit.registers)
    assert [left.WSetEna.value, left.WSetMod.value, left.WSetRvrtTms.value] == [1, 1, 10]
    trace = lab.trace()
    assert [trace[f"store.read_{name}"][-1] for name in ("p_kw", "q_kvar", "soc_pct")] == pytest.approx(
        [2.4 * 120, -1.5 * 120, 55.5]
    )


def test_an_older_battery_is_pinned_between_its_rates(lab):
    rates = {"WChaMax": 500, "WChaMax_SF": 1, "StorCtl_Mod": 0, "OutWRte": 1000, "InWRte": 1000}
    storage = {**rates, "InOutWRte_SF": -1, "InOutWRte_RvrtTms": 0, "ChaState": 80, "ChaState_SF": 0}
    inverter = Inverter({101: {"W": 250, "W_SF": 1}, 124: storage}, first=0)
    lab.bench(f"sunspec+tcp://{serve_tcp(lab.stack, inverter.unit)}", "", STEPPED)
    lab.call(RUN)
    assert [inverter.history(124, name) for name in ("OutWRte", "InWRte")] == [[50, 0], [-50, 0]]
    assert inverter.history(124, "InOutWRte_RvrtTms") == [10]
    assert lab.trace()["store.p_kw"][-1] == pytest.approx(300)


def test_an_older_pv_inverter_is_capped_in_per_cent(lab):
    cap = {"WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
    inverter = Inverter(
        {103: {"W": 2000, "W_SF": 0}, 120: {"WRtg": 5000, "WRtg_SF": 0}, 123: cap}, first=50000
    )
    lab.bench(f"sunspec+tcp://{serve_tcp(lab.stack, inverter.unit)}", "", STEPPED)
    lab.call(f"{RUN} --set battery= --set pv.store.bus=b1 --set pv.store.kw=100 --set pv.store.p_kw=40")
    assert inverter.history(123, "WMaxLimPct") == [40, 0]
    assert lab.trace()["store.p_kw"][-1] == pytest.approx(40)


def test_a_rating_above_the_nameplate_is_not_armed_and_a_missing_timer_is_named(lab):
    controls = {"WSetEna": 0, "WSet": 0, "WSet_SF": 0}
    inverter = Inverter({701: {"W": 0, "W_SF": 0}, 702: {"WMaxRtg": 5000, "W_SF": 0}, 704: controls})
    lab.bench(f"sunspec+tcp://{serve_tcp(lab.stack, inverter.unit)}", "", STEPPED)
    assert "its nameplate says 5 kW" in lab.call(f"{RUN} --set bench.device.store.kw=5000", 3)
    assert inverter.unit.writes == []
    assert "store has no revert timer" in lab.call(RUN)


def test_an_odd_map_is_kept_with_a_warning_and_split_between_points(lab):
    inverter = Inverter({701: {"W": 15, "W_SF": 2, "MnAlrmInfo": "x" * 64}}, end=0)
    found = json.loads(
        lab.call(f"probe sunspec+tcp://{serve_tcp(lab.stack, inverter.unit)} --json --timeout 10s")
    )
    assert (found["manufacturer"], found["serial"], found["p_kw"]) == ("Maker", "42", 1.5)
    assert "ends in 0000" in found["warnings"][0]
    assert [model["id"] for model in found["models"]] == [1, 701]

    first, length = inverter.places[701]
    points = inverter.decode(701, inverter.unit.registers).points.values()
    borders = {first + point.offset for point in points} | {first + length}
    inside = [(at, count) for at, count in inverter.unit.reads if first <= at < first + length]
    assert length > 125 and len(inside) > 2
    assert all(count <= 125 and {at, at + count} <= borders for at, count in inside)
    assert inverter.unit.writes == []


@pytest.fixture(params=["tcp", "rtu"])
def scanned(lab, request):
    if request.param == "tcp":
        host, port = lab.emulate(". --sunspec-tcp 127.0.0.1:0")[1].split(":")
        device = client.SunSpecModbusClientDeviceTCP(1, host, int(port), timeout=20)
    else:
        device = client.SunSpecModbusClientDeviceRTU(1, lab.emulate(". --sunspec-rtu pty")[1], timeout=20)
    lab.stack.callback(device.close)
    device.scan()
    return device


def watts(device, number=701):
    model = device.models[number][0]
    model.read()
    return model.W.cvalue


def test_pysunspec2_scans_and_commands_emulate(scanned):
    assert {1, 103, 120, 121, 122, 123, 124, 701, 702, 703, 704, 713, 802} <= set(scanned.models)
    assert (scanned.common[0].SN.value, scanned.models[702][0].WMaxRtg.cvalue) == ("store", 600_000)
    assert scanned.models[713][0].SoC.cvalue == pytest.approx(50, abs=1)
    assert watts(scanned) == watts(scanned, 103) == 300_000

    controls = scanned.models[704][0]
    controls.WSet.cvalue, controls.WSetEna.value = -120_000, 1
    controls.write()
    wait_until(lambda: watts(scanned) == -120_000)

    controls.WSet.cvalue = 5_000_000
    with pytest.raises(ModbusClientException):
        controls.write()
    controls.read()
    assert controls.WSet.cvalue == -120_000

    controls.WSetRvrt.cvalue, controls.WSetEnaRvrt.value, controls.WSetRvrtTms.value = 6000, 1, 1
    controls.write()
    wait_until(lambda: watts(scanned) == 6000)
