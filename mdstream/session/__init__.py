"""The two ends of a stream as state machines. They are given the time, and own no socket."""
