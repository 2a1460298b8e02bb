/* The encoder: survey each block, choose where its layers end, and write the segments. */
#ifndef MDSTREAM_ESCOT_ENCODE_H
#define MDSTREAM_ESCOT_ENCODE_H

#include <math.h>

#include "passes.h"
#include "records.h"

#define SEGMENT_COST_BITS 17.0f /* a typical header, and the unused end of the last byte */
#define AIMED_LAYERS (ESCOT_LAYERS - 2)
#define ROOT_PLANE_SLOPE 0.5 /* squared steps that a bit of a plane of roots is taken to remove */

/* Each layer's least slope, against the aimed one's. A factor of 8 is about a third of the bytes.
 */
static const double layer_slopes[ESCOT_LAYERS] = {4096, 512, 64, 8, 1, 0.6, 0};

static int measure_block(const EscotBlock *block, double *energy)
{
    int bits = 0;
    int64_t sum = 0;
    for (int z = 0; z < block->depth; z++) {
        for (int y = 0; y < block->height; y++) {
            const int16_t *row = block->values + z * block->band_stride + y * block->row_stride;
            for (int x = 0; x < block->width; x++) bits |= abs(row[x]);
            for (int x = 0; x < block->counted; x++) sum += row[x] * row[x];
        }
    }
    *energy = (double)sum;
    return bit_length(bits < INT16_MAX ? (size_t)bits : INT16_MAX);
}

int escot_survey(const EscotBlock *block, const uint16_t *priors, int end_pass, EscotSurvey *survey)
{
    int first_pass = 3 * (ESCOT_PLANES - measure_block(block, &survey->energy)) + 2;
    survey->is_roots = block->orientation == ESCOT_ROOTS;
    /* Roots are sent even if they are all zero: they tell how far their description has come. */
    if (survey->is_roots && first_pass >= end_pass) first_pass = end_pass / 3 * 3 - 1;
    survey->first_pass = survey->end_pass = end_pass;
    survey->bits[end_pass] = 0;
    if (first_pass >= end_pass) return 0;

    Walk walk;
    if (walk_open(&walk, block)) return -1;
    walk_restart(&walk, priors, first_pass);
    for (int z = 0; z < block->depth; z++) {
        for (int y = 0; y < block->height; y++) {
            const int16_t *row = block->values + z * block->band_stride + y * block->row_stride;
            int16_t *copy = walk.values + row_start(&walk, z, y);
            for (int x = 0; x < block->width; x++)
                copy[x] = row[x] < -INT16_MAX ? -INT16_MAX : row[x];
        }
    }
    size_t count = 0;
    int pass = survey->first_pass = first_pass;
    for (;; pass++) {
        survey->symbol_counts[pass] = (uint32_t)count;
        survey->bits[pass] = walk.bits, survey->removed[pass] = (double)walk.removed;
        /* A pass makes at most ten decisions for four samples. */
        size_t room = count + (pass < end_pass ? 3 * walk.size : 1);
        uint16_t *symbols = realloc(survey->symbols, room * sizeof(uint16_t));
        if (!symbols) return free(walk.states), -1;
        survey->symbols = symbols;
        if (pass == end_pass) return free(walk.states), 0;
        walk.next_symbol = symbols + count;
        walk_pass(&walk, pass, 0);
        count = (size_t)(walk.next_symbol - symbols);
    }
}

/* Where a segment that starts at pass `start` gains most, when a bit costs `slope`. */
static int best_end(const EscotSurvey *survey, int start, double slope)
{
    int best = start;
    double most = slope * SEGMENT_COST_BITS;
    for (int end = start + 1; end <= survey->end_pass; end++) {
        if (survey->is_roots) {
            /* Root recovery compares descriptions by their planes, so all keep in step. */
            if (end % 3 == 0 && ROOT_PLANE_SLOPE * (1 << 2 * (ESCOT_PLANES - end / 3)) >= slope)
                best = end;
            continue;
        }
        double gain = survey->removed[end] - survey->removed[start] -
                      slope * (survey->bits[end] - survey->bits[start]);
        if (gain > most) most = gain, best = end;
    }
    return best;
}

