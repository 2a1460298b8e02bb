/* The loops of survey.h. An instruction set first defines measure_many(), which starts the columns
 * of measure(), and returns how many it did. */
#include <stddef.h>
#include <string.h>

#define MAX_ROOTS SURVEY_MAX_WIDTH

ALWAYS_INLINE uint16_t size_of(int16_t value)
{
    return (uint16_t)(value < 0 ? -value : value) & INT16_MAX;
}

ALWAYS_INLINE float squares(const int16_t *pair, const int count)
{
    return (float)(int32_t)((uint32_t)(pair[0] * pair[0]) +
                            (count > 1 ? (uint32_t)(pair[1] * pair[1]) : 0));
}

/* Sums one level of a row of trees, in all three orientations, down the columns and then across. */
ALWAYS_INLINE void measure(const int16_t *const bands[3], int width, int roots, const int side,
                           uint16_t *restrict peaks, float *restrict energies)
{
    const int group = side > 1 ? 2 : 1; /* columns that share an energy */
    uint16_t column_peaks[SURVEY_MAX_WIDTH / 2];
    float group_energies[SURVEY_MAX_WIDTH / 2];
    int count = roots * side;
    int done = side > 1 ? measure_many(bands, width, count, side, column_peaks, group_energies) : 0;
    memset(column_peaks + done, 0, (count - done) * sizeof *column_peaks);
    memset(group_energies + done / group, 0, (count - done) / group * sizeof *group_energies);
    for (ptrdiff_t y = 0; y < side && done < count; y++) {
        const int16_t *a = bands[0] + y * width, *b = bands[1] + y * width,
                      *c = bands[2] + y * width;
        for (int x = done; x < count; x++)
            column_peaks[x] |= size_of(a[x]) | size_of(b[x]) | size_of(c[x]);
        for (int i = done / group; i < count / group; i++)
            group_energies[i] += squares(a + i * group, group) + squares(b + i * group, group) +
                                 squares(c + i * group, group);
    }
    for (int root = 0; root < roots; root++) {
        uint16_t peak = 0;
        float energy = 0;
        for (int x = root * side; x < (root + 1) * side; x++) peak |= column_peaks[x];
        for (int i = 0; i < side / group; i++) energy += group_energies[root * (side / group) + i];
        peaks[root] = peak & INT16_MAX, energies[root] += energy;
    }
}

/* Spreads the bits of a number below 4 over the even places. */
ALWAYS_INLINE int spread(int index) { return (index & 1) | (index & 2) << 1; }

ALWAYS_INLINE void pack(const int16_t *const bands[3], int width, int root, const int side,
                        uint16_t *run)
{
    for (int band = 0; band < 3; band++) {
        const int16_t *block = bands[band] + root * side;
        uint16_t *to = run + (band + 1) * side * side;
        if (side == 1) *to = (uint16_t)*block;
        for (ptrdiff_t y = 0; side > 1 && y < side; y++)
            for (int pair = 0; pair < side / 2; pair++)
                memcpy(to + 4 * (2 * spread((int)y / 2) + spread(pair)) + 2 * (y & 1),
                       block + y * width + 2 * pair, 2 * sizeof *to);
    }
}

/* Each level gets its own copy of the loops, with their lengths known. */
#define EACH_LEVEL(count, statement)                                       \
    _Pragma("GCC unroll 4") for (int level = 0; level < SURVEY_MAX_LEVELS; \
                                 level++) if (level < (count)) statement

static void survey_trees(const int16_t *values, int height, int width, int levels, int floor,
                         PackedTree *trees, uint16_t *runs, float *energies, uint32_t *used)
{
    uint16_t peaks[SURVEY_MAX_LEVELS][MAX_ROOTS];
    const int16_t *bands[SURVEY_MAX_LEVELS][3];
    int rows = height >> levels, roots = width >> levels;
    uint32_t start = 0;
    for (ptrdiff_t row = 0; row < rows; row++, energies += roots) {
        for (int level = 0; level < levels; level++) {
            const int16_t *top = values + (row << level) * width;
            const int16_t *bottom = top + (ptrdiff_t)(rows << level) * width;
            bands[level][0] = top + (roots << level), bands[level][1] = bottom;
            bands[level][2] = bottom + (roots << level);
        }
        EACH_LEVEL(levels, measure(bands[level], width, roots, 1 << level, peaks[level], energies));
        for (int root = 0; root < roots; root++) {
            int kept = levels, value = values[row * width + root], peak = size_of((int16_t)value);
            runs[start] = (uint16_t)value;
            while (kept && peaks[kept - 1][root] < floor) kept--;
            EACH_LEVEL(kept, (peak |= peaks[level][root],
                              pack(bands[level], width, root, 1 << level, runs + start)));
            energies[root] += (float)(value * value);
            *trees++ = (PackedTree){start, (uint16_t)peak, (uint16_t)kept};
            start += 1u << 2 * kept;
        }
    }
    for (uint32_t i = 0; i < start; i++)
        runs[i] = (uint16_t)(2 * size_of((int16_t)runs[i]) + (runs[i] >> 15));
    *used = start;
}
