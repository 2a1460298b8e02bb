"""The most that a GOF may ask of a receiver. Frame size and rate are limited in `video`."""

from mdstream.errors import StreamError

MAX_GOF_PACKETS = 1 << 15
MAX_GOF_BYTES = 32 << 20
MAX_CODED_GOF_BYTES = 4 << 20
"""With a channel code, where a soft value for each bit may have to be kept."""
MAX_FRAME_PIECES = 2048
MAX_FRAME_NUMBER = (1 << 32) - 1
MAX_PATHS = 8
MAX_COLUMNS = 8


class LimitError(StreamError):
    """A well-formed header asks for more than the stated limits."""
