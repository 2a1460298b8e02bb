"""The intake, and what the payloads that it serves have in common."""
