"""Frames that are coded one at a time, and predicted from earlier decoded pictures."""
