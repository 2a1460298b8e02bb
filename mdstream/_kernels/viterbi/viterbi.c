/* A state is the last six inputs, the newest lowest, so states j and j + 32 lead to 2j and 2j + 1.
 * The forward pass keeps every state's best metric at every step. That is enough to list paths in
 * order (Soong and Huang's tree-trellis search): each later path follows an earlier one back from
 * the end, takes the worse branch once, and then follows the best ones.
 */
#include "viterbi.h"

#include <string.h>

#include "trellis.h"

#define PATH_BYTES 28
#define CHECKED_BYTES (VITERBI_DATA_BYTES + 2)

/* 133, 171 and 145 in octal, mirrored so that the lowest bit taps the current input. */
static const unsigned GENERATORS[VITERBI_OUTPUTS] = {0155, 0117, 0123};

int16_t signs[VITERBI_OUTPUTS][HALF];
static uint16_t crc_table[256];

__attribute__((constructor)) static void build_tables(void)
{
    for (int output = 0; output < VITERBI_OUTPUTS; output++)
        for (unsigned state = 0; state < HALF; state++)
            signs[output][state] =
                (int16_t)(1 - 2 * __builtin_parity(state << 1 & GENERATORS[output]));
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned crc = byte << 8;
        for (int bit = 0; bit < 8; bit++) crc = crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0);
        crc_table[byte] = (uint16_t)crc;
    }
}

/* CRC-16/CCITT-FALSE. It is tested for each path, which is too often to call out to Python. */
static uint16_t crc16(const uint8_t *bytes, int count)
{
    uint16_t crc = 0xFFFF;
    while (count--) crc = (uint16_t)(crc << 8 ^ crc_table[crc >> 8 ^ *bytes++]);
    return crc;
}

static unsigned bit_at(const uint8_t *bytes, int index)
{
    return bytes[index / 8] >> (7 - index % 8) & 1;
}

void convolutional_encode(const uint8_t *data, uint8_t *bits)
{
    uint8_t block[PATH_BYTES] = {0};
    uint16_t crc = crc16(memcpy(block, data, VITERBI_DATA_BYTES), VITERBI_DATA_BYTES);
    block[VITERBI_DATA_BYTES] = (uint8_t)(crc >> 8), block[VITERBI_DATA_BYTES + 1] = (uint8_t)crc;
    unsigned window = 0;
    for (int step = 0; step < VITERBI_STEPS; step++) {
        window = window << 1 | bit_at(block, step);
        for (int i = 0; i < VITERBI_OUTPUTS; i++)
            *bits++ = (uint8_t)__builtin_parity(window & GENERATORS[i]);
    }
}

/* A path that leaves path `parent` going back into `step`, where it is in `state`. */
typedef struct {
    int32_t loss; /* against the best path */
    int16_t parent;
    uint8_t step, state;
} Detour;

/* The best detours so far, in order. Those before `next` have been tried. */
typedef struct {
    Detour detours[VITERBI_MAX_LIST];
    int next, count, room;
} Queue;

static void offer(Queue *queue, Detour detour)
{
    int at = queue->count;
    if (at == queue->room && (at == queue->next || detour.loss >= queue->detours[--at].loss))
        return;
    queue->count = at + 1;
    for (; at > queue->next && queue->detours[at - 1].loss > detour.loss; at--)
        queue->detours[at] = queue->detours[at - 1];
    queue->detours[at] = detour;
}

/* Follows the best branches back from a detour, into `path`, and offers the others to `queue`. */
ALWAYS_INLINE void trace(const Trellis *trellis, Detour from, uint8_t *path, Queue *queue, int rank)
{
    unsigned state = from.state;
    path[from.step / 8] &= (uint8_t)(0xFF >> from.step % 8);
    memset(path, 0, from.step / 8);
    for (int step = from.step - 1; step >= 0; step--) {
        unsigned j = state >> 1, bit = state & 1;
        int branch = trellis->branches[step][j] * (1 - 2 * (int)bit);
        int lead = trellis->metrics[step][j] - trellis->metrics[step][j + HALF] + 2 * branch;
        path[step / 8] |= (uint8_t)(bit << (7 - step % 8));
        state = j + (lead < 0 ? HALF : 0);
        if (queue && step >= 6)
            offer(queue, (Detour){from.loss + (lead < 0 ? -lead : lead), (int16_t)rank,
                                  (uint8_t)step, (uint8_t)(state ^ HALF)});
    }
}

int viterbi_decode(const int8_t *soft, int list_size, uint8_t *data)
{
    Trellis trellis;
    Queue queue;
    uint8_t paths[VITERBI_MAX_LIST][PATH_BYTES];
    const Detour best = {.step = VITERBI_STEPS};
    viterbi_kernels()->forward(&trellis, soft);
    memset(paths[0], 0, PATH_BYTES);
    trace(&trellis, best, paths[0], NULL, 0);
    memcpy(data, paths[0], VITERBI_DATA_BYTES);
    if (!crc16(paths[0], CHECKED_BYTES)) return 1;
    queue.detours[0] = best, queue.count = 1, queue.room = list_size;
    for (int rank = 0; rank < queue.count; rank++) {
        Detour detour = queue.detours[rank];
        queue.next = rank + 1;
        if (rank) memcpy(paths[rank], paths[detour.parent], PATH_BYTES);
        trace(&trellis, detour, paths[rank], &queue, rank);
        if (crc16(paths[rank], CHECKED_BYTES)) continue;
        memcpy(data, paths[rank], VITERBI_DATA_BYTES);
        return rank + 1;
    }
    return 0;
}
