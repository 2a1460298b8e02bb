"""Prediction along motion: finding it, coding it, and the transform that uses it."""
