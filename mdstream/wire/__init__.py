"""Descriptions to and from datagrams. No socket and no clock."""
