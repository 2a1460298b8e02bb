"""Root redundancy at the encoder; root recovery and concealment at the decoder."""
