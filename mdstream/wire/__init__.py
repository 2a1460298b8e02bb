"""Descriptions to and from datagrams and .mds files. No socket and no clock."""
