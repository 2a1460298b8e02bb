"""3-D SPIHT, the default coefficient coder."""
