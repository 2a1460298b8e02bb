"""What a coded GOF is: its geometry, groups and subbands, and what each format version fixes."""
