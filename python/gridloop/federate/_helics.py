"""A federate's place in a HELICS federation."""

import contextlib
import re
import socket
from collections.abc import Callable, Mapping
from concurrent.futures import wait
from typing import Any, TypeVar

from gridloop._errors import Aborted, extra
from gridloop.federate._file import Settings, Subscription
from gridloop.federate._limits import aside, limit
from gridloop.federate._roll import ROOT, Roll, cores

with extra("helics"):
    import helics as h

T = TypeVar("T")
# A grant brings what was published before its time, so asking for this much more brings the present too.
JUST_AFTER_S = 1e-6
CALL_THE_ROLL_EVERY_S = 0.5
LONGEST_FAREWELL_S = 3


def _core_options(settings: Settings) -> str:
    timeout_ms = round(settings.timeout_s * 1000)
    options = (
        f"--federates=1 --broker_address=127.0.0.1 --brokerport={settings.broker_port} "
        f"--local_interface=127.0.0.1 --timeout={timeout_ms}ms --tick={timeout_ms // 8}ms"
    )
    if settings.core == "zmq_ss":
        return options
    # Otherwise the broker hands out ports near its own, whether or not they are free.
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"{options} --localport={probe.getsockname()[1]}"


class Member:
    """Each wait is limited, and HELICS's errors come out as `Aborted`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._broker = f"127.0.0.1:{settings.broker_port}"
        self._federate: Any = None
        self._core: Any = None
        self._outputs: list[Any] = []
        self._inputs: list[Any] = []
        self._roll = Roll(self._query, settings.timeout_s)

    def _wait(self, what: str, call: Callable[[], T], key: str = "wait_limit_s") -> T:
        seconds = getattr(self._settings, key)
        try:
            with limit(seconds, f"waited for {what} for longer than {key} = {seconds:g}"):
                outcome = aside(call)
                while not wait([outcome], CALL_THE_ROLL_EVERY_S).done:
                    if self._roll.cores and (absentee := self._roll.absentee(outcome)):
                        raise Aborted(f"{self._loss(absentee)} (while waiting for {what})")
                return outcome.result()
        except h.HelicsException as error:
            raise Aborted(f"{self._cause(str(error))} (while waiting for {what})") from None

    def _loss(self, name: str) -> str:
        who = f"the broker at {self._broker}" if name == ROOT else f"the federate {name}"
        return f"{who} has died or is cut off"

    def _cause(self, said: str) -> str:
        for core in self._roll.cores:
            if f"lost comms with {core.id}" in said:
                return self._loss(core.federates)
        return self._loss(ROOT) if "lost connection with" in said else re.sub(r"^\[-?\d+\] ", "", said)

    def _register(self) -> None:
        settings, info = self._settings, h.helicsCreateFederateInfo()
        h.helicsFederateInfoSetCoreTypeFromString(info, settings.core)
        h.helicsFederateInfoSetCoreInitString(info, _core_options(settings))
        # The plant moves only by whole periods.
        h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
        self._federate = federate = h.helicsCreateValueFederate(settings.name, info)
        self._core = h.helicsFederateGetCore(federate)
        for one in settings.publications:
            kind = h.HELICS_DATA_TYPE_DOUBLE
            self._outputs.append(h.helicsFederateRegisterGlobalPublication(federate, one.name, kind, ""))
        for other in settings.subscriptions:
            self._inputs.append(h.helicsFederateRegisterSubscription(federate, other.source, ""))

    def _query(self, target: str, question: str) -> Any:
        # Through the core, because the federate may be in the middle of a request.
        return h.helicsQueryCoreExecute(h.helicsCreateQuery(target, question), self._core)

    def _ask_broker(self, question: str) -> Any:
        return self._wait("the broker", lambda: self._query(ROOT, question))

    def join(self, values: Mapping[str, float]) -> None:
        """Brings the federation to time 0, with these initial values."""
        self._wait(f"a {self._settings.core} broker at {self._broker}", self._register, "timeout_s")
        self._wait("the others to join", lambda: h.helicsFederateEnterInitializingMode(self._federate))
        self._roll.cores = list(cores(self._ask_broker("federate_map")))
        for one, handle in zip(self._settings.subscriptions, self._inputs, strict=True):
            if not h.helicsInputGetOption(handle, h.HELICS_HANDLE_OPTION_CONNECTIONS):
                known = ", ".join(sorted(self._ask_broker("publications"))[:20]) or "none"
                raise one.table.error("from", f"is published by no federate; there are: {known}")
        self.publish(values)
        self._wait("the others to start", lambda: h.helicsFederateEnterExecutingMode(self._federate))

    def publish(self, values: Mapping[str, float]) -> None:
        def send() -> None:
            for one, handle in zip(self._settings.publications, self._outputs, strict=True):
                h.helicsPublicationPublishDouble(handle, float(values[one.signal]) * one.scale)

        self._wait("the broker", send)

    def reach(self, t_s: float) -> None:
        what = f"the others to reach t = {t_s:.3f}".rstrip("0").rstrip(".") + " s"
        granted_s = self._wait(what, lambda: h.helicsFederateRequestTime(self._federate, t_s))
        if granted_s >= h.HELICS_TIME_MAXTIME:
            raise Aborted(
                f"the broker at {self._broker} has closed the federation (while waiting for {what})"
            )

    def news(self, t_s: float) -> list[tuple[Subscription, float]]:
        """The latest of what has been published since the last call, up to and at this time."""
        self.reach(t_s + JUST_AFTER_S)
        found = []
        for one, handle in zip(self._settings.subscriptions, self._inputs, strict=True):
            last_s = max(h.helicsInputLastUpdateTime(handle), 0)
            if one.max_age_s is not None and t_s - last_s > one.max_age_s + JUST_AFTER_S:
                raise Aborted(
                    f"{one.source} has had no value since t = {round(last_s, 3):g} s, for longer than "
                    f"max_age_s = {one.max_age_s:g}; has its federate left?"
                )
            if h.helicsInputIsUpdated(handle):
                found.append((one, h.helicsInputGetDouble(handle)))
        return found

    def leave(self, error: BaseException | None) -> None:
        """With an error it ends the whole federation, which would otherwise go on with its last values."""

        def farewell() -> None:
            if error:
                text = f"the federate {self._settings.name} failed: {error}"
                try:
                    h.helicsCoreGlobalError(self._core, 3, text)
                except TypeError:
                    # The binding of HELICS 3.6 hands this text to C without encoding it.
                    h.helicsCoreGlobalError(self._core, 3, text.encode())
            h.helicsFederateDisconnect(self._federate)
            h.helicsCoreWaitForDisconnect(self._core, LONGEST_FAREWELL_S * 1000)

        if self._core is not None:
            with contextlib.suppress(TimeoutError, h.HelicsException):
                aside(farewell).result(LONGEST_FAREWELL_S)
