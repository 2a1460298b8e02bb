"""The sender and the receiver, each put together from the transport and the payloads."""
