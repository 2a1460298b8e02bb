"""Checks and channel codes: CRCs, erasure layers, convolutional codes and LDPCA."""
