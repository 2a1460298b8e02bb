"""Temporal concealment: estimates a picture's missing coefficients from the last frame shown."""

import numpy as np

from mdstream._kernels.motion import SAMPLE_SCALE, Field, Pyramid
from mdstream.codec.resilience.inpainting import blurred
from mdstream.codec.resilience.solve import Reals
from mdstream.codec.wavelet.filters import Wavelet
from mdstream.video import Frame, Plane

_BIT_COST = 200
_LIKELY_DISTANCE = 8
_DECAY = 0.8  # With no evidence, each level is trusted this much less than the one above.
_CHANCE_MATCH = 0.35  # A motion search finds about this much likeness in any picture.
_CLEARLY_SEEN = 1.5  # A smaller coefficient would have decoded as zero, so it proves nothing.
_SAME_SCENE = 0.25  # A correlation. Unrelated pictures reach 0.2.
_ENOUGH_EVIDENCE = 30


def align(previous: Frame, sketch: Plane) -> Field:
    """The motion from a rough decoding of the picture's luma back to the previous frame."""
    picture, reference = Pyramid(*sketch.shape), Pyramid(*sketch.shape)
    picture.fill(sketch, False)
    reference.fill(previous[0], True)
    field = Field(sketch.shape[0], sketch.shape[1], 8, (-_LIKELY_DISTANCE,))
    field.search(picture, [reference], _BIT_COST, 2, 0, False, may_skip_prediction=False)
    return field


def moved_coefficients(
    wavelet: Wavelet, field: Field, plane: Plane, is_chroma: bool, levels: int, gain: float
) -> Reals:
    prediction = np.empty(plane.shape, np.int16)
    field.compensate([plane], is_chroma, prediction)
    coefficients = np.empty(plane.shape, np.float32)
    wavelet.forward(prediction, coefficients, levels, gain / SAMPLE_SCALE)
    return coefficients


def _evidence(suggested: Reals, bounds: Reals) -> Reals:
    """The estimates that are large enough to be checked against what was decoded."""
    return np.where(np.abs(suggested) > _CLEARLY_SEEN * bounds, suggested, 0)


def is_another_scene(suggested: Reals, decoded: Reals, bounds: Reals, levels: int) -> bool:
    """Whether the details that did arrive are unlike the suggestion, over the whole picture."""
    evidence = _evidence(suggested, bounds)
    details, roots = decoded.copy(), np.s_[: len(decoded) >> levels, : decoded.shape[1] >> levels]
    evidence[roots] = details[roots] = 0
    if np.count_nonzero(evidence) < _ENOUGH_EVIDENCE:
        return False
    sizes = float(np.vdot(evidence, evidence)) * float(np.vdot(details, details))
    return bool(np.vdot(evidence, details) < _SAME_SCENE * sizes**0.5)


def discount(suggested: Reals, decoded: Reals, bounds: Reals, levels: int) -> None:
    """Scales each level of each tree, in place, by how well the suggestion matches nearby
    coefficients that did arrive. `bounds` is the least that each coefficient could have shown."""
    rows, columns = suggested.shape[0] >> levels, suggested.shape[1] >> levels
    evidence = _evidence(suggested, bounds)
    products, squares = evidence * decoded, evidence**2
    trust = np.full((rows, columns), 0.5, np.float32)
    for level in range(levels):
        side = 1 << level

        def details(values: Reals, side: int = side) -> Reals:
            return values[: 2 * rows * side, : 2 * columns * side]

        def per_tree(values: Reals, side: int = side) -> Reals:
            bands = details(values).reshape(2, rows, side, 2, columns * side).sum(axis=2)
            total = bands[0, :, 1] + bands[1, :, 0] + bands[1, :, 1]
            return blurred(total.reshape(rows, columns, side).sum(axis=2), 2)

        weight = per_tree(squares)
        prior = 0.1 * float(weight.mean()) + 1
        trust = np.clip((per_tree(products) + prior * _DECAY * trust) / (weight + prior), 0, 1)
        earned = np.maximum(trust - _CHANCE_MATCH, 0) / (1 - _CHANCE_MATCH)
        scale = np.tile(earned.repeat(side, axis=0).repeat(side, axis=1), (2, 2))
        if level:
            scale[: rows * side, : columns * side] = 1
        else:
            # Brightness itself is no evidence of a match, so only the roots' contrast is kept.
            suggested[:rows, :columns] -= blurred(suggested[:rows, :columns], 2)
        details(suggested)[...] *= scale
