/* A check for every function in the kernels' tables. harness.h says how to write one. */
#include "gf256/gf256.h"
#include "harness.h"
#include "quantise/quantise.h"
#include "wavelet/wavelet.h"

static struct {
    int height, width, count, levels, choice;
    float gain;
} size;

static float scratch[2 * ROOM];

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
    size.count = draw(1, 255), size.count <<= draw(4, 18);
}

static void run_reconstruct(void)
{
    static int16_t room[ROOM];
    wavelet_kernels()->reconstruct(memory.values[0], picture(), size.height, size.width,
                                   size.levels, size.count, room);
}

static void run_dering(void)
{
    /* Mostly zeros, so that some trees are left alone. */
    for (int i = 0; i < size.height * size.width; i++) memory.values[0][i] *= i % 211 == 0;
    wavelet_kernels()->dering(memory.bytes[0], memory.values[0], size.height, size.width,
                              size.levels, size.count % 2, size.height,
                              1 + size.count % DERINGING_MAX_STRENGTH);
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
    for (Vector *each = memory.vectors[0]; each < memory.vectors[0] + ROOM / 64; each++)
        each->x = (int16_t)draw(-30, 30), each->y = (int16_t)draw(-30, 30);
}

static void run_search_layer(void)
{
    memory.total = motion_kernels()->search_layer(pyramid(0).reduced[0], pyramid(1).reduced[0],
                                                  size.choice ? memory.vectors[0] : NULL,
                                                  size.count, memory.vectors[1]);
}

static void run_search(void)
{
    Field found = {memory.cells,
                   96 / CELL,
                   320 / CELL,
                   2 << size.levels % 3,
                   {-1, 2 * size.choice},
                   .period = size.count % 3};
    Pyramid picture = pyramid(0), references[2] = {pyramid(1), pyramid(1)};
    SearchSettings settings = {16 + 100 * size.count, 1, 16, size.count % 2, 1, MODE_BOTH};
    memory.total = motion_kernels()->search(
        &found, &picture, references,
        (const Vector *const[]){memory.vectors[0], memory.vectors[0] + 9}, settings, 0, found.rows);
}

static Field field(void)
{
    return (Field){memory.cells, size.height / CELL, size.width / CELL, MAX_SPAN, {-1, 1}};
}

static void draw_field(void)
{
    draw_blocks();
    Field drawn = field();
    draw_motion(&drawn, 1 << (size.levels - 1), size.count ? 8 * size.count : MAX_VECTOR);
}

/* Through its only caller, which cuts the blocks and their windows. */
static void run_blend(void)
{
    Field drawn = field();
    int height = drawn.rows * CELL >> size.choice;
    compensate(&drawn, (const uint8_t *const[]){memory.bytes[0], memory.bytes[1]}, size.choice,
               (Strip){0, height, height}, memory.values[0]);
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

const struct Check CHECKS[] = {
    {"wavelet.forward", draw_plane, run_forward},
    {"wavelet.inverse", draw_plane, run_inverse},
    {"wavelet.reconstruct", draw_trees, run_reconstruct},
    {"wavelet.dering", draw_trees, run_dering},
    {"wavelet.temporal_forward", draw_frames, run_temporal_forward},
    {"wavelet.temporal_inverse", draw_frames, run_temporal_inverse},
    {"quantise.plane", draw_plane, run_quantise},
    {"spiht.survey", draw_blocks, run_survey},
    {"motion.search", draw_pyramids, run_search},
    {"motion.pyramid_fill", draw_blocks, run_pyramid_fill},
    {"motion.search_layer", draw_pyramids, run_search_layer},
    {"motion.blend", draw_field, run_blend},
    {"motion.relight", draw_plane, run_relight},
    {"gf256.combine", draw_rows, run_combine},
    {"viterbi.forward", draw_soft, run_viterbi},
    {"a whole predicted frame", draw_frame, run_frame},
};
const size_t CHECK_COUNT = COUNT(CHECKS);

/* The whole frame stands for SPIHT's two sets of loops. */
_Static_assert((COUNT(CHECKS) + 1) * sizeof(void (*)(void)) ==
                   sizeof(WaveletKernels) + sizeof(QuantiseKernels) + sizeof(SpihtKernels) +
                       sizeof(MotionKernels) + sizeof(Gf256Kernels) + sizeof(ViterbiKernels),
               "every function of every table has a check");
