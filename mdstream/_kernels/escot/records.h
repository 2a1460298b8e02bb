/* A segment's header, written once for both directions, and how a segment ends.
 *
 * Header bits fill a byte that is claimed from the string when the first of them is needed, so
 * headers and bodies can share a string with no padding between them.
 */
#ifndef MDSTREAM_ESCOT_RECORDS_H
#define MDSTREAM_ESCOT_RECORDS_H

#include <stdlib.h>

#include "escot.h"
#include "common/range_coder.h"

#define MAX_CODE_BITS 24

typedef struct {
    int block, first_pass, end_pass, spare_bits;
    size_t size;
} Segment;

typedef struct {
    EscotString *string;
    uint8_t *byte;
    int bits_left, ended;
    int block_count, exact_lengths, block, top_plane;
    Segment *latest; /* for each block; zeroed before its first */
} Records;

/* Free `latest` when done. It is null if memory ran out. */
static inline Records records_start(EscotString *string, int block_count, int exact_lengths)
{
    return (Records){.string = string,
                     .block_count = block_count,
                     .exact_lengths = exact_lengths,
                     .block = -1,
                     .top_plane = ESCOT_PLANES - 1,
                     .latest = calloc(block_count, sizeof(Segment))};
}

ALWAYS_INLINE uint32_t header_bits(Records *records, uint32_t value, int count, const int decoding)
{
    uint32_t result = 0;
    for (EscotString *string = records->string; count--;) {
        if (!records->bits_left) {
            if (string->position == string->size) return records->ended = 1, 0;
            records->byte = string->bytes + string->position++, records->bits_left = 8;
            if (!decoding) *records->byte = 0;
        }
        records->bits_left--;
        if (!decoding) *records->byte |= (uint8_t)((value >> count & 1) << records->bits_left);
        result = result << 1 | (*records->byte >> records->bits_left & 1);
    }
    return result;
}

ALWAYS_INLINE int bit_length(size_t value) { return value ? 64 - __builtin_clzll(value) : 0; }

/* An exponential Golomb code. */
ALWAYS_INLINE int header_number(Records *records, int value, int order, const int decoding)
{
    uint32_t shifted = (uint32_t)value + (1u << order);
    int width = order;
    while (!header_bits(records, shifted >> width == 1, 1, decoding))
        if (++width > MAX_CODE_BITS) return records->ended = 1, 0;
    return (int)((1u << width | header_bits(records, shifted, width, decoding)) - (1u << order));
}

/* Returns 0 at the end of the description, and at a header that no encoder writes. */
ALWAYS_INLINE int code_record(Records *records, Segment *segment, const int decoding)
{
    int count = records->block_count;
    int gap =
        header_number(records, (segment->block - records->block - 1 + count) % count, 0, decoding);
    if (gap >= count) return 0;
    records->block = segment->block = (records->block + 1 + gap) % count;
    Segment *latest = &records->latest[segment->block];
    if (latest->size) {
        segment->first_pass = latest->end_pass;
    } else {
        int fall = records->top_plane - (ESCOT_PLANES - 1 - segment->first_pass / 3);
        int folded = header_number(records, fall > 0 ? 2 * fall - 1 : -2 * fall, 0, decoding);
        records->top_plane -= folded & 1 ? (folded + 1) / 2 : -folded / 2;
        if (records->top_plane < 0 || records->top_plane >= ESCOT_PLANES) return 0;
        segment->first_pass = 3 * (ESCOT_PLANES - records->top_plane) - 1;
    }
    int more = segment->end_pass - segment->first_pass - 1;
    segment->end_pass =
        segment->first_pass + 1 + header_number(records, more, latest->size ? 2 : 1, decoding);
    int order = latest->size ? bit_length(latest->size) : 3;
    order = order < MAX_CODE_BITS ? order : MAX_CODE_BITS;
    segment->size = 1 + (size_t)header_number(records, (int)segment->size - 1, order, decoding);
    if (records->exact_lengths)
        segment->spare_bits = (int)header_bits(records, (uint32_t)segment->spare_bits, 3, decoding);
    *latest = *segment;
    return !records->ended && segment->end_pass <= ESCOT_PASSES;
}

/* The low bits of a segment's last byte that the interval leaves unused. They are zeros. */
ALWAYS_INLINE int spare_bits(const RangeCoder *coder) { return bit_length(coder->range) - 25; }

/* One more byte names the interval's first multiple of the largest power of two that fits in it. */
ALWAYS_INLINE void end_segment(RangeCoder *coder)
{
    uint64_t span = 1ull << (24 + spare_bits(coder));
    coder->low = (coder->low + span - 1) & ~(span - 1);
    range_write_byte(coder);
}

/* The syntax test: whether encoding what was decoded would give these very bytes. A decoder's range
 * is the encoder's, and its code is the distance from the encoder's low end, so no encoder need
 * run. */
ALWAYS_INLINE int ends_as_encoded(const RangeCoder *coder, const Segment *segment,
                                  int exact_lengths)
{
    int spare = spare_bits(coder);
    return !coder->doubt && coder->position == coder->size && !(coder->code >> (24 + spare)) &&
           !(coder->bytes[segment->size - 1] & ((1 << spare) - 1)) &&
           (!exact_lengths || spare == segment->spare_bits);
}

#endif
