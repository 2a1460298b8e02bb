#include "motion.h"

#if HAVE_NEON
#include "common/lanes_neon.h"
#include "interpolation.h"

/* A row of sixteen samples, or for a narrow block, eight and the eight that lie `step` on. */
ALWAYS_INLINE uint8x16_t sixteen_at(const uint8_t *at, ptrdiff_t step, const int is_narrow)
{
    return is_narrow ? vcombine_u8(vld1_u8(at), vld1_u8(at + step)) : vld1q_u8(at);
}

ALWAYS_INLINE uint8x16_t mean_at(const uint8_t *const *pair, ptrdiff_t at, ptrdiff_t step,
                                 const int is_narrow)
{
    return vrhaddq_u8(sixteen_at(pair[0] + at, step, is_narrow),
                      sixteen_at(pair[1] + at, step, is_narrow));
}

typedef uint8x16x2_t Piece;
typedef uint32x4_t Differences;

ALWAYS_INLINE Piece piece_at(const uint8_t *at, ptrdiff_t stride, const int across)
{
    const uint8_t *rest = at + (across == 32 ? 16 : 16 / across * stride);
    return (Piece){{sixteen_at(at, stride, across == 8), sixteen_at(rest, stride, across == 8)}};
}

ALWAYS_INLINE Piece mean_of_pieces(Piece a, Piece b)
{
    return (Piece){{vrhaddq_u8(a.val[0], b.val[0]), vrhaddq_u8(a.val[1], b.val[1])}};
}

ALWAYS_INLINE Piece mirrored(Piece piece, Piece centre)
{
    for (int i = 0; i < 2; i++) {
        uint8x16_t own = centre.val[i], other = piece.val[i];
        piece.val[i] = vqsubq_u8(vqaddq_u8(own, vqsubq_u8(own, other)), vqsubq_u8(other, own));
    }
    return piece;
}

ALWAYS_INLINE Differences add_differences(Differences sum, Piece a, Piece b)
{
    uint16x8_t pairs = vpaddlq_u8(vabdq_u8(a.val[0], b.val[0]));
    return vpadalq_u16(sum, vpadalq_u8(pairs, vabdq_u8(a.val[1], b.val[1])));
}

#define total_of(sum) ((int)vaddvq_u32(sum))

/* Half the sum of magnitudes for two 4x4 transforms, from their four rows of differences. */
ALWAYS_INLINE uint16x8_t hadamard_pair(const int16x8_t rows[4])
{
    int16x8_t a = rows[0] + rows[1], b = rows[0] - rows[1];
    int16x8_t c = rows[2] + rows[3], d = rows[2] - rows[3];
    int16x8_t down[4] = {a + c, a - c, b + d, b - d}, sum = {0};
    for (int i = 0; i < 4; i += 2) {
        int16x8_t even = vtrn1q_s16(down[i], down[i + 1]), odd = vtrn2q_s16(down[i], down[i + 1]);
        int32x4_t sums = vreinterpretq_s32_s16(vabsq_s16(even + odd));
        int32x4_t gaps = vreinterpretq_s32_s16(vabdq_s16(even, odd));
        /* The last butterfly: |a + b| + |a - b| = 2 max(|a|, |b|). */
        sum += vmaxq_s16(vreinterpretq_s16_s32(vtrn1q_s32(sums, gaps)),
                         vreinterpretq_s16_s32(vtrn2q_s32(sums, gaps)));
    }
    return vreinterpretq_u16_s16(sum);
}

/* Four transforms at a time: side by side, or for a narrow block two above two. */
ALWAYS_INLINE int hadamard_rows(MatchBlock block, const uint8_t *const *others, const int count,
                                const int is_narrow)
{
    uint32x4_t total = {0};
    ptrdiff_t stride = block.stride;
    for (ptrdiff_t top = 0; top < block.height; top += is_narrow ? 8 : block.band)
        for (ptrdiff_t x = 0; x < block.width; x += 16) {
            int16x8_t rows[2][4];
#pragma GCC unroll 4
            for (int y = 0; y < 4; y++) {
                ptrdiff_t at = (top + y) * stride + x;
                uint8x16_t own = sixteen_at(block.samples + at, 4 * stride, is_narrow);
                uint8x16_t mean = mean_at(others, at, 4 * stride, is_narrow);
                if (count == 4)
                    mean = vrhaddq_u8(mean, mean_at(others + 2, at, 4 * stride, is_narrow));
                rows[0][y] = vreinterpretq_s16_u16(vsubl_u8(vget_low_u8(own), vget_low_u8(mean)));
                rows[1][y] = vreinterpretq_s16_u16(vsubl_high_u8(own, mean));
            }
            total = vpadalq_u16(total, hadamard_pair(rows[0]) + hadamard_pair(rows[1]));
        }
    return (int)vaddvq_u32(total);
}

ALWAYS_INLINE int hadamard(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    return block->width == 8 ? hadamard_rows(*block, others, count, 1)
                             : hadamard_rows(*block, others, count, 0);
}

ALWAYS_INLINE int match_tiles(Tile tile, Tile other)
{
    uint16x8_t sums = {0};
#pragma GCC unroll 4
    for (int i = 0; i < TILE / 2; i++)
        sums = vpadalq_u8(sums, vabdq_u8((uint8x16_t)tile.pairs[i], (uint8x16_t)other.pairs[i]));
    return vaddvq_u16(sums);
}

/* Samples are unsigned, so each tap's size is added or taken away. Its sign goes by its place. */
ALWAYS_INLINE void filter_across(Row *rows, int count, Source from, const int8_t *filter,
                                 const int taps, const int halvings)
{
    const uint16x8_t centre = vdupq_n_u16((uint16_t)-CENTRE);
    const int negative_taps = taps == 8 ? 0xA5 : 0x9;
    uint8x8_t sizes[8];
    for (int k = 0; k < taps; k++) sizes[k] = vreinterpret_u8_s8(vabs_s8(vld1_dup_s8(filter + k)));
    for (int y = 0; !from.x && y < count; y++, from.samples += from.stride)
        rows[y] =
            (Row)vmlal_u8(centre, vld1_u8(from.samples), vdup_n_u8(1 << SAMPLE_BITS)) >> halvings;
    for (int y = 0; from.x && y < count; y++, from.samples += from.stride) {
        uint16x8_t sum = centre;
#pragma GCC unroll 8
        for (int k = 0; k < taps; k++) {
            uint8x8_t samples = vld1_u8(from.samples + k - (taps / 2 - 1));
            sum = negative_taps >> k & 1 ? vmlsl_u8(sum, samples, sizes[k])
                                         : vmlal_u8(sum, samples, sizes[k]);
        }
        rows[y] = (Row)sum >> halvings;
    }
}

ALWAYS_INLINE Lanes lanes_of_row(Row row) { return row; }

#include "blend.h"
#include "block_search.h"
#include "search_loops.h"

void motion_fill_neon(MotionKernels *table)
{
    table->search = search_rows;
    table->pyramid_fill = pyramid_fill;
    table->search_layer = search_layer;
    table->blend = blend_block;
    table->relight = relight;
}
#endif
