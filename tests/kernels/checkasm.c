/* Runs every version of every function in the kernels' tables on the same inputs, and compares all
 * that they write. With --bench it times them instead. `make checkasm` builds and runs it.
 *
 * A check has two parts: one draws the inputs, and one calls the function through the table of the
 * instruction set in use. Everything that it may read or write is in `memory`.
 */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "gf256/gf256.h"
#include "motion/motion.h"
#include "quantise/quantise.h"
#include "spiht/survey.h"
#include "viterbi/trellis.h"
#include "wavelet/wavelet.h"

#define ROUNDS 300
#define ROOM (640 * 96)
#define COUNT(array) (sizeof(array) / sizeof *(array))

typedef enum { NOISE, QUIET, EXTREMES, CHECKERS, HIGHEST, LOWEST, PATTERNS } Pattern;

static const char *const SET_NAMES[SET_COUNT] = {"portable", "avx2"};

static struct Memory {
    uint8_t bytes[2][ROOM], pyramids[2][8 * ROOM];
    int16_t values[2][ROOM];
    float reals[ROOM];
    PackedTree trees[ROOM / 4];
    Cell cells[ROOM / 64];
    Vector vectors[2][ROOM / 64];
    Trellis trellis;
    int64_t total;
    int sums[4];
    uint32_t used;
} memory, inputs, expected;

static struct {
    int height, width, count, levels, choice;
    float gain;
} size;

static float scratch[2 * ROOM];
static uint64_t state;
static int is_timing;

static int draw(int least, int most)
{
    state = state * 6364136223846793005u + 1442695040888963407u;
    return least + (int)((state >> 33) % (unsigned)(most - least + 1));
}

/* A benchmark takes the largest of each size. */
static int draw_size(int least, int most) { return is_timing ? most : draw(least, most); }

static int sample(Pattern pattern, int index, int least, int most)
{
    int middle = (least + most) / 2, spread = (most - least) / 64;
    switch (pattern) {
    case NOISE:
        return draw(least, most);
    case QUIET:
        return middle + draw(-spread, spread) / draw(1, 40);
    case EXTREMES:
        return draw(0, 1) ? most : least;
    case CHECKERS:
        return (index + index / 64) & 1 ? most : least;
    default:
        return pattern == HIGHEST ? most : least;
    }
}

static void draw_memory(int round)
{
    memset(&memory, 0, sizeof memory);
    for (int which = 0; which < 2; which++) {
        Pattern pattern = is_timing ? QUIET : (which ? round / PATTERNS : round) % PATTERNS;
        for (int i = 0; i < ROOM; i++) {
            memory.bytes[which][i] = (uint8_t)sample(pattern, i, 0, 255);
            /* The second holds predictions, which are pictures with SAMPLE_BITS more bits. */
            memory.values[which][i] = (int16_t)(which ? sample(pattern, i, -8192, 8128)
                                                      : sample(pattern, i, -32767, 32767));
        }
    }
}

static void draw_plane(void)
{
    size.levels = draw_size(1, 4), size.choice = is_timing ? 0 : draw(0, 3);
    size.height = draw_size(9, 96), size.width = draw_size(9, 640);
    if (size.choice < 2) size.height = (size.height + 7) & ~7, size.width = (size.width + 7) & ~7;
    size.gain = is_timing ? 8 : draw(1, 400) / 16.0f;
}

static Image picture(void)
{
    if (size.choice == 3) return (Image){memory.values[1], size.width, IMAGE_INT16, NULL};
    return (Image){memory.bytes[0], size.width, IMAGE_PICTURE,
                   size.choice & 1 ? NULL : memory.values[1]};
}

static Image coefficients(void) { return (Image){memory.values[0], size.width, IMAGE_INT16, NULL}; }

static void run_forward(void)
{
    wavelet_kernels()->forward(picture(), coefficients(), size.height, size.width, size.levels,
                               size.gain, scratch);
}

static void run_inverse(void)
{
    wavelet_kernels()->inverse(coefficients(), picture(), size.height, size.width, size.levels,
                               size.gain / 64, scratch);
}

static void draw_trees(void)
{
    size.levels = draw_size(1, 4), size.choice = is_timing ? 0 : draw(0, 1);
    size.height = 16 * draw_size(1, 6), size.width = 16 * draw_size(1, 40);
    size.count = draw(1, 255) << draw(4, 18);
}

static void run_reconstruct(void)
{
    static int32_t room[ROOM];
    wavelet_kernels()->reconstruct(memory.values[0], picture(), size.height, size.width,
                                   size.levels, size.count, room);
}

static void draw_frames(void)
{
    size.count = draw_size(1, WAVELET_MAX_FRAMES),
    size.width = draw_size(1, ROOM / WAVELET_MAX_FRAMES);
    size.levels = draw_size(0, 32 - __builtin_clz(size.count) - 1),
    size.gain = draw(1, 64) / 512.0f;
    for (int i = 0; i < size.count; i++) memory.reals[i] = draw(1, 64) / 32.0f;
}

