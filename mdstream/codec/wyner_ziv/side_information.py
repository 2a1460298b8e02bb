"""What the key frames on either side say of a Wyner-Ziv frame's coefficients."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels.motion import SAMPLE_SCALE, Field, Pyramid
from mdstream.codec.motion.fields import EXTRA_TURNS
from mdstream.codec.rate import quantiser
from mdstream.codec.resilience.inpainting import blurred
from mdstream.codec.resilience.solve import Reals
from mdstream.codec.wavelet.exact import Synthesis
from mdstream.codec.wyner_ziv.forest import tree_places
from mdstream.codec.wyner_ziv.transform import IntraTransform

SEARCH_RANGE = 16
BLOCK_SIDE = 16
_COMPARED_NODES = 16
_AGREEMENT_WEIGHT = 0.25
_SPREAD_SHARE = 0.45
_LEAST_SPREAD = 2.0  # A quarter of the last plane's threshold.
_BIT_COST = 45
_BOTH = 3


class Guess(NamedTuple):
    """Each coefficient is taken to be `values` plus `spreads` times Student's t, with two degrees
    of freedom. Its heavy tails keep one bad guess from sinking a whole syndrome."""

    values: Reals
    spreads: Reals


def between(before: Reals, after: Reals) -> Guess:
    """Their mean, trusted the less where they differ."""
    spreads = _SPREAD_SHARE * blurred(np.abs(before - after)) + _LEAST_SPREAD
    return Guess((before + after) / 2, spreads)


def expected(guess: Guess, low: Reals, high: Reals) -> Reals:
    """The mean of each coefficient, given that it lies between two bounds."""
    a, b = ((bound - guess.values) / guess.spreads.astype(np.float64) for bound in (low, high))
    root_a, root_b = np.sqrt(2 + a * a), np.sqrt(2 + b * b)
    shift = 2 * (1 / root_a - 1 / root_b) / (b / root_b - a / root_a + 1e-14)
    return np.asarray(np.clip(guess.values + guess.spreads * shift, low, high), np.float32)


class KeyPictures:
    """The luma of the key frames, as pictures. All here is in the spectrum's units."""

    def __init__(self, transform: IntraTransform, keys: NDArray[np.int16], step_index: int) -> None:
        self._transform, self._levels = transform, transform.geometry.levels[0]
        self._step_index = step_index
        self._keys = [self._picture(each) for each in keys]
        self._shifted: dict[int, Reals] = {}
        self._places = tree_places(keys.shape[1:], self._levels)

    def interpolate(self, index: int, sketch: Reals | None = None) -> Guess:
        """Along the motion between two keys, or along that from a sketch of the frame to each."""
        before, after = self._keys[index : index + 2]
        rows, columns = before.shape
        if sketch is None:
            field = Field(rows, columns, 4, (-2,))
            field.search(pyramid_of(after), [pyramid_of(before)], _BIT_COST, 2, 16, True, False)
            halves = field.cells[..., :2] // 2
            field.cells[..., :4] = np.concatenate([halves, -halves], axis=2)
        else:
            field = Field(rows, columns, 4, (-1, 1))
            picture = pyramid_of(self._picture(np.rint(sketch).astype(np.int16)))
            keys = [pyramid_of(before), pyramid_of(after)]
            field.search(picture, keys, _BIT_COST, 1, 16, True, False, extra_turns=EXTRA_TURNS)
        modes, moved = field.cells[..., 4].copy(), []
        for side in (1, 2):
            field.cells[..., 4] = side if sketch is None else np.where(modes == _BOTH, side, modes)
            prediction = np.empty(before.shape, np.int16)
            field.compensate([before, after], False, prediction)
            moved.append(self._coefficients(prediction, SAMPLE_SCALE))
        return between(*moved)

    def search(self, index: int, low: Reals, high: Reals) -> Guess:
        """The paper's search: for each wavelet block, the shift whose coefficients break least of
        what its bits have told so far. The two keys shift opposite ways, and should agree too."""
        self._shifted = {
            key: self._shifted[key] if key in self._shifted else self._low_band_shift(key)
            for key in (index, index + 1)
        }
        before, after = self._shifted.values()
        low, high = (each.ravel()[self._places[..., :_COMPARED_NODES]] for each in (low, high))
        rows, columns = self._places.shape[:2]
        span, reach = BLOCK_SIDE >> self._levels, np.arange(-SEARCH_RANGE, SEARCH_RANGE + 1)
        y, x = np.indices((rows, columns)) << self._levels

        def at(shifted: Reals, down: Any, right: Any, nodes: int) -> Reals:
            return np.asarray(shifted[y + down + SEARCH_RANGE, x + right + SEARCH_RANGE, :nodes])

        costs = np.empty((len(reach), len(reach), rows // span, columns // span), np.float32)
        for row, down in enumerate(reach):
            right = reach[:, None, None]
            a, b = (
                at(before, down, right, _COMPARED_NODES),
                at(after, -down, -right, _COMPARED_NODES),
            )
            mean = (a + b) / 2
            misfit = np.abs(mean - np.clip(mean, low, high)) + _AGREEMENT_WEIGHT * np.abs(a - b)
            costs[row] = misfit.reshape(
                len(reach), -1, span, columns // span, span * _COMPARED_NODES
            ).sum(axis=(2, 4))
        best = np.unravel_index(costs.reshape(-1, *costs.shape[2:]).argmin(axis=0), costs.shape[:2])
        downs, rights = (reach[each].repeat(span, axis=0).repeat(span, axis=1) for each in best)
        moved = np.empty((2, self._places.size), np.float32)
        moved[0, self._places] = at(before, downs, rights, self._places.shape[2])
        moved[1, self._places] = at(after, -downs, -rights, self._places.shape[2])
        return between(*moved.reshape(2, *self._keys[0].shape))

    def _low_band_shift(self, key: int) -> Reals:
        """[row, column, node]: the tree that each sample of a padded key would be the root of."""
        side = 1 << self._levels
        padded = np.pad(
            self._keys[key].astype(np.int16) - 128, (SEARCH_RANGE, SEARCH_RANGE + side), "reflect"
        )
        rows, columns = (length - side for length in padded.shape)
        places = tree_places((rows, columns), self._levels)
        trees = np.empty((rows, columns, places.shape[2]), np.float32)
        for down, right in np.ndindex(side, side):
            window = np.ascontiguousarray(padded[down : down + rows, right : right + columns])
            trees[down::side, right::side] = self._coefficients(window, 1).ravel()[places]
        return trees

    def _picture(self, coefficients: NDArray[np.int16]) -> NDArray[np.uint8]:
        picture = np.empty(coefficients.shape, np.uint8)
        self._transform.lifting.inverse(coefficients, Synthesis(self._step_index), None, 0, picture)
        return picture

    def _coefficients(self, centred: NDArray[np.int16], scale: int) -> Reals:
        coefficients = np.empty(centred.shape, np.float32)
        gain = self._transform.lifting.scale / quantiser.step_at(self._step_index) / scale
        self._transform.wavelet.forward(centred, coefficients, self._levels, gain)
        return coefficients


def pyramid_of(plane: NDArray[np.uint8]) -> Pyramid:
    pyramid = Pyramid(*plane.shape)
    pyramid.fill(plane, True)
    return pyramid
