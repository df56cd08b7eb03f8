"""gridloop as the master of pymodbus."""

import itertools

import pytest
from peers import MAP, Cable, Unit, battery, serve_tcp, word

STEPPED = "stepped = true\ntimeout = '5s'"
RUN = "run . --bench bench.toml --arm --out run"


@pytest.mark.parametrize("wire", ["tcp", "rtu"])
@pytest.mark.parametrize("mode", ["quasi-static", "dynamic"])
def test_a_600_kw_model_closes_its_loop_through_a_5_kw_unit(lab, wire, mode):
    unit = battery()
    place = serve_tcp(lab.stack, unit) if wire == "tcp" else Cable(lab.stack, unit).path
    lab.bench(f"modbus+{wire}://{place}", MAP, STEPPED)
    lab.call(f"{RUN} --duration 3s --set plant.mode={mode} --set plant.step=10ms")
    assert unit.written(10) == [word(-2500), 0]
    trace = lab.trace()
    assert trace["store.p_kw"][-1] == pytest.approx(0.98 * 300, abs=0.01)
    assert trace["grid.p_kw"][-1] == pytest.approx(-0.98 * 300, abs=0.01)
    assert trace["store.soc_pct"][-1] == pytest.approx(61.5, abs=0.02)
    link = lab.summary()["links"]["wire"]
    assert (link["transport"], link["exchanges"]) == ({"tcp": "tcp", "rtu": "serial"}[wire], 3)


def test_word_order_is_set_for_each_point(lab):
    unit = Unit(words=[0x3F80, 0, 0, 0, 0, 0x3F80])
    points = "read.p_kw = { address = 0, type = 'f32' }\n"
    points += "read.q_kvar = { address = 4, type = 'f32', word_order = 'low-first' }"
    lab.bench(f"modbus+tcp://{serve_tcp(lab.stack, unit)}", points, STEPPED)
    lab.call(f"{RUN} --duration 1s")
    trace = lab.trace()
    assert [trace["store.read_p_kw"][-1], trace["store.read_q_kvar"][-1]] == pytest.approx([120, 120])


def test_a_moving_scale_factor_is_read_with_its_value(lab):
    pairs = itertools.cycle([{0: 1500, 1: 0}, {0: 15000, 1: word(-1)}])
    unit = Unit(behave=lambda registers: registers.update(next(pairs)))
    point = "read.p_kw = { address = 0, type = 'i16', scale = 0.001, factor_address = 1 }"
    lab.bench(f"modbus+tcp://{serve_tcp(lab.stack, unit)}", point, STEPPED)
    lab.call(f"{RUN} --duration 4s")
    assert lab.trace()["store.read_p_kw"][1:] == pytest.approx([1.5 * 120] * 40)


def test_a_setpoint_that_would_wrap_is_refused_or_clamped(lab):
    unit = battery()
    lab.bench(f"modbus+tcp://{serve_tcp(lab.stack, unit)}", MAP, STEPPED)
    asks_40_kw = f"{RUN} --duration 1s --set bench.device.store.kw=80"
    assert "set.p_set_kw cannot hold its limit of -80" in lab.call(asks_40_kw, 2)
    assert unit.writes == []
    limits = "--set bench.device.store.set.p_set_kw.min=-30 --set bench.device.store.set.p_set_kw.max=30"
    assert "the guard limits a setpoint of store" in lab.call(f"{asks_40_kw} {limits}")
    assert unit.written(10) == [word(-30000), 0]


def test_a_setpoint_that_does_not_read_back_is_an_error(lab):
    unit = Unit(behave=lambda registers: registers.update({10: 0}))
    lab.bench(f"modbus+tcp://{serve_tcp(lab.stack, unit)}", MAP, STEPPED)
    assert "p_set_kw was written as 2.5 and reads back as" in lab.call(f"{RUN} --duration 1s")
    assert lab.trace()["store.online"][-1] == 0


def test_an_echo_is_stripped_or_named(lab):
    unit = battery()
    cable = Cable(lab.stack, unit)
    cable.echoes = True
    assert "add echo=true" in lab.call(f"probe modbus+rtu://{cable.path}", 3)
    lab.bench(f"modbus+rtu://{cable.path}?echo=true", MAP.replace("slew", "function = 6, slew"), STEPPED)
    lab.call(f"{RUN} --duration 3s")
    assert lab.trace()["store.p_kw"][-1] == pytest.approx(294, abs=0.01)
    assert lab.summary()["links"]["wire"]["errors"] == 0


