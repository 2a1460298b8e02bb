"""Errors that say whose fault they are. Each message is one line that names the cause."""


class MdstreamError(Exception):
    """The base of every error that mdstream raises on purpose."""


class UsageError(MdstreamError, ValueError):
    """The caller's mistake: an impossible option, an unreadable source, a port in use."""


class StreamError(MdstreamError):
    """Coded data is damaged, foreign, from a later version, or past a stated limit."""
