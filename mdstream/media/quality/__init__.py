"""Measures of how close a picture is to its source."""
