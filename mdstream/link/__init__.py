"""Models of a faulty link. They own no socket and no clock: they take datagrams and `now_s`."""
