/* What one vector costs a block, by absolute differences in 8 or 16 of its rows.
 *
 * Quarter samples are means of the two nearest half samples here, which is close enough to choose
 * by. An instruction set first defines a Piece of 32 samples, with piece_at(), mean_of_pieces(),
 * mirrored(), add_differences() and total_of().
 */
#include "search.h"

#define PIECE 32
#define MOST_PIECES (8 * MAX_SPAN * CELL / PIECE)

/* A cost above a vector, so that the better of two takes no branch to find. */
typedef int64_t Trial;
#define NO_TRIAL ((Trial)1 << 62)

ALWAYS_INLINE int cost_of(Trial trial) { return (int)(trial >> 32); }
ALWAYS_INLINE Trial better(Trial a, Trial b) { return a < b ? a : b; }

ALWAYS_INLINE Vector vector_of(Trial trial)
{
    return (Vector){(int16_t)trial, (int16_t)(trial >> 16)};
}

/* A block and one reference. Its costs are doubled, so that with a partner a mismatch can count
 * half. */
typedef struct {
    const Piece *wanted;
    const Phases *phases;
    const uint8_t *origin;          /* the block's own place in the reference */
    const uint8_t *bits_x, *bits_y; /* of each value, given the expected one */
    ptrdiff_t step;                 /* between the rows that are matched */
    int weight, bit_cost;
} Matching;

/* The two planes whose mean is the block that a vector within the margin points to. */
ALWAYS_INLINE void find_planes(const Phases *phases, const uint8_t *origin, ptrdiff_t x,
                               ptrdiff_t y, const uint8_t **planes)
{
    const uint8_t *whole = origin + (y >> 2) * phases->stride + (x >> 2);
    for (int i = 0; i < 2; i++) planes[i] = whole + phases->pairs[i][(x & 3) + 4 * (y & 3)];
}

ALWAYS_INLINE Piece nth_piece(const uint8_t *block, ptrdiff_t step, int n, const int width)
{
    const uint8_t *at = block + n * PIECE / width * step + n * PIECE % width;
    return piece_at(at, step, width < PIECE ? width : PIECE);
}

ALWAYS_INLINE Piece nth_mean(const uint8_t *const *pair, ptrdiff_t step, int n, const int width)
{
    return mean_of_pieces(nth_piece(pair[0], step, n, width), nth_piece(pair[1], step, n, width));
}

#define EACH_PIECE(n, count) _Pragma("GCC unroll 16") for (int n = 0; n < (count); n++)

ALWAYS_INLINE Trial trial_at(const Matching *matching, ptrdiff_t x, ptrdiff_t y, const int is_half,
                             const int width, const int pieces)
{
    const uint8_t *pair[2];
    ptrdiff_t step = matching->step;
    Differences sum = {0};
    find_planes(matching->phases, matching->origin, x, y, pair);
    EACH_PIECE(n, pieces)
    {
        Piece piece = is_half ? nth_piece(pair[0], step, n, width) : nth_mean(pair, step, n, width);
        sum = add_differences(sum, piece, matching->wanted[n]);
    }
    int bits = matching->bits_x[x] + matching->bits_y[y];
    Trial cost = total_of(sum) * matching->weight + (bits * matching->bit_cost >> 5);
    return cost << 32 | (uint32_t)y << 16 | (uint16_t)x;
}

typedef Trial TrialAt(const Matching *matching, ptrdiff_t x, ptrdiff_t y);

/* The loops for one width of block, and 2^`rows_log` of its rows. */
typedef struct {
    int rows_log;
    TrialAt *at_half, *at_quarter;
    void (*take)(Piece *own, const uint8_t *block, ptrdiff_t step);
    /* What the partner of the mean of a pair should be. */
    void (*mirror)(Piece *wanted, const Piece *own, const uint8_t *const *pair, ptrdiff_t step);
} Matcher;

#define DEFINE_MATCHER(name, width, rows_log)                                                      \
    enum { name##_pieces = (width << rows_log) / PIECE };                                          \
    static Trial name##_half(const Matching *matching, ptrdiff_t x, ptrdiff_t y)                   \
    {                                                                                              \
        return trial_at(matching, x, y, 1, width, name##_pieces);                                  \
    }                                                                                              \
    static Trial name##_quarter(const Matching *matching, ptrdiff_t x, ptrdiff_t y)                \
    {                                                                                              \
        return trial_at(matching, x, y, 0, width, name##_pieces);                                  \
    }                                                                                              \
    static void name##_take(Piece *own, const uint8_t *block, ptrdiff_t step)                      \
    {                                                                                              \
        EACH_PIECE(n, name##_pieces) own[n] = nth_piece(block, step, n, width);                    \
    }                                                                                              \
    static void name##_mirror(Piece *restrict wanted, const Piece *own,                            \
                              const uint8_t *const *pair, ptrdiff_t step)                          \
    {                                                                                              \
        EACH_PIECE(n, name##_pieces) wanted[n] = mirrored(nth_mean(pair, step, n, width), own[n]); \
    }                                                                                              \
    static const Matcher name = {rows_log, name##_half, name##_quarter, name##_take, name##_mirror};

DEFINE_MATCHER(cell_8, 8, 3)
DEFINE_MATCHER(quick_16, 16, 3)
DEFINE_MATCHER(quick_32, 32, 3)
DEFINE_MATCHER(quick_64, 64, 3)
DEFINE_MATCHER(thorough_32, 32, 4)

/* A block of 48 columns, at the picture's edge, goes by the first 32. More rows gain little at the
 * other widths. */
ALWAYS_INLINE const Matcher *matcher_for(int width, int is_thorough)
{
    static const Matcher *const MATCHERS
    [] = {&cell_8, &quick_16, &quick_32, &quick_64};
    const Matcher *quick = MATCHERS
    [31 - __builtin_clz((unsigned)width / CELL)];
    return is_thorough && quick == &quick_32 ? &thorough_32 : quick;
}
