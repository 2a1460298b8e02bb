"""The range decoder of docs/codec-format.md, for whole strings."""


class RangeDecoder:
    def __init__(self, data):
        self._bytes = iter(data)
        self._range, self._code = 0xFFFFFFFF, 0
        for _ in range(4):
            self._code = self._code << 8 | next(self._bytes, 0)

    def bit(self, zero_chance):
        bound = (self._range >> 15) * zero_chance
        bit = int(self._code >= bound)
        self._code, self._range = (
            (self._code - bound, self._range - bound) if bit else (self._code, bound)
        )
        while self._range < 1 << 24:
            self._code, self._range = self._code << 8 | next(self._bytes, 0), self._range << 8
        return bit

    def bits(self, count):
        return sum(self.bit(1 << 14) << shift for shift in reversed(range(count)))
