"""The scheduler, and what the payloads that it serves have in common."""
