"""The messages that travel beside the video."""
