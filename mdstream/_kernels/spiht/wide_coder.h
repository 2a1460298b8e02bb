/* A binary range coder with no branch in a decision. Its range has 56 bits, so that four decisions
 * may follow one call of wide_settle().
 *
 * A decoder reads zeros past its bytes. wide_is_sure() says whether all its decisions so far would
 * have been the same whatever the missing bytes were, so every byte prefix decodes.
 */
#ifndef MDSTREAM_WIDE_CODER_H
#define MDSTREAM_WIDE_CODER_H

#include <string.h>

#include "common/range_coder.h"

#define WINDOW_BYTES 7

typedef struct {
    uint64_t range;
    /* The decoder's offset into the range. The encoder's low end, with the byte before the window
     * on top of it, which takes most carries. */
    uint64_t value;
    uint8_t *at; /* the decoder's next byte, or where the encoder's top byte goes */
} WideCoder;

ALWAYS_INLINE uint64_t read_big_endian(const uint8_t *at)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return __builtin_bswap64(word);
}

ALWAYS_INLINE void write_big_endian(uint8_t *at, uint64_t word)
{
    word = __builtin_bswap64(word);
    memcpy(at, &word, sizeof word);
}

/* The encoder writes a zero before `bytes`. */
ALWAYS_INLINE WideCoder wide_start(uint8_t *bytes, const int decoding)
{
    const uint64_t range = (1ull << 8 * WINDOW_BYTES) - 1;
    if (!decoding) return (WideCoder){range, 0, bytes - 1};
    uint64_t first = read_big_endian(bytes) >> 8;
    return (WideCoder){range, first - (first == range), bytes + WINDOW_BYTES};
}

ALWAYS_INLINE void wide_raise(WideCoder *coder, uint64_t rise)
{
    if (__builtin_expect(__builtin_add_overflow(coder->value, rise, &coder->value), 0))
        for (uint8_t *at = coder->at - 1; !++*at;) at--;
}

/* Takes the decoder's next bit, and shifts it into `bits`. `chance` is that of a 0, and becomes one
 * of the two for the next bit. Neither answer may be rarer than 1 in 1,100. */
ALWAYS_INLINE void wide_take(WideCoder *coder, size_t *bits, uint64_t *chance, uint64_t after_0,
                             uint64_t after_1)
{
    uint64_t bound = (coder->range >> CHANCE_BITS) * *chance;
    uint64_t above = coder->range - bound, value = coder->value;
#ifdef __x86_64__ /* whose compilers would branch */
    __asm__(
        "sub %[bound], %[value]; cmovc %[bound], %[above]; cmovc %[before], %[value];"
        "cmovc %[after_0], %[after_1]; cmc; adc %[bits], %[bits]"
        : [value] "+&r"(value), [above] "+&r"(above), [after_1] "+&r"(after_1), [bits] "+r"(*bits)
        : [bound] "r"(bound), [before] "r"(coder->value), [after_0] "r"(after_0)
        : "cc");
#else
    uint64_t mask = -(uint64_t)(value >= bound);
    value -= bound & mask, above = bound ^ ((bound ^ above) & mask);
    after_1 = after_0 ^ ((after_0 ^ after_1) & mask), *bits = 2 * *bits - mask;
#endif
    coder->value = value, coder->range = above, *chance = after_1;
}

/* Narrows the encoder's range, and returns how far its low end rises. `mask` is 0 or all ones. */
ALWAYS_INLINE uint64_t wide_narrow(WideCoder *coder, uint64_t mask, uint64_t zero_chance)
{
    uint64_t bound = (coder->range >> CHANCE_BITS) * zero_chance;
    coder->range = (coder->range & mask) + ((bound ^ mask) - mask);
    return bound & mask;
}

ALWAYS_INLINE void wide_settle(WideCoder *coder, const int decoding)
{
    unsigned shift = (unsigned)(__builtin_clzll(coder->range) - 8) & 56;
    if (decoding) {
        coder->value = coder->value << shift | read_big_endian(coder->at) >> 1 >> (63 - shift);
    } else {
        write_big_endian(coder->at, coder->value);
        coder->value <<= shift;
    }
    coder->at += shift / 8, coder->range <<= shift;
}

/* Codes a bit that is not one of four, and returns it. */
ALWAYS_INLINE size_t wide_code(WideCoder *coder, size_t bit, uint64_t zero_chance,
                               const int decoding)
{
    if (__builtin_expect(coder->range <= UINT32_MAX, 0)) wide_settle(coder, decoding);
    if (decoding)
        bit = 0, wide_take(coder, &bit, &zero_chance, zero_chance, 0);
    else
        wide_raise(coder, wide_narrow(coder, -(uint64_t)bit, zero_chance));
    return bit;
}

ALWAYS_INLINE int wide_is_sure(const WideCoder *coder, const uint8_t *end)
{
    if (__builtin_expect(coder->at <= end, 1)) return 1;
    ptrdiff_t missing = coder->at - end;
    return missing < WINDOW_BYTES && coder->value + (1ull << 8 * missing) <= coder->range;
}

/* Where an encoder's bytes end that no later decision can reach, but by a carry. */
ALWAYS_INLINE uint8_t *wide_written(const WideCoder *coder)
{
    return coder->at + __builtin_clzll(coder->range) / 8;
}

/* Ends an encoder in the fewest bytes that decode whatever follows them. Returns their end. */
ALWAYS_INLINE uint8_t *wide_finish(WideCoder *coder)
{
    wide_settle(coder, 0);
    for (int count = 1;; count++) {
        uint64_t span = 1ull << 8 * (WINDOW_BYTES - count), rise = -coder->value & (span - 1);
        if (rise + span > coder->range) continue;
        wide_raise(coder, rise);
        write_big_endian(coder->at, coder->value);
        return coder->at + 1 + count;
    }
}

#endif
