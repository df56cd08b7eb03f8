"""Runs a scenario for each combination of parameters and seeds, on Dask. It needs the extra `sweep`."""

from gridloop.sweep._sweep import run

__all__ = ["run"]
