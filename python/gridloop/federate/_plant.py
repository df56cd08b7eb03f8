"""A federate's run: paused, and stepped through the HTTP API, which leaves its EMS at work."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from urllib.parse import quote

from gridloop._errors import Aborted, GridloopError, Refused, did_you_mean
from gridloop._process import Process
from gridloop._result import Result
from gridloop._runs import Live
from gridloop.federate._file import Settings, Subscription
from gridloop.federate._guard import guard
from gridloop.federate._limits import Interrupted, limit

# These need no controller, so their devices can stay with the EMS.
DISTURBANCES = ("trip", "scale_pu", "island_request")
NS = 10**9


class Plant:
    """`values` has at least the published signals, at `t_s`."""

    def __init__(self, settings: Settings, live: Live) -> None:
        self._settings, self._live = settings, live
        self._signals = [publication.signal for publication in settings.publications]
        self.url = live.url
        self._t_ns = 0
        self.result: Result | None = None
        with _patience(settings):
            status = live.status()
            self._end_ns = round(status["duration_s"] * NS)
            self._period_ns = self._period(status["step_s"])
            self.values: Mapping[str, float] = live.read()
            self._check_publications()
            self._take_devices()

    @property
    def t_s(self) -> float:
        return self._t_ns / NS

    def _period(self, step_s: float) -> int:
        steps = round(self._settings.period_s / step_s)
        if not math.isclose(steps * step_s, self._settings.period_s):
            reason = f"is not a whole number of plant steps of {step_s:g} s"
            raise self._settings.table.error("period_s", reason)
        return steps * round(step_s * NS)

    def _check_publications(self) -> None:
        for one in self._settings.publications:
            if one.signal not in self.values:
                raise one.table.error("signal", f"is no signal{did_you_mean(one.signal, self.values)}")

    def _take_devices(self) -> None:
        for one in self._settings.subscriptions:
            device, _, quantity = one.command.partition(".")
            error = self._settings.table.error
            if one.command not in self.values:
                raise error(
                    f"subscribe.{one.command}", f"is no command{did_you_mean(one.command, self.values)}"
                )
            described = self._live._call("GET", f"devices/{quote(device, safe='')}")
            if not described["signals"][quantity]["command"]:
                commands = [name for name, row in described["signals"].items() if row["command"]]
                reason = f"is no command; {device} has {', '.join(commands) or 'none'}"
                raise error(f"subscribe.{one.command}", reason)
            if quantity not in DISTURBANCES:
                self._live.assign(device)

    def write(self, subscription: Subscription, value: float) -> None:
        device, _, quantity = subscription.command.partition(".")
        with _patience(self._settings), self._explained():
            try:
                self._live.control(device, controller="manual", **{quantity: value * subscription.scale})
            except Refused as error:
                raise Aborted(f"the value {value:g} of {subscription.source} was refused: {error}") from None

    def advance(self) -> None:
        """One period, or what is left of the run. At its end there is a `result`."""
        span_ns = min(self._period_ns, self._end_ns - self._t_ns)
        is_last = self._t_ns + span_ns == self._end_ns
        with _patience(self._settings), self._explained():
            self._live.step(f"{span_ns / NS:.9f}s")
            if not is_last:
                self.values = state = self._live.read(self._signals or "total.cost")
                t_s = state.t_s
        if is_last:
            # The server closes with the run, so the last values come from the recording.
            with _patience(self._settings):
                result = self._live.wait()
                t_s = result.summary["simulated_s"]
                if self._signals:
                    self.values = dict(result.frame(self._signals).iloc[-1])
        if abs(t_s * NS - self._t_ns - span_ns) > 1000:
            raise Aborted(f"an operator has moved the run to t = {t_s:g} s, out of step with HELICS")
        self._t_ns += span_ns
        if is_last:
            self.result = result

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """A run that stops answering has ended, and its own reason is the better one."""
        try:
            yield
        except (Aborted, Interrupted):
            raise
        except GridloopError as error:
            try:
                summary = self._live.wait(5).summary
            except TimeoutError:
                raise error from None
            except Aborted as ending:
                # Of a killed run, the rest is just its log.
                raise Aborted(f"its run has stopped: {str(ending).splitlines()[0]}") from None
            raise Aborted(f"its run was ended at t = {summary['simulated_s']:g} s") from None


def _patience(settings: Settings) -> contextlib.AbstractContextManager[None]:
    seconds = settings.wait_limit_s
    return limit(seconds, f"its run has not answered within wait_limit_s = {seconds:g}")


@contextlib.contextmanager
def started(settings: Settings) -> Iterator[Plant]:
    """A run that has not ended when the block does is aborted."""
    with guard() as watch:
        process = Process(settings.scenario, settings.options, "--listen=127.0.0.1:0", "--paused")
        try:
            with _patience(settings):
                live = Live(process)
            watch(live.url)
            yield Plant(settings, live)
        finally:
            process.stop()