static void run_temporal_forward(void)
{
    wavelet_kernels()->temporal_forward(memory.values[0], size.count, size.width, size.levels,
                                        memory.reals);
}

static void run_temporal_inverse(void)
{
    uint8_t *frames[WAVELET_MAX_FRAMES];
    for (int i = 0; i < size.count; i++) frames[i] = memory.bytes[0] + i * size.width;
    wavelet_kernels()->temporal_inverse(memory.values[0], frames, size.count, size.width,
                                        size.levels, size.gain);
}

static void run_quantise(void)
{
    static const int16_t DEAD_ZONE[3] = {86, 20, 57};
    quantise_kernels()->plane(memory.values[0], size.choice ? NULL : memory.values[1], size.height,
                              size.width, 1 / (1 + size.gain * size.gain), size.levels, DEAD_ZONE);
}

static void draw_blocks(void)
{
    size.height = 16 * draw_size(1, 6), size.width = 16 * draw_size(1, 40);
    size.levels = draw_size(1, 4), size.choice = draw(0, 1), size.count = draw(0, 16);
}

static void run_survey(void)
{
    spiht_kernels()->survey(memory.values[0], size.height, size.width, size.levels,
                            1 << size.count % 15, memory.trees, (uint16_t *)memory.values[1],
                            memory.reals, &memory.used);
}

static void draw_match(void)
{
    size.height = 8 * draw_size(1, 8), size.width = larger(16 * draw_size(0, 4), 8);
    for (int i = 0; i < 8; i++) memory.vectors[0][i].x = (int16_t)draw(0, 2000);
}

#define MATCH(name, call)                                                                 \
    static void run_##name(void)                                                          \
    {                                                                                     \
        MatchBlock block = {memory.bytes[0], 75, 131, size.height, size.width};           \
        const uint8_t *others[8];                                                         \
        for (int i = 0; i < 8; i++) others[i] = memory.bytes[1] + memory.vectors[0][i].x; \
        call;                                                                             \
    }
MATCH(absolute, memory.total = motion_kernels()->absolute(&block, others))
MATCH(absolute_four, motion_kernels()->absolute_four(&block, others, memory.sums))
MATCH(hadamard_of_two, memory.total = motion_kernels()->hadamard[0](&block, others))
MATCH(hadamard_of_four, memory.total = motion_kernels()->hadamard[1](&block, others))
MATCH(complement, motion_kernels()->complement(&block, others, memory.pyramids[0]))

static Pyramid pyramid(int which) { return pyramid_in(memory.pyramids[which], 96, 320); }

static void run_pyramid_fill(void)
{
    for (int which = 0; which < 2; which++) {
        Pyramid filled = pyramid(which);
        motion_kernels()->pyramid_fill(&filled, memory.bytes[which], which);
    }
}

static void draw_pyramids(void)
{
    draw_blocks(), run_pyramid_fill();
    for (int i = 0; i < ROOM / 64; i++) memory.vectors[0][i] = vector(draw(-30, 30), draw(-30, 30));
}

static void run_search_layer(void)
{
    memory.total = motion_kernels()->search_layer(pyramid(0).reduced[0], pyramid(1).reduced[0],
                                                  size.choice ? memory.vectors[0] : NULL,
                                                  size.count, memory.vectors[1]);
}

static Field field(void)
{
    return (Field){memory.cells, size.height / CELL, size.width / CELL, MAX_SPAN, {-1, 1}};
}

static void draw_field(void)
{
    draw_blocks();
    Field drawn = field();
    int span = 1 << (size.levels - 1), reach = size.count ? 8 * size.count : MAX_VECTOR;
    for (int row = 0; row < drawn.rows; row += span)
        for (int column = 0; column < drawn.columns; column += span) {
            Cell cell = {.mode = (int16_t)draw(MODE_FIRST, MODE_NONE)};
            for (int i = 0; i < 2; i++)
                cell.to[i] = vector(draw(-reach, reach), draw(-reach, reach));
            fill_block(&drawn, row, column, span, cell);
        }
}

/* Through its only caller, which cuts the blocks and their windows. */
static void run_blend(void)
{
    Field drawn = field();
    compensate(&drawn, (const uint8_t *const[]){memory.bytes[0], memory.bytes[1]}, size.choice,
               memory.values[0]);
}

static void run_relight(void)
{
    motion_kernels()->relight(memory.bytes[0], memory.bytes[1], size.height * size.width,
                              size.gain / 8, 40 * size.choice - 60);
}

static void draw_rows(void)
{
    size.count = draw_size(1, 40), size.height = draw_size(1, 20), size.width = draw_size(1, 1000);
}

static void run_combine(void)
{
    uint8_t rows[60];
    for (int i = 0; i < 60; i++) rows[i] = (uint8_t)(i * 7 % 60);
    gf256_kernels()->combine(memory.bytes[0], 1001, size.width, rows, size.count, rows + size.count,
                             size.height, memory.bytes[1]);
}

