"""The receiver's state machines: deadlines, stream takeover, playout and reports."""