def test_the_echo_of_a_single_write_is_not_its_reply(lab):
    cable = Cable(lab.stack, battery())
    cable.echoes, cable.holds = True, lambda reply: reply[1] == 6
    points = "set.p_set_kw = { address = 10, type = 'i16', scale = 0.001, function = 6, read_back = false }\n"
    points += "read.p_kw = { address = 20, type = 'i16', scale = 0.001 }"
    lab.bench(f"modbus+rtu://{cable.path}?echo=true", points, "stepped = true")
    assert "not confirmed" in lab.call(f"{RUN} --duration 1s", 3)
    link = lab.summary()["links"]["wire"]
    assert (link["exchanges"], link["timeouts"]) == (0, 1)


def test_a_late_reply_is_dropped_and_never_taken_for_the_next(lab):
    """The two points have replies of the same shape, so only their order tells them apart."""
    cable = Cable(lab.stack, Unit(words=[1000, 0, 0, 0, 0, 2000]))
    replies = itertools.count()
    cable.holds = lambda _reply: next(replies) == 4
    points = "read.p_kw = { address = 0, type = 'i16', scale = 0.001 }\n"
    points += "read.q_kvar = { address = 5, type = 'i16', scale = 0.001 }"
    lab.bench(f"modbus+rtu://{cable.path}", points, "stepped = true\ntimeout = '1s'")
    lab.call(f"{RUN} --duration 6s")
    trace, link = lab.trace(), lab.summary()["links"]["wire"]
    assert set(trace["store.read_p_kw"][1:]) == {120}
    assert set(trace["store.read_q_kvar"][1:]) == {240}
    assert (link["exchanges"], link["timeouts"], link["late_replies"]) == (5, 1, 1)


def test_a_silent_meter_turns_stale_and_its_neighbour_stays_on_time(lab):
    def fall_silent(_registers):
        if len(meter.reads) == 4:
            cable.dead.add(2)

    meter = Unit(2, words=[12000], behave=fall_silent)
    cable = Cable(lab.stack, battery(), meter)
    more = "[device.sun]\nlink = 'wire'\nunit = 2\nkw = 20\n"
    more += "read.p_kw = { address = 0, type = 'u16', scale = 0.001 }"
    lab.bench(f"modbus+rtu://{cable.path}", MAP + more, "stepped = true\ntimeout = '1s'")
    lab.call(f"{RUN} --duration 8s --set pv.sun.bus=b1 --set pv.sun.kw=20")
    trace = lab.trace()
    # Its last reading is that of 2 s, and is stale three exchanges later.
    assert [trace["sun.p_kw"][50], trace["sun.reading_age_s"][50]] == pytest.approx([12, 2.9])
    assert [trace["sun.p_kw"][51], trace["sun.available"][51]] == [0, 0]
    assert max(trace["store.reading_age_s"]) == pytest.approx(0.9)
    assert lab.summary()["links"]["wire"]["devices"]["store"]["exchanges"] == 8


def test_a_steady_setpoint_is_refreshed_well_inside_the_timer(lab):
    unit = battery()
    lab.bench(f"modbus+tcp://{serve_tcp(lab.stack, unit)}", MAP + "revert_after = '60s'", STEPPED)
    lab.call(f"{RUN} --duration 300s")
    assert unit.written(10) == [word(-2500)] * (300 // 20) + [0]
    assert set(unit.written(11)) == {60}


def test_probe_says_what_to_try(lab):
    cable = Cable(lab.stack, Unit(words=[7, 8]))
    assert "00001          8" in lab.call(f"probe modbus+rtu://{cable.path} --count 2 --timeout 10s")
    assert "try another --address" in lab.call(f"probe modbus+rtu://{cable.path} --address 500 --timeout 10s")
    silence = lab.call(f"probe modbus+rtu://{cable.path}?unit=9&baud=19200 --timeout 200ms", 3)
    assert "check the unit address, the baud rate (tried 19200)" in silence
    assert "is the adapter plugged in?" in lab.call(f"probe sunspec+rtu://{lab.folder}/none", 3)
    assert "allowed: 1 to 247" in lab.call(f"probe modbus+rtu://{cable.path}?unit=0", 2)
