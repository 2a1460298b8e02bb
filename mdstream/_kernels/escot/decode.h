/* The joint source-channel decoder of Abid, Kieffer, Cagnazzo and Pesquet-Popescu.
 *
 * A block's hard decisions are tried first, then the rest of the list. The first candidate whose
 * every segment passes the syntax test is taken. If there is none, the block is cut back to the
 * longest run of segments that any candidate passed, and the sure start of the next.
 */
#ifndef MDSTREAM_ESCOT_DECODE_H
#define MDSTREAM_ESCOT_DECODE_H

#include "list.h"
#include "passes.h"
#include "records.h"

#define LOOKAHEAD 3          /* zero bytes that a decoder reads past a whole segment */
#define SUSPECT_MARGIN 0.08f /* above the weakest soft value, against their mean */

/* What arrived of one block. Only the last segment can be short. */
typedef struct {
    int count, whole;
    struct {
        Segment header;
        size_t start, arrived;
    } segments[ESCOT_LAYERS];
} Arrival;

typedef struct {
    EscotFormat format;
    EscotListening listening;
    const uint8_t *bodies;
    uint8_t *bytes; /* the block's segments, each followed by its lookahead */
    PathList list;
    Walk walk;
} Decoder;

static int plane_before(int pass) { return pass < 3 ? ESCOT_NO_PLANE : ESCOT_PLANES - pass / 3; }

static int plane_after(const Arrival *arrival, int count)
{
    return count ? plane_before(arrival->segments[count - 1].header.end_pass) : ESCOT_NO_PLANE;
}

/* Decodes up to `count` segments. Returns how many pass the test before the first that fails. */
static int try_candidate(Decoder *decoder, const Arrival *arrival, int count)
{
    Walk *walk = &decoder->walk;
    uint8_t *bytes = decoder->bytes;
    int passed = 0;
    walk_restart(walk, decoder->format.priors, arrival->segments[0].header.first_pass);
    for (int i = 0; i < count && (passed == i || decoder->listening.keeps_damage); i++) {
        const Segment *segment = &arrival->segments[i].header;
        size_t size = arrival->segments[i].arrived + (i < arrival->whole ? LOOKAHEAD : 0);
        walk->coder = range_start(bytes, size, 1);
        for (int pass = segment->first_pass; pass < segment->end_pass; pass++)
            walk_pass(walk, pass, 1);
        passed += passed == i && i < arrival->whole &&
                  ends_as_encoded(&walk->coder, segment, decoder->format.exact_lengths);
        bytes += size;
    }
    return passed;
}

/* Leaves the chosen candidate in `bytes`, and returns how many of its segments pass. */
static int search_list(Decoder *decoder, const Arrival *arrival, int passed, int32_t *tries)
{
    PathList *list = &decoder->list;
    size_t first_bit = 0;
    for (int i = 0; i < arrival->whole; i++) {
        size_t size = arrival->segments[i].arrived;
        list_hear(list, decoder->listening.soft + 8 * arrival->segments[i].start, 8 * size,
                  first_bit);
        first_bit += 8 * (size + LOOKAHEAD);
    }
    list_search(list);
    int chosen = 0;
    for (int rank = 1; rank < list->count && passed < arrival->whole; rank++, ++*tries) {
        list_flip(list, rank, decoder->bytes);
        int reached = try_candidate(decoder, arrival, arrival->count);
        if (reached > passed) passed = reached, chosen = rank;
        list_flip(list, rank, decoder->bytes);
    }
    list_flip(list, chosen, decoder->bytes);
    return passed;
}

/* Decodes the segments that passed, and the next up to its first bit that is likely to be wrong. */
static void cut_back(Decoder *decoder, const Arrival *arrival, int passed)
{
    Arrival kept = *arrival;
    const float *soft = decoder->listening.soft;
    size_t bits = soft ? 8 * kept.segments[passed].arrived : 0,
           first = 8 * kept.segments[passed].start, trusted = 0;
    float weakest = INFINITY, total = 0;
    for (size_t i = first; i < first + bits; i++)
        weakest = fminf(weakest, fabsf(soft[i])), total += fabsf(soft[i]);
    while (trusted < bits &&
           fabsf(soft[first + trusted]) > weakest + SUSPECT_MARGIN * total / (float)bits)
        trusted++;
    kept.segments[passed].arrived = trusted / 8, kept.whole = passed;
    try_candidate(decoder, &kept, passed + 1);
}

