"""What each version of the format fixes. Nothing here may be tuned: a change is a new version."""

import functools
from dataclasses import dataclass
from importlib import resources

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class FormatVersion:
    number: int
    priors_folder: str
    lifted_wavelet: str
    """The wavelet that is computed by lifting, with symmetric edges. The others are periodic."""
    most_pixels_for_three_levels: int
    """Larger frames have four spatial levels."""
    least_large_superblocks: int
    """Motion has superblocks of 64 if each description gets so many, and otherwise of 32."""
    most_frames_for_three_levels: int
    """Without motion, longer GOFs have four temporal levels."""

    def priors(self, coder: str) -> NDArray[np.int64]:
        """The statistics that an entropy coder starts from."""
        return _read_priors(self.priors_folder, coder)


VERSION_1 = FormatVersion(1, "version1", "bior4.4", 160_000, 3, 16)
"""GOFs that stand alone."""
VERSION_2 = FormatVersion(2, "version2", "bior4.4", 30_000, 3, 16)
"""Frames that are predicted from earlier decoded pictures."""
VERSIONS = {each.number: each for each in (VERSION_1, VERSION_2)}


def too_new(what: str, number: int, newest: FormatVersion = VERSION_2) -> str:
    return f"{what} has format version {number}, and this mdstream reads up to {newest.number}"


@functools.cache
def _read_priors(folder: str, coder: str) -> NDArray[np.int64]:
    text = (resources.files(__package__) / "priors" / folder / f"{coder}.txt").read_text()
    return np.array(text.split(), np.int64)
