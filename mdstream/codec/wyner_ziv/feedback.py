"""Requests for more syndrome bytes, and their answers.

A syndrome cannot be tried until those before it have decoded, so asking for one at a time would
take dozens of round trips. A request names where each description is stuck, and the answer
lengthens that syndrome and all after it to the next of a few steps.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence

from mdstream.codec.model.gof import MAX_MESSAGE_BYTES
from mdstream.codec.wyner_ziv.planes import Syndrome

_STEPS = (0.65, 0.82, 1.0, 1.3)
"""Of what the average side information needs. The first is sent unasked; after the last, all."""
_PLACE = struct.Struct("!BBI")  # description, syndrome, bytes into it
_PIECE = struct.Struct("!BBIH")  # the same, and the length of the bytes that follow
_SMALL_BYTES = 24  # A syndrome this short is not worth a round trip.


def size_at(syndrome: Syndrome, step: int) -> int:
    if step >= len(_STEPS):
        return len(syndrome.whole)
    share = max(_STEPS[step], syndrome.needed_bytes <= _SMALL_BYTES)
    return min(round(share * syndrome.needed_bytes), len(syndrome.whole))


def request(stuck: Iterable[tuple[int, int, int]]) -> bytes:
    """From (description, syndrome, bytes held) for each description that is stuck."""
    most = MAX_MESSAGE_BYTES // _PLACE.size
    return b"".join([_PLACE.pack(*place) for place in stuck][:most])


def _pieces(syndromes: Sequence[Sequence[Syndrome]], asked: bytes) -> Iterator[bytes]:
    places = _PLACE.iter_unpack(asked[: len(asked) - len(asked) % _PLACE.size])
    room = MAX_MESSAGE_BYTES - _PIECE.size
    for description, (first, held) in {each[0]: each[1:] for each in places}.items():
        own = syndromes[description][first:] if description < len(syndromes) else ()
        step = next(
            (n for n in range(1, len(_STEPS)) if own and size_at(own[0], n) > held), len(_STEPS)
        )
        for number, syndrome in enumerate(own, first):
            # One hard syndrome says little of the rest, so they stop at the sender's own estimate.
            is_later = number > first
            start = size_at(syndrome, step - 1) if is_later else held
            end = start if is_later and _STEPS[step - 1] >= 1 else size_at(syndrome, step)
            for at in range(start, end, room):
                data = syndrome.whole[at : min(at + room, end)]
                yield _PIECE.pack(description, number, at, len(data)) + data


def answer(syndromes: Sequence[Sequence[Syndrome]], asked: bytes) -> list[bytes]:
    messages: list[bytes] = []
    for piece in _pieces(syndromes, asked):
        if not messages or len(messages[-1]) + len(piece) > MAX_MESSAGE_BYTES:
            messages.append(b"")
        messages[-1] += piece
    return messages


def lengthen(prefixes: Sequence[list[bytes]], answers: Iterable[bytes]) -> None:
    """Adds to each description's syndromes whatever any answers hold that follows on."""
    pieces = []
    for message in answers:
        while len(message) >= _PIECE.size:
            description, number, at, length = _PIECE.unpack_from(message)
            pieces.append((description, number, at, message[_PIECE.size : _PIECE.size + length]))
            message = message[_PIECE.size + length :]
    for description, number, at, data in sorted(pieces):
        if description < len(prefixes) and number < len(prefixes[description]):
            held = prefixes[description][number]
            prefixes[description][number] += data[len(held) - at :] if at <= len(held) else b""