static void store_block(const Walk *walk)
{
    const EscotBlock *block = walk->block;
    for (int z = 0; z < block->depth; z++) {
        for (int y = 0; walk->awake >> z & 1 && y < block->height; y++) {
            int16_t *row = block->values + z * block->band_stride + y * block->row_stride;
            for (int x = 0, at = row_start(walk, z, y); x < block->width; x++, at++)
                row[x] =
                    (int16_t)(walk->states[at] & NEGATIVE ? -walk->values[at] : walk->values[at]);
        }
    }
}

static int decode_block(Decoder *decoder, const EscotBlock *block, const Arrival *arrival,
                        EscotOutcome *outcome)
{
    int whole = arrival->whole, keeps_damage = decoder->listening.keeps_damage;
    *outcome = (EscotOutcome){plane_after(arrival, whole), ESCOT_NO_PLANE, whole, 0, 1, 0};
    if (!arrival->count) return 0;
    if (walk_open(&decoder->walk, block)) return -1;
    uint8_t *end = decoder->bytes;
    for (int i = 0; i < arrival->count; i++) {
        memcpy(end, decoder->bodies + arrival->segments[i].start, arrival->segments[i].arrived);
        end += arrival->segments[i].arrived;
        memset(end, 0, LOOKAHEAD);
        end += LOOKAHEAD;
    }
    outcome->tries = 1;
    int passed = try_candidate(decoder, arrival, arrival->count);
    if (passed < whole && decoder->listening.soft && decoder->list.size > 1)
        passed = search_list(decoder, arrival, passed, &outcome->tries);
    outcome->is_valid = passed == whole;
    if (passed < whole && !keeps_damage) cut_back(decoder, arrival, passed);
    if (passed < whole && keeps_damage && outcome->tries > 1)
        try_candidate(decoder, arrival, arrival->count);
    outcome->plane = plane_after(arrival, keeps_damage ? whole : passed);
    if (whole < arrival->count) end -= arrival->segments[whole].arrived + LOOKAHEAD;
    uint32_t checksum = 0;
    for (const uint8_t *byte = decoder->bytes; byte < end; byte++)
        checksum = (checksum ^ *byte) * 16777619u + 1;
    outcome->checksum = (int32_t)(checksum >> 1);
    store_block(&decoder->walk);
    free(decoder->walk.states);
    return 0;
}

static void read_records(Records *records, EscotString *bodies, Arrival *arrivals)
{
    for (Segment segment = {0}; code_record(records, &segment, 1); segment = (Segment){0}) {
        Arrival *arrival = &arrivals[segment.block];
        size_t left = bodies->size - bodies->position,
               arrived = segment.size < left ? segment.size : left;
        if (!arrived || arrival->count == ESCOT_LAYERS) return;
        arrival->segments[arrival->count].header = segment;
        arrival->segments[arrival->count].start = bodies->position;
        arrival->segments[arrival->count++].arrived = arrived;
        arrival->whole += arrived == segment.size;
        bodies->position += arrived;
    }
}

int escot_read(const EscotBlock *blocks, int count, EscotFormat format, EscotString strings[2],
               EscotListening listening, EscotOutcome *outcomes)
{
    EscotString *bodies = &strings[format.split];
    Records records = records_start(strings, count, format.exact_lengths);
    Arrival *arrivals = calloc(count, sizeof(Arrival));
    Decoder decoder = {.format = format,
                       .listening = listening,
                       .bodies = bodies->bytes,
                       .bytes = malloc(bodies->size + ESCOT_LAYERS * LOOKAHEAD)};
    int failed = list_open(&decoder.list, listening.list_size) || !records.latest || !arrivals ||
                 !decoder.bytes;
    if (!failed) read_records(&records, bodies, arrivals);
    for (int i = 0; i < count && !failed; i++)
        failed = decode_block(&decoder, &blocks[i], &arrivals[i], &outcomes[i]);
    list_close(&decoder.list);
    free(records.latest), free(arrivals), free(decoder.bytes);
    return failed ? -1 : 0;
}

#endif
