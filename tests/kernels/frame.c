/* A predicted frame through all the C that its two ends run: coded, cut short as by loss, and
 * reconstructed. Ends on different processors drift apart unless every byte of it agrees. */
#include <stdlib.h>

#include "harness.h"
#include "motion/code.h"
#include "quantise/quantise.h"
#include "spiht/spiht.h"
#include "wavelet/wavelet.h"

#define LAST_PLANE 3
#define MOST_BYTES 2000

static struct {
    int height, width, levels, is_chroma, arrived_percent, step;
} frame;

static int32_t places[ROOM / 4];

static Field field_of(Cell *cells)
{
    return (Field){cells, frame.height / CELL, frame.width / CELL, 4, {1, 3}};
}

void draw_frame(void)
{
    frame.height = 32 * draw_size(1, 2), frame.width = 32 * draw_size(1, 5);
    frame.levels = draw_size(2, 4), frame.is_chroma = draw(0, 1), frame.step = draw(1, 32);
    frame.arrived_percent = smaller(draw_size(1, 200), 100);
    Field field = field_of(memory.cells);
    int span = 1 << draw(0, 2);
    draw_motion(&field, span, 4 << draw(0, 6));
    for (int i = 0; i < ROOM / 4; i++) places[i] = i;
}

static size_t arrived(size_t sent) { return sent * frame.arrived_percent / 100; }

static uint16_t *even_chances(uint16_t *chances)
{
    for (int i = 0; i < motion_chance_count(); i++) chances[i] = 16384;
    return chances;
}

static void predict(uint8_t *string, int16_t *prediction)
{
    Field sent = field_of(memory.cells), heard = field_of(memory.cells + ROOM / 128);
    int count = sent.rows / sent.span * sent.columns / sent.span;
    uint16_t *chances = malloc(motion_chance_count() * sizeof *chances);
    size_t size = motion_encode(&sent, 1, places, count, even_chances(chances), string, ROOM);
    motion_decode(&heard, 1, places, count, even_chances(chances), string, arrived(size));
    motion_conceal(&heard);
    int height = frame.height >> frame.is_chroma;
    compensate(&heard, (const uint8_t *const[]){memory.bytes[0] + 1, memory.bytes[1]},
               frame.is_chroma, (Strip){0, height / 2, height / 2}, prediction);
    compensate(&heard, (const uint8_t *const[]){memory.bytes[0] + 1, memory.bytes[1]},
               frame.is_chroma, (Strip){height / 2, height, height}, prediction);
    free(chances);
}

/* Replaces the coefficients with what a receiver decodes of them. */
static void carry(int16_t *values, int height, int width, uint8_t *string)
{
    static SpihtPoint points[SPIHT_MAX_POINTS];
    static uint16_t runs[ROOM];
    const SpihtCoder *coder = &spiht_by_quads;
    int16_t *weights = malloc(coder->weight_count * sizeof *weights);
    for (size_t i = 0; i < coder->weight_count; i++) weights[i] = (int16_t)(i * 389 % 2048) - 1024;
    spiht_kernels()->survey(values, height, width, frame.levels, 1 << LAST_PLANE, memory.trees,
                            runs, memory.reals, &memory.used);
    SpihtJob job = {.components = {{values, height, width, frame.levels, frame.is_chroma, places,
                                    height * width >> 2 * frame.levels, memory.trees,
                                    (uint16_t *const[]){runs}}},
                    .component_count = 1,
                    .frames = &(SpihtFrame){-1, -1, 1},
                    .frame_count = 1,
                    .lowest_plane = LAST_PLANE,
                    .weights = weights,
                    .data = string,
                    .data_size = ROOM};
    job.memory = malloc(coder->memory_bytes(&job));
    coder->encode(&job, LAST_PLANE, 0, MOST_BYTES, points);
    job.data_size = arrived(job.data_size);
    memset(values, 0, (size_t)height * width * sizeof *values);
    memory.total = coder->decode(&job);
    free(job.memory), free(job.weights);
}

void run_frame(void)
{
    static const int16_t DEAD_ZONE[3] = {86, 20, 57};
    static float reals[ROOM];
    static int16_t integers[ROOM];
    int height = frame.height >> frame.is_chroma, width = frame.width >> frame.is_chroma;
    int16_t *values = memory.values[0], *prediction = memory.values[1];
    Image picture = {memory.bytes[0], width, IMAGE_PICTURE, prediction};
    predict(memory.pyramids[0], prediction);
    wavelet_kernels()->forward(picture, (Image){values, width, IMAGE_INT16, NULL}, height, width,
                               frame.levels, 4, reals);
    quantise_kernels()->plane(values, NULL, height, width, 1.0f / frame.step, LAST_PLANE,
                              DEAD_ZONE);
    carry(values, height, width, memory.pyramids[0] + ROOM);
    picture.data = memory.pyramids[1];
    wavelet_kernels()->reconstruct(values, picture, height, width, frame.levels, frame.step << 16,
                                   integers);
    wavelet_kernels()->dering(picture.data, values, height, width, frame.levels, 0, height,
                              1 + frame.step / 2);
}
