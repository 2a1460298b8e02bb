"""A GOF to packets and back: the parity plan, interleaving and repair."""
