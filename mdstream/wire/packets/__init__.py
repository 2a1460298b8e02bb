"""One datagram: its header, framing, channel code and sealing."""
