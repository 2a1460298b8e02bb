"""Sound as samples and as Opus, and its timing against the picture."""
