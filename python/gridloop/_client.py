"""The HTTP API and the telemetry of a running gridloop."""

from __future__ import annotations

import contextlib
import http.client
import json
import math
import os
from collections.abc import Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import quote, urlencode, urlsplit

from gridloop._errors import GridloopError, Refused
from gridloop._state import State, joined

if TYPE_CHECKING:
    import pandas as pd

Json = dict[str, Any]
# An order lapses after a minute, and says so.
PATIENCE_S = 90


def _query(signals: Sequence[str | Sequence[str]], **others: float | None) -> str:
    keys = {"signals": joined(signals) or None, **others}
    return urlencode({key: value for key, value in keys.items() if value is not None})


def _device(name: str, part: str) -> str:
    return f"devices/{quote(name, safe='')}/{part}"


def _frame(times: Sequence[float], columns: Mapping[str, object]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns, index=pd.Index(times, dtype=float, name="t_s"))


class Client:
    """A run that listens at `url`. The token is by default that in the variable GRIDLOOP_TOKEN."""

    def __init__(self, url: str = "http://127.0.0.1:8700", token: str | None = None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        if urlsplit(self.url).scheme not in ("http", "https"):
            raise ValueError(f"{url} is not an http or https URL")
        token = (os.environ.get("GRIDLOOP_TOKEN", "") if token is None else token).strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("a token has only letters, digits and -._~")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def _call(self, method: str, path: str, body: object = None, timeout_s: float | None = PATIENCE_S) -> Any:
        url = urlsplit(self.url)
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        try:
            with contextlib.closing(kind(url.netloc, timeout=timeout_s)) as connection:
                text = None if body is None else json.dumps(body)
                connection.request(method, f"{url.path}/api/{path}", text, self._headers)
                response = connection.getresponse()
                answer = json.loads(response.read())
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise GridloopError(f"no gridloop answers at {self.url}; has the run ended? ({error})") from None
        if response.status != http.HTTPStatus.OK:
            raise Refused(answer["error"], response.status)
        return answer

    def status(self, device: str | None = None) -> Json:
        """How the run stands, or one device."""
        return dict(self._call("GET", "run" if device is None else _device(device, "status")))

    def devices(self) -> list[Json]:
        """Each with its `name`, `kind` and `controller`."""
        return list(self._call("GET", "devices"))

    def read(self, *signals: str | Sequence[str]) -> State:
        """The present values. In a name * stands for any text; without names it gives them all."""
        answer = self._call("GET", f"signals?{_query(signals)}")
        return State(answer["t_s"], answer["values"])

    def measurement(self, device: str) -> Json:
        """A device's `values`, with their `quality`."""
        return dict(self._call("GET", _device(device, "measurement")))

    def history(
        self,
        *signals: str | Sequence[str],
        from_s: float = 0,
        to_s: float | None = None,
        points: int | None = None,
    ) -> pd.DataFrame:
        """The recording so far, indexed by `t_s`. More rows than `points` (10,000) are thinned to means."""
        answer = self._call("GET", f"history?{_query(signals, from_s=from_s, to_s=to_s, points=points)}")
        return _frame(answer["t_s"], answer["values"])

    def forecast(self, device: str) -> pd.DataFrame:
        """A device's forecast and its part of the latest plan, indexed by the start of each step."""
        answer = self._call("GET", _device(device, "forecast"))
        columns = answer["forecast"] | (answer["plan"] or {})
        return _frame(answer["t_s"], {name: values for name, values in columns.items() if values is not None})

    def events(self) -> list[Json]:
        """The last thousand, each with `t_s`, `source` and `text`."""
        return list(self._call("GET", "events"))

    def subscribe(self, *signals: str | Sequence[str], rate_hz: float = 10) -> Generator[State, None, None]:
        """The latest values at up to `rate_hz`, until the run ends."""
        from websockets.exceptions import InvalidStatus, WebSocketException
        from websockets.sync.client import connect

        url = f"ws{self.url.removeprefix('http')}/ws?{_query(signals, rate_hz=rate_hz)}"
        try:
            # Its pings would go unanswered behind the frames that a slow reader has left.
            options: Json = {"proxy": None, "max_size": None, "max_queue": 1, "ping_interval": None}
            with connect(url, additional_headers=self._headers, close_timeout=1, **options) as socket:
                names = [row["name"] for row in json.loads(socket.recv())["signals"]]
                for frame in map(json.loads, socket):
                    yield State(
                        frame["t_s"], dict(zip(names, frame["values"], strict=True)), frame["dropped"]
                    )
        except InvalidStatus as error:
            raise Refused(_reason(error.response.body), error.response.status_code) from None
        except (OSError, WebSocketException) as error:
            raise GridloopError(f"the telemetry of {self.url} has failed: {error}") from None

    def assign(self, device: str, controller: str = "manual") -> None:
        """Takes a device to manual, or gives a manual one to `ems` or to an algorithm of any name."""
        self._call("PUT", _device(device, "controller"), {"controller": controller})

    def control(self, device: str, /, *, controller: str = "manual", **commands: float) -> None:
        """Writes commands, as in `control("b8", p_set_kw=100)`. The device must be `controller`'s."""
        # JSON has no word for what is not finite, and the server names the command that is null.
        numbers = {name: float(value) if math.isfinite(value) else None for name, value in commands.items()}
        self._call("POST", _device(device, "control"), {"set": numbers, "controller": controller})

    def inject(
        self, device: str, kind: Literal["trip", "short-circuit", "unplug"], lasts: str | None = None
    ) -> None:
        """A fault, which `lasts` as long as in "100ms" or until it is cleared."""
        self._call("PUT", _device(device, "fault"), {"kind": kind, "for": lasts})

    def clear(self, device: str) -> None:
        """Ends a device's fault, or resets its trip."""
        self._call("DELETE", _device(device, "fault"))

    def bind(self, device: str, /, link: str | Mapping[str, object], **keys: object) -> Json:
        """Puts a device on a link, given by its name or its keys, and saves that to the bench file."""
        own = link if isinstance(link, str) else dict(link)
        return dict(self._call("PUT", f"bindings/{quote(device, safe='')}", {"link": own, **keys}))

    def unbind(self, device: str) -> Json:
        """Makes a device safe and takes it off its link. The answer has its `safe_state`."""
        return dict(self._call("DELETE", f"bindings/{quote(device, safe='')}"))

    def pause(self) -> None:
        self._call("POST", "run/pause")

    def resume(self) -> None:
        self._call("POST", "run/resume")

    def step(self, span: str | None = None) -> None:
        """Goes on in lockstep for `span`, as in "5min", or for one plant step. Then the run is paused."""
        self._call("POST", "run/step", {"for": span}, timeout_s=None)

    def set_pace(self, pace: str) -> None:
        self._call("PUT", "run/pace", {"pace": pace})

    def end(self) -> None:
        """Ends the run here. Expectations that are undecided fail."""
        self._call("POST", "run/end")

    def estop(self) -> None:
        """Makes every device safe, and aborts the run."""
        self._call("POST", "run/estop")


def _reason(body: bytes | bytearray) -> str:
    try:
        return str(json.loads(body)["error"])
    except (ValueError, KeyError, TypeError):
        return "the subscription was refused"
