"""The payload of sound: blocks of Opus, with resends and parity."""
