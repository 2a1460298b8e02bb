"""The sender's state machines: capture, pacing, and what it learns from reports."""
