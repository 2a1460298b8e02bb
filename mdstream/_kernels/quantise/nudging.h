/* A lone coefficient just over the last threshold costs more bits than it is worth, and one just
 * under it among large neighbours is a bargain. Each is nudged across, so that the embedded coder
 * makes the better choice with no knowledge of why.
 *
 * An instruction set first defines scale_many() and nudge_and_decode_many(). Each starts a row, and
 * returns how many it did.
 */
#include <string.h>

ALWAYS_INLINE int16_t min16(int16_t a, int16_t b) { return a < b ? a : b; }
ALWAYS_INLINE int16_t max16(int16_t a, int16_t b) { return a > b ? a : b; }

static Gain split_gain(float gain, int last_plane)
{
    int shift = 0;
    while (gain <= 0.5f && shift < 14) gain *= 2, shift++;
    int to_level = 5 - last_plane - shift;
    return (Gain){(uint16_t)(gain < 1 ? gain * 65535.0f + 0.5f : 65535), shift,
                  to_level < 0 ? -to_level : 0, to_level > 0 ? to_level : 0};
}

/* Each magnitude against the last threshold, and what it counts for as a neighbour. */
ALWAYS_INLINE void scale_row(int16_t *restrict values, int16_t *restrict levels,
                             int16_t *restrict weights, int width, Gain gain)
{
    for (int x = 0; x < width; x++) {
        uint16_t doubled = (uint16_t)(2 * max16(values[x], (int16_t)-values[x]));
        uint16_t scaled = (uint16_t)((uint32_t)doubled * gain.mantissa >> 16);
        int16_t whole = (int16_t)((uint16_t)((scaled >> (gain.shift & 15)) + 1) >> 1);
        uint16_t level = scaled >> (gain.level_down & 15);
        levels[x] = (int16_t)((level < MAX_LEVEL ? level : MAX_LEVEL) << (gain.level_up & 7));
        weights[x] = min16(max16((int16_t)(2 * levels[x] - ONE * 3 / 2), 0), 2 * ONE);
        values[x] = values[x] < 0 ? (int16_t)-whole : whole;
    }
}

ALWAYS_INLINE void nudge_row(int16_t *restrict values, const int16_t *levels, const int16_t *above,
                             const int16_t *beside, const int16_t *below, int width,
                             int16_t threshold, const int16_t *dead_zone)
{
    int16_t alone = dead_zone[0], slope = dead_zone[1], least = dead_zone[2];
    for (int x = 0; x < width; x++) {
        int16_t corners = (int16_t)(above[x - 1] + above[x + 1] + below[x - 1] + below[x + 1]);
        int16_t sides = (int16_t)(above[x] + below[x] + beside[x - 1] + beside[x + 1]);
        int16_t company = (int16_t)(sides + (corners >> 1));
        int16_t needed = max16((int16_t)(alone - ((int16_t)(company * slope) >> 6)), least);
        int16_t magnitude = max16(values[x], (int16_t)-values[x]);
        magnitude = levels[x] >= needed ? max16(magnitude, threshold)
                                        : min16(magnitude, (int16_t)(threshold - 1));
        values[x] = values[x] < 0 ? (int16_t)-magnitude : magnitude;
    }
}

ALWAYS_INLINE void decode_row(const int16_t *values, int16_t *decoded, int width, int plane)
{
    int16_t known = (int16_t)-(1 << plane), offset = (int16_t)reconstruction_offset(plane);
    for (int x = 0; x < width; x++) {
        int16_t magnitude = max16(values[x], (int16_t)-values[x]) & known;
        magnitude = magnitude ? (int16_t)(magnitude + offset) : 0;
        decoded[x] = values[x] < 0 ? (int16_t)-magnitude : magnitude;
    }
}

static void quantise_plane(int16_t *values, int16_t *decoded, int height, int width, float gain,
                           int last_plane, const int16_t *dead_zone)
{
    int16_t levels[2][QUANTISE_MAX_WIDTH], weights[3][QUANTISE_MAX_WIDTH + 2];
    Gain parts = split_gain(gain, last_plane);
    size_t row_bytes = (size_t)(width + 2) * sizeof(int16_t);
    for (int i = 0; i < 3; i++) memset(weights[i], 0, row_bytes);
    for (int y = -1; y < height; y++) {
        int16_t *next = values + (size_t)(y + 1) * width, *below = weights[(y + 1) % 3] + 1;
        if (y + 1 < height) {
            int16_t *level = levels[(y + 1) & 1];
            int x = scale_many(next, level, below, width, parts);
            scale_row(next + x, level + x, below + x, width - x, parts);
        } else {
            memset(below - 1, 0, row_bytes);
        }
        if (y < 0) continue;
        int16_t *row = next - width, *held = decoded ? decoded + (size_t)y * width : NULL;
        const int16_t *level = levels[y & 1], *above = weights[(y + 2) % 3] + 1,
                      *beside = weights[y % 3] + 1;
        int x = nudge_and_decode_many(row, held, level, above, beside, below, width, last_plane,
                                      dead_zone);
        nudge_row(row + x, level + x, above + x, beside + x, below + x, width - x,
                  (int16_t)(1 << last_plane), dead_zone);
        if (held) decode_row(row + x, held + x, width - x, last_plane);
    }
}
