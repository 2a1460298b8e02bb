"""The asyncio layer: UDP sockets, pacing and the relay."""
