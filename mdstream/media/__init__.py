"""Frames in and out, and the built-in scene."""