static double plan_layers(EscotSurvey *surveys, size_t count, double slope, int layers)
{
    double bits = 0;
    for (EscotSurvey *survey = surveys; survey < surveys + count; survey++) {
        if (survey->first_pass == survey->end_pass) continue;
        for (int layer = 0, start = survey->first_pass; layer < layers; layer++) {
            int end = best_end(survey, start, slope * layer_slopes[layer]);
            if (end > start) bits += SEGMENT_COST_BITS + survey->bits[end] - survey->bits[start];
            survey->layer_ends[layer] = (uint8_t)(start = end);
        }
    }
    return bits / 8;
}

void escot_plan(EscotSurvey *surveys, size_t count, double target_bytes)
{
    double low = 1.0 / 64, high = 1 << 26;
    for (int i = 0; i < 12; i++) {
        double middle = sqrt(low * high);
        *(plan_layers(surveys, count, middle, AIMED_LAYERS) > target_bytes ? &low : &high) = middle;
    }
    plan_layers(surveys, count, high, ESCOT_LAYERS);
}

/* Codes a segment's decisions into `body`, and fills in its size. */
static void code_segment(const EscotSurvey *survey, Segment *segment, uint16_t *chances,
                         EscotString body)
{
    RangeCoder coder = range_start(body.bytes, body.size, 0);
    const uint16_t *symbol = survey->symbols + survey->symbol_counts[segment->first_pass];
    for (; symbol < survey->symbols + survey->symbol_counts[segment->end_pass]; symbol++)
        range_code_adaptive(&coder, *symbol & 1, &chances[*symbol / 2 % (2 * ESCOT_CLASS_CONTEXTS)],
                            ADAPTATION_RATE, 0);
    end_segment(&coder);
    segment->size = coder.position, segment->spare_bits = spare_bits(&coder);
}

ptrdiff_t escot_write(const EscotSurvey *surveys, int count, EscotFormat format, size_t most_bytes,
                      EscotString strings[2], double (*points)[3])
{
    EscotString *bodies = &strings[format.split], body = {malloc(bodies->size), bodies->size, 0};
    Records records = records_start(strings, count, format.exact_lengths);
    uint16_t(*chances)[2 * ESCOT_CLASS_CONTEXTS] = malloc(count * sizeof *chances);
    ptrdiff_t written = body.bytes && records.latest && chances ? 0 : -1;
    double removed = 0;
    for (int turn = 0; written >= 0 && turn < ESCOT_LAYERS * count; turn++) {
        int index = turn % count, is_new = !records.latest[index].size;
        const EscotSurvey *survey = &surveys[index];
        Segment segment = {.block = index,
                           .end_pass = survey->layer_ends[turn / count],
                           .first_pass =
                               is_new ? survey->first_pass : records.latest[index].end_pass};
        if (segment.end_pass <= segment.first_pass) continue;
        if (is_new) {
            size_t pair = survey->symbols[0] / 2 / (2 * ESCOT_CLASS_CONTEXTS);
            memcpy(chances[index], format.priors + pair * 2 * ESCOT_CLASS_CONTEXTS,
                   sizeof *chances);
        }
        code_segment(survey, &segment, chances[index], body);
        if (!code_record(&records, &segment, 0) || segment.size > bodies->size - bodies->position) {
            written = -1;
            break;
        }
        memcpy(bodies->bytes + bodies->position, body.bytes, segment.size);
        bodies->position += segment.size;
        removed += survey->removed[segment.end_pass] - survey->removed[segment.first_pass];
        double *point = points[written++];
        point[0] = (double)strings[0].position, point[1] = (double)strings[1].position,
        point[2] = removed;
        if (strings[0].position + strings[1].position >= most_bytes) break;
    }
    if (written >= 0) header_number(&records, count, 0, 0);
    free(body.bytes), free(records.latest), free(chances);
    return written;
}

#endif
