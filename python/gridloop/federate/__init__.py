"""Runs a scenario as a HELICS federate: `python -m gridloop.federate FILE`."""

__all__: list[str] = []
