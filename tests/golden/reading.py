"""Decodes a golden stream, and boils its frames down to figures that can be stored."""

import numpy as np

import mdstream
from mdstream.link.capture import read_capture

KEY = bytes(range(32))


def decoded(path):
    if path.suffix == ".mds":
        return list(mdstream.decode(path))
    arrivals = [(each.time_s, each.payload) for each in read_capture(path)]
    key = KEY if path.stem == "sealed" else None
    return [played.frame for played in mdstream.depacketize(arrivals, key=key)]


def fingerprint(frames):
    """For each frame, two projections on patterns of ±1. They change by about the root mean
    square of any change to its samples, so rounding can be told from a fault."""
    figures = []
    for frame in frames:
        samples = np.concatenate([plane.ravel() for plane in frame]) - 128.0
        bits = np.random.PCG64(0).random_raw(2 * len(samples)).reshape(2, -1) & 1
        figures.append(np.round((2.0 * bits - 1) @ samples / len(samples) ** 0.5, 2).tolist())
    return figures
