"""Encrypts and authenticates packets and feedback, with ChaCha20-Poly1305.

Each run of a program draws a random salt and derives its own key from it. The nonce is a counter
under that key, so it never repeats, and both travel in every message for a late joiner to use.
"""

import os
import random
import struct
from dataclasses import dataclass

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from mdstream.errors import UsageError
from mdstream.wire.packets.packet import SEALED, Rejection

KEY_BYTES = 32
SALT_BYTES = 8
COUNTER_BYTES = 5  # Enough for 34 years at 1,000 packets a second.
NONCE_BYTES = 12
TAG_BYTES = 16
SEAL_BYTES = SALT_BYTES + COUNTER_BYTES + TAG_BYTES

REPLAY_WINDOW = 1 << 15
"""How far behind the newest message another may arrive, as on a slower path."""
_WINDOW_MASK = (1 << REPLAY_WINDOW) - 1
REMEMBERED_RUNS = 1024
_FLOOD_SALTS, _TRIED_SHARE = 32, 0.125
"""Deriving a key is most of what a forgery costs. So once false salts have lately outnumbered
authentic messages by so many, only this share of new salts is tried."""

RTCP_APP = 204
_FEEDBACK_HEADER = struct.Struct("!BBH4x4s")
_FEEDBACK_NAME = b"MDSK"
_FEEDBACK_PADDING = bytes(-SEAL_BYTES % 4)

UNAUTHENTICATED = Rejection("unauthenticated", "a packet was not sealed with this --key-file")
REPLAYED = Rejection("replayed", "a packet has been seen before, or is too old to tell")


def _checked(key: bytes) -> bytes:
    if len(key) != KEY_BYTES:
        raise UsageError(f"a key is {KEY_BYTES} bytes, not {len(key)}")
    return key


def _cipher(key: bytes, salt: bytes, purpose: bytes) -> ChaCha20Poly1305:
    return ChaCha20Poly1305(HKDF(SHA256(), KEY_BYTES, salt, b"mdstream " + purpose).derive(key))


class _Sealer:
    def __init__(self, key: bytes, purpose: bytes) -> None:
        self._salt = os.urandom(SALT_BYTES)  # Never from a seed: a seed can be given twice.
        self._cipher = _cipher(_checked(key), self._salt, purpose)
        self._sent = 0

    def seal(self, message: bytes, context: bytes) -> bytes:
        nonce = self._sent.to_bytes(NONCE_BYTES)
        self._sent += 1
        return self._salt + nonce[-COUNTER_BYTES:] + self._cipher.encrypt(nonce, message, context)


@dataclass
class _Run:
    """One sender's run: its cipher, and which of its latest counters have been seen."""

    cipher: ChaCha20Poly1305
    newest: int = -1
    seen: int = 0
    """Bit i stands for the counter `newest - i`."""

    def admit(self, counter: int) -> bool:
        age = self.newest - counter
        if age < 0:
            kept = self.seen << min(-age, REPLAY_WINDOW)
            self.newest, self.seen = counter, (kept & _WINDOW_MASK) | 1
            return True
        if age >= REPLAY_WINDOW or self.seen >> age & 1:
            return False
        self.seen |= 1 << age
        return True


class _Opener:
    def __init__(self, key: bytes, purpose: bytes) -> None:
        self._key, self._purpose = _checked(key), purpose
        self._runs: dict[bytes, _Run] = {}  # Oldest first. Only an authentic message adds one.
        self._tried: tuple[bytes, _Run] | None = None
        self._false_salts, self._chance = 0, random.Random(0).random

    def open(self, sealed: bytes, context: bytes) -> bytes | Rejection:
        if len(sealed) < SEAL_BYTES:
            return UNAUTHENTICATED
        salt, start = sealed[:SALT_BYTES], SALT_BYTES + COUNTER_BYTES
        counter = int.from_bytes(sealed[SALT_BYTES:start])
        if not (run := self._runs.get(salt) or self._try_salt(salt)):
            return UNAUTHENTICATED
        try:
            message = run.cipher.decrypt(counter.to_bytes(NONCE_BYTES), sealed[start:], context)
        except InvalidTag:
            return UNAUTHENTICATED
        if not run.admit(counter):
            return REPLAYED
        self._false_salts = max(self._false_salts - 1, 0)
        self._runs[salt] = self._runs.pop(salt, run)
        if len(self._runs) > REMEMBERED_RUNS:
            del self._runs[next(iter(self._runs))]
        return message

    def _try_salt(self, salt: bytes) -> _Run | None:
        if not (self._tried and self._tried[0] == salt):
            if self._false_salts >= _FLOOD_SALTS and self._chance() > _TRIED_SHARE:
                return None
            self._false_salts = min(self._false_salts + 1, 2 * _FLOOD_SALTS)
            self._tried = (salt, _Run(_cipher(self._key, salt, self._purpose)))
        return self._tried[1]


def _packet_context(version: int, ssrc: int, timestamp: int) -> bytes:
    return struct.pack("!BLL", version | SEALED, ssrc, timestamp)


class PacketSealer:
    def __init__(self, key: bytes) -> None:
        self._sealer = _Sealer(key, b"packets")

    def seal(self, version: int, ssrc: int, timestamp: int, message: bytes) -> bytes:
        """The whole payload, from its version byte on."""
        context = _packet_context(version, ssrc, timestamp)
        return context[:1] + self._sealer.seal(message, context)


class PacketOpener:
    def __init__(self, key: bytes) -> None:
        self._opener = _Opener(key, b"packets")

    def open(self, ssrc: int, timestamp: int, payload: bytes) -> bytes | Rejection:
        return self._opener.open(payload[1:], _packet_context(payload[0], ssrc, timestamp))


def _feedback_header(datagram_bytes: int) -> bytes:
    words = (datagram_bytes // 4 - 1) & 0xFFFF
    header = _FEEDBACK_HEADER.pack(0x81, RTCP_APP, words, _FEEDBACK_NAME)
    return header + _FEEDBACK_PADDING


_FEEDBACK_HEADER_BYTES = len(_feedback_header(0))


class FeedbackSealer:
    """Wraps RTCP in an RTCP application packet, so that it can still share the port with RTP."""

    def __init__(self, key: bytes) -> None:
        self._sealer = _Sealer(key, b"feedback")

    def seal(self, rtcp: bytes) -> bytes:
        header = _feedback_header(_FEEDBACK_HEADER_BYTES + SEAL_BYTES + len(rtcp))
        return header + self._sealer.seal(rtcp, header)


class FeedbackOpener:
    def __init__(self, key: bytes) -> None:
        self._opener = _Opener(key, b"feedback")

    def open(self, datagram: bytes) -> bytes | None:
        """The RTCP inside, or None if it is forged, damaged or replayed."""
        header, sealed = datagram[:_FEEDBACK_HEADER_BYTES], datagram[_FEEDBACK_HEADER_BYTES:]
        rtcp = self._opener.open(sealed, header)
        return None if isinstance(rtcp, Rejection) else rtcp
