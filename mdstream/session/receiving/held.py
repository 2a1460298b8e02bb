"""Which of the latest serial numbers have arrived, in the form that acknowledgements take."""


class HeldWindow:
    def __init__(self, size: int, horizon: int = 0) -> None:
        self.horizon, self.bits = horizon, 0
        """Bit i is set if the serial number i after the horizon is held."""
        self._size = size

    def __contains__(self, serial: int) -> bool:
        return serial >= self.horizon and self.bits >> serial - self.horizon & 1 == 1

    def add(self, serial: int) -> None:
        """The window moves just far enough to take it in."""
        self.move_to(min(max(self.horizon, serial - self._size + 1), serial))
        self.bits |= 1 << serial - self.horizon

    def move_to(self, horizon: int) -> None:
        step, self.horizon = horizon - self.horizon, horizon
        if step >= 0:
            self.bits >>= step
        else:
            self.bits = (self.bits << min(-step, 2 * self._size)) % (1 << 2 * self._size)
