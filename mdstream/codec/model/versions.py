"""What each version of the format fixes. Nothing here may be tuned: a change is a new version."""

import functools
from dataclasses import dataclass
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from mdstream.options import Coding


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
    haar_weight: float = 0.5
    """Of each root in a sum. A smaller one leaves the sum coarser, and cheaper."""
    sums_only_low_band: bool = False
    codes_quads: bool = False
    """Whether SPIHT tests four siblings at a time."""
    leans_left: bool = False
    """Whether motion with no hint is predicted from a description's superblock to the left."""
    has_chains: bool = False
    """Whether a picture may lean on earlier ones. Then its reconstruction is in integers."""

    def priors(self, coder: str) -> NDArray[np.int64]:
        """The statistics that an entropy coder starts from."""
        return _read_priors(self.priors_folder, coder)


VERSION_1 = FormatVersion(1, "version1", "bior4.4", 160_000, 3, 16)
"""GOFs that stand alone, as the papers have them."""
VERSION_2 = FormatVersion(
    2,
    "version2",
    "bior4.4",
    30_000,
    0,
    16,
    haar_weight=0.25,
    sums_only_low_band=True,
    codes_quads=True,
    leans_left=True,
    has_chains=True,
)
"""Predicted frames, and GOFs with motion and SPIHT, which may be chained."""
VERSIONS = {each.number: each for each in (VERSION_1, VERSION_2)}


def version_for(coding: Coding, is_papers_stream: bool = False) -> FormatVersion:
    """The version that GOFs are written in. The papers' methods keep the one they were tuned in."""
    is_usual = coding.motion and coding.can_predict and coding.redundancy in ("haar", "none")
    return VERSION_2 if coding.refresh_s or (is_usual and not is_papers_stream) else VERSION_1


def too_new(what: str, number: int) -> str:
    return f"{what} has format version {number}, and this mdstream reads up to {max(VERSIONS)}"


@functools.cache
def _read_priors(folder: str, coder: str) -> NDArray[np.int64]:
    text = (resources.files(__package__) / "priors" / folder / f"{coder}.txt").read_text()
    return np.array(text.split(), np.int64)
