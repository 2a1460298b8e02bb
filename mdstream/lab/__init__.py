"""Experiments on a virtual clock: simulation, sweeps, the papers' tables and reports."""
