/* Motion fields from any bytes, concealed where they end, and the prediction that they make. */
#include "input.h"
#include "motion/code.h"
#include "motion/compensate.h"

#define EVEN_CHANCE 16384

static int take_distance(void)
{
    int choice = take(-32, 31);
    return choice + (choice >= 0);
}

static void predict(const Field *field, int is_chroma, int strips)
{
    size_t samples = (size_t)field->rows * field->columns * CELL * CELL >> 2 * is_chroma;
    const uint8_t *references[2] = {ZEROS(uint8_t, samples), ZEROS(uint8_t, samples)};
    int unit = 2 * CELL >> is_chroma, units = field->rows / 2;
    int top = strips % units, end = top + 1 + strips / 8 % (units - top);
    Strip strip = {unit * top, unit * end, unit * (strips & 128 ? end : units)};
    compensate(field, references, is_chroma, strip, ZEROS(int16_t, samples));
}

static void fuzz(void)
{
    /* Mostly the least, which are the quickest. The last has blocks clear of every edge. */
    static const int SIZES[8][2] = {{2, 2}, {2, 2},  {2, 2},  {2, 4},
                                    {4, 2}, {2, 10}, {10, 2}, {4, 6}};
    const int *size = take_byte() == 255 ? (int[]){10, 12} : SIZES[take(0, 7)];
    int span = 2 << take(0, 2), field_count = take(1, 2), is_chroma = take(0, 1);
    int strips = take_byte();
    Field fields[2];
    cpu_use_vectors(take(0, 7));
    for (int i = 0; i < field_count; i++) {
        Field *field = &fields[i];
        *field = (Field){ZEROS(Cell, size[0] * size[1]), size[0], size[1], span, {take_distance()}};
        field->period = take(0, 2);
        field->distance[1] = take(0, 1) ? take_distance() : 0;
        if (!i) continue;
        field->hint = fields[0].cells, field->hint_side = fields[0].distance[1] && take(0, 1);
        field->hint_distance = fields[0].distance[field->hint_side];
    }
    int all = (size[0] + span - 1) / span * ((size[1] + span - 1) / span);
    int step = take(1, 2), count = (all + step - 1) / step;
    int32_t *superblocks = ZEROS(int32_t, count);
    for (int i = 0; i < count; i++) superblocks[i] = all - 1 - i * step;
    static uint16_t priors[1024];
    for (int i = 0; !priors[1023]; i++) priors[i] = EVEN_CHANCE;
    assert(motion_chance_count() <= 1024);
    size_t chance_bytes = motion_chance_count() * sizeof *priors;
    String data = take_string(SIZE_MAX);
    motion_decode(fields, field_count, superblocks, count,
                  memcpy(zeros(chance_bytes), priors, chance_bytes), data.bytes, data.size);
    for (int i = 0; i < field_count; i++) motion_conceal(&fields[i]);
    const Field *last = &fields[field_count - 1];
    for (const Cell *cell = last->cells; cell < cell_at(last, last->rows, 0); cell++)
        assert(cell->mode != MODE_LOST && abs(cell->to[0].x) <= MAX_VECTOR);
    predict(last, is_chroma, strips);
}
