"""The payload of groups of frames, which carry their own protection and need no way back."""
