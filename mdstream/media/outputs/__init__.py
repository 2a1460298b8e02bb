"""Writes frames and sound to files, pipes and players."""
