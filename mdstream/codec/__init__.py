"""A group of frames to and from embedded descriptions."""
