/* One description, of any shape and with any priors. */
#include "spiht/spiht.h"

#include "input.h"

#define MOST_VALUES 2048 /* in a component */

static SpihtComponent take_component(int frame_count)
{
    int levels = take(0, SPIHT_MAX_LEVELS), rows = take(1, 2), columns = take(1, 40);
    while (columns > 1 && frame_count * rows * columns << 2 * levels > MOST_VALUES) columns /= 2;
    SpihtComponent component = {.height = rows << levels, .width = columns << levels};
    component.levels = levels, component.is_chroma = take(0, 1);
    component.root_count = take(0, rows * columns);
    int32_t *roots = ZEROS(int32_t, component.root_count);
    for (int i = 0; i < component.root_count; i++) roots[i] = rows * columns - 1 - i;
    component.roots = roots;
    component.values = ZEROS(int16_t, frame_count *component.height *component.width);
    return component;
}

static void fuzz(void)
{
    SpihtJob job = {.frame_count = take_byte() == 255 ? SPIHT_MAX_FRAMES : take(1, 4)};
    SpihtFrame *frames = ZEROS(SpihtFrame, job.frame_count);
    for (int t = 0; t < job.frame_count; t++) {
        int choice = take_byte();
        frames[t] = (SpihtFrame){choice % (t + 1) - 1, choice / 8 % (t + 1) - 1,
                                 choice / 64 % SPIHT_FRAME_KINDS};
    }
    job.frames = frames, job.lowest_plane = take(0, 3), job.component_count = take(1, 3);
    const SpihtCoder *coder = take(0, 1) ? &spiht_by_quads : &spiht_by_ones;
    for (int i = 0; i < job.component_count; i++)
        job.components[i] = take_component(job.frame_count);
    job.weights = ZEROS(int16_t, coder->weight_count);
    if (take_byte() == 255) job.weights = repeat_rest(coder->weight_count * sizeof(int16_t));
    if (take(0, 1)) {
        String tolerant = take_string(take(0, 63));
        job.tolerant = tolerant.bytes, job.tolerant_size = tolerant.size;
    }
    String data = take_string(SIZE_MAX);
    job.data = data.bytes, job.data_size = data.size;
    job.memory = malloc(coder->memory_bytes(&job));
    int plane = coder->decode(&job);
    assert(0 <= plane && plane <= SPIHT_NOTHING);
    free(job.memory);
}
