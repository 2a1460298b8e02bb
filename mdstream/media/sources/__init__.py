"""Frames and sound from files, cameras, pipes and URLs, in one format and at one rate."""
