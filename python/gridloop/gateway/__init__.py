"""Presents devices of other protocols as ZeroMQ devices: `python -m gridloop.gateway FILE`."""

__all__: list[str] = []