static void draw_soft(void)
{
    for (int i = 0; i < VITERBI_STEPS * VITERBI_OUTPUTS; i++)
        memory.bytes[1][i] = (uint8_t)larger(memory.bytes[0][i] - 128, -127);
}

static void run_viterbi(void)
{
    viterbi_kernels()->forward(&memory.trellis, (const int8_t *)memory.bytes[1]);
}

static const struct Check {
    const char *name;
    void (*draw)(void), (*run)(void);
} CHECKS[] = {
    {"wavelet.forward", draw_plane, run_forward},
    {"wavelet.inverse", draw_plane, run_inverse},
    {"wavelet.reconstruct", draw_trees, run_reconstruct},
    {"wavelet.temporal_forward", draw_frames, run_temporal_forward},
    {"wavelet.temporal_inverse", draw_frames, run_temporal_inverse},
    {"quantise.plane", draw_plane, run_quantise},
    {"spiht.survey", draw_blocks, run_survey},
    {"motion.absolute", draw_match, run_absolute},
    {"motion.absolute_four", draw_match, run_absolute_four},
    {"motion.hadamard[0]", draw_match, run_hadamard_of_two},
    {"motion.hadamard[1]", draw_match, run_hadamard_of_four},
    {"motion.complement", draw_match, run_complement},
    {"motion.pyramid_fill", draw_blocks, run_pyramid_fill},
    {"motion.search_layer", draw_pyramids, run_search_layer},
    {"motion.blend", draw_field, run_blend},
    {"motion.relight", draw_plane, run_relight},
    {"gf256.combine", draw_rows, run_combine},
    {"viterbi.forward", draw_soft, run_viterbi},
};

_Static_assert(COUNT(CHECKS) * sizeof(void (*)(void)) ==
                   sizeof(WaveletKernels) + sizeof(QuantiseKernels) + sizeof(SpihtKernels) +
                       sizeof(MotionKernels) + sizeof(Gf256Kernels) + sizeof(ViterbiKernels),
               "every function of every table has a check");

static void draw_inputs(const struct Check *check, int round)
{
    state = (uint64_t)round, cpu_set = SET_PORTABLE;
    draw_memory(round), check->draw();
    memcpy(&inputs, &memory, sizeof memory);
}

static uint64_t digest(uint64_t hash)
{
    for (size_t i = 0; i < sizeof memory; i += 8) {
        uint64_t word;
        memcpy(&word, (const char *)&memory + i, 8);
        hash = (hash ^ word ^ hash >> 29) * 1099511628211u;
    }
    return hash;
}

/* Prints a digest of the results, which is the same on every processor. */
static int passes(const struct Check *check)
{
    uint64_t hash = 0;
    int writes = 0;
    for (int round = 0; round < ROUNDS; round++) {
        draw_inputs(check, round), check->run();
        memcpy(&expected, &memory, sizeof memory);
        hash = digest(hash), writes |= memcmp(&memory, &inputs, sizeof memory) != 0;
        for (cpu_set = SET_PORTABLE + 1; cpu_set < SET_COUNT; cpu_set++) {
            if (!cpu_supports(cpu_set)) continue;
            memcpy(&memory, &inputs, sizeof memory), check->run();
            if (!memcmp(&memory, &expected, sizeof memory)) continue;
            printf("%-26s %s differs in round %d\n", check->name, SET_NAMES[cpu_set], round);
            return 0;
        }
    }
    printf("%-26s %016llx%s\n", check->name, (unsigned long long)hash,
           writes ? "" : " wrote nothing");
    return writes;
}

static double now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

static void time_versions(const struct Check *check)
{
    double best_us[SET_COUNT];
    draw_inputs(check, 1);
    printf("%-26s", check->name);
    for (cpu_set = SET_PORTABLE; cpu_set < SET_COUNT; cpu_set++) {
        if (!cpu_supports(cpu_set)) continue;
        best_us[cpu_set] = 1e9;
        for (int trial = 0; trial < 50; trial++) {
            memcpy(&memory, &inputs, sizeof memory);
            double started_us = now_us();
            for (int i = 0; i < 8; i++) check->run();
            double each_us = (now_us() - started_us) / 8;
            if (each_us < best_us[cpu_set]) best_us[cpu_set] = each_us;
        }
        printf("  %s %7.2f us %5.1fx", SET_NAMES[cpu_set], best_us[cpu_set],
               best_us[0] / best_us[cpu_set]);
    }
    printf("\n");
}

int main(int count, char **arguments)
{
    size_t passed = 0;
    is_timing = count > 1 && !strcmp(arguments[1], "--bench");
    for (const struct Check *check = CHECKS; check < CHECKS + COUNT(CHECKS); check++)
        if (is_timing)
            time_versions(check);
        else
            passed += passes(check);
    if (!is_timing) printf("%zu passed, %zu failed\n", passed, COUNT(CHECKS) - passed);
    return !is_timing && passed < COUNT(CHECKS);
}
