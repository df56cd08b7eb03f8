"""The gateway's command."""

import argparse
import asyncio
import logging
import sys
from pathlib import Path

from gridloop._errors import ABORTED, BAD_INPUT, InputError
from gridloop.gateway._file import load
from gridloop.gateway._server import serve


def _main() -> int:
    parser = argparse.ArgumentParser("python -m gridloop.gateway", description="Serve devices over ZeroMQ.")
    parser.add_argument("file", type=Path, help="the links, devices and points, as TOML")
    parser.add_argument("--check", action="store_true", help="read the file, and connect to nothing")
    arguments = parser.parse_args()
    # The libraries' own logs repeat ours at length.
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%X", level=logging.CRITICAL)
    logging.getLogger("gridloop").setLevel(logging.INFO)
    try:
        gateway = load(arguments.file)
        if not arguments.check:
            return 0 if asyncio.run(serve(gateway)) else ABORTED
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    for name, device in gateway.devices.items():
        print(f"{name} on {device.link.name}: {device.points}")
    return 0


if __name__ == "__main__":
    sys.exit(_main())
