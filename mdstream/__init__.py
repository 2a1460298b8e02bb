"""Live video over links that lose packets and flip bits."""
