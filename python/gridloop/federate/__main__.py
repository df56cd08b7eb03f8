"""The federate's command."""

import argparse
import os
import sys
from pathlib import Path

from gridloop._errors import FAILED, GridloopError, exit_status
from gridloop._result import Result
from gridloop.federate import _file, _limits, _plant


def _say(line: str) -> None:
    # In one write, because federates often share a terminal.
    sys.stderr.write(f"{line}\n")


def _federate(settings: _file.Settings) -> Result:
    # Here, so that a missing extra is an error like any other.
    from gridloop.federate._helics import Member

    member = Member(settings)
    with _plant.started(settings) as plant:
        try:
            member.join(plant.values)
            _say(f"{settings.name}: joined; control room on {plant.url}")
            while plant.result is None:
                for subscription, value in member.news(plant.t_s):
                    plant.write(subscription, value)
                plant.advance()
                member.reach(plant.t_s)
                member.publish(plant.values)
        finally:
            _limits.ignore_signals()
            member.leave(sys.exception())
        return plant.result


def _main() -> int:
    parser = argparse.ArgumentParser("python -m gridloop.federate", description="Joins a HELICS federation.")
    parser.add_argument("file", type=Path, help="the federate's TOML file")
    parser.add_argument("--broker", metavar="ADDR", help="instead of the file's broker")
    parser.add_argument("--out", metavar="DIR", help="instead of the file's run folder")
    parser.add_argument("--set", metavar="KEY=VALUE", action="append", default=[], help="a scenario's key")
    arguments = parser.parse_args()
    who = ""
    try:
        _limits.interrupt_on_signals()
        settings = _file.read(arguments.file, arguments.broker, arguments.out, arguments.set)
        who = f"{settings.name}: "
        result = _federate(settings)
    except (GridloopError, OSError) as error:
        _say(f"error: {who}{error}")
        return exit_status(error)
    failures = "".join(f"; {failure}" for failure in result.failures)
    sys.stdout.write(f"{who}{result.summary['status']}{failures}; results in {result.folder}\n")
    return 0 if result.passed else FAILED


if __name__ == "__main__":
    _status = _main()
    sys.stdout.flush()
    # HELICS's exit handlers wait for any thread that is still stuck in a request.
    os._exit(_status)
