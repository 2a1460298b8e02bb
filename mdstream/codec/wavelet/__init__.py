"""The wavelets, and the 3-D transform without motion."""
