"""The live sender and receiver on a virtual clock. This is to the lab what `transport` is live."""
