/* A binary range coder whose every byte prefix decodes.
 *
 * A decoder that runs out of bytes goes on for as long as each decision is the same whatever the
 * missing bytes were. At the first that is not, it sets `exhausted` and returns 0 from then on, so
 * it never returns a wrong bit. One struct serves both directions, and `decoding` is a constant at
 * each call, so that a coder writes its walk once and the compiler makes two.
 */
#ifndef MDSTREAM_RANGE_CODER_H
#define MDSTREAM_RANGE_CODER_H

#include <stddef.h>
#include <stdint.h>

#include "cpu.h"

#define CHANCE_BITS 15
#define CHANCE_ONE (1 << CHANCE_BITS)
#define CHANCE_HALF (CHANCE_ONE / 2)

typedef struct {
    uint8_t *bytes;
    size_t size, position;
    uint64_t low; /* encoder */
    uint32_t range;
    uint32_t code;  /* decoder: as if the missing bytes were zeros */
    uint32_t doubt; /* decoder: the most that the missing bytes could add to `code` */
    int exhausted;  /* no more bits can be read, or no more bytes fit */
} RangeCoder;

ALWAYS_INLINE void range_read_byte(RangeCoder *coder)
{
    coder->code <<= 8;
    if (coder->position < coder->size)
        coder->code |= coder->bytes[coder->position++];
    else
        coder->doubt = coder->doubt << 8 | 0xFF;
}

ALWAYS_INLINE void range_write_byte(RangeCoder *coder)
{
    if (coder->position && !coder->exhausted) {
        /* Adding the carry whether or not there is one saves a branch that cannot be foreseen. */
        size_t at = coder->position - 1;
        unsigned sum = coder->bytes[at] + (unsigned)(coder->low >> 32);
        coder->bytes[at] = (uint8_t)sum;
        while (sum > 255 && at && ++coder->bytes[--at] == 0) {
        }
    }
    if (coder->position < coder->size)
        coder->bytes[coder->position++] = (uint8_t)(coder->low >> 24);
    else
        coder->exhausted = 1;
    coder->low = (coder->low & 0xFFFFFF) << 8;
}

ALWAYS_INLINE RangeCoder range_start(uint8_t *bytes, size_t size, const int decoding)
{
    RangeCoder coder = {.bytes = bytes, .size = size, .range = UINT32_MAX};
    for (int i = 0; decoding && i < 4; i++) range_read_byte(&coder);
    return coder;
}

/* Ends a coder early, as if its bytes had run out. */
ALWAYS_INLINE void range_stop(RangeCoder *coder) { coder->exhausted = 1, coder->doubt |= 1; }

/* Where the range divides, for a chance of 0 from 1 to CHANCE_ONE - 1. */
ALWAYS_INLINE uint32_t range_bound(const RangeCoder *coder, uint32_t zero_chance)
{
    return (coder->range >> CHANCE_BITS) * zero_chance;
}

/* The decoder's next bit. */
ALWAYS_INLINE int range_peek(RangeCoder *coder, uint32_t bound)
{
    if (__builtin_expect(coder->doubt != 0, 0) &&
        (coder->exhausted || (coder->code < bound && coder->doubt >= bound - coder->code)))
        return coder->exhausted = 1, 0;
    return coder->code >= bound;
}

/* Keeps the bit's side of the range. */
ALWAYS_INLINE void range_narrow(RangeCoder *coder, int bit, uint32_t bound, const int decoding)
{
    if (decoding)
        coder->code -= bound & -(uint32_t)bit;
    else
        coder->low += bound & -(uint32_t)bit;
    coder->range = bound + ((coder->range - 2 * bound) & -(uint32_t)bit);
}

ALWAYS_INLINE void range_widen(RangeCoder *coder, const int decoding)
{
    while (__builtin_expect(coder->range < 1u << 24, 0)) {
        if (decoding)
            range_read_byte(coder);
        else
            range_write_byte(coder);
        coder->range <<= 8;
    }
}

/* Codes one bit, and returns it. */
ALWAYS_INLINE int range_code(RangeCoder *coder, int bit, uint32_t zero_chance, const int decoding)
{
    uint32_t bound = range_bound(coder, zero_chance);
    if (decoding) bit = range_peek(coder, bound);
    range_narrow(coder, bit, bound, decoding);
    range_widen(coder, decoding);
    return bit;
}

/* Moves a chance towards a bit, by one part in 2^rate. */
ALWAYS_INLINE void range_adapt(uint16_t *zero_chance, int bit, int rate)
{
    *zero_chance = (uint16_t)(bit ? *zero_chance - (*zero_chance >> rate)
                                  : *zero_chance + ((CHANCE_ONE - *zero_chance) >> rate));
}

/* Codes one bit, with a chance that follows the bits. */
ALWAYS_INLINE int range_code_adaptive(RangeCoder *coder, int bit, uint16_t *zero_chance, int rate,
                                      const int decoding)
{
    bit = range_code(coder, bit, *zero_chance, decoding);
    range_adapt(zero_chance, bit, rate);
    return bit;
}

/* Codes `count` equally likely bits, the highest first. */
ALWAYS_INLINE uint32_t range_code_bits(RangeCoder *coder, uint32_t value, int count,
                                       const int decoding)
{
    uint32_t result = 0;
    while (count--)
        result =
            result << 1 | (uint32_t)range_code(coder, value >> count & 1, CHANCE_HALF, decoding);
    return result;
}

/* Ends an encoder in the fewest bytes that decode whatever follows them. Returns the length. */
ALWAYS_INLINE size_t range_finish(RangeCoder *coder)
{
    for (int count = 1;; count++) {
        uint64_t span = 1ull << (32 - 8 * count), value = (coder->low + span - 1) & ~(span - 1);
        if (value + span > coder->low + coder->range) continue;
        coder->low = value;
        while (count--) range_write_byte(coder);
        return coder->position;
    }
}

#endif
