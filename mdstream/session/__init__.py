"""The two ends of a stream, as state machines that take bytes and a time and own no socket."""
