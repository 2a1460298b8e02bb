"""The entropy coders' starting statistics. benchmarks/train_priors.py makes the files."""

import functools
from importlib import resources

import numpy as np
from numpy.typing import NDArray


@functools.cache
def load(name: str) -> NDArray[np.int64]:
    text = resources.files("mdstream.codec").joinpath(f"{name}_priors.txt").read_text()
    return np.array(text.split(), np.int64)
