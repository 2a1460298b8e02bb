/* The code has a check for each bit, and is drawn from a generator seeded by its length. Bit v is
 * in check `place[v]`, and otherwise only in checks `place[u]` for u > v, so the whole syndrome can
 * be solved by substitution. What is sent is the running XOR of the checks, in an order that halves
 * the gaps: between two sent positions the checks merge into one, and each further bit splits one.
 */
#include "ldpca.h"

#include <stdlib.h>
#include <string.h>

#define MAX_DEGREE 9
#define MAX_ROUNDS 100
#define PATIENCE 20 /* rounds without fewer failed checks */
#define SURE 0.99999f

typedef struct {
    int32_t *start;  /* of each bit's edges */
    int32_t *checks; /* for each edge; a bit's own check is its first */
    int32_t *order;  /* the positions of the accumulated syndrome, as they are sent */
} Code;

static int draw(uint64_t *state, int below)
{
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (int)((*state >> 32) * (uint64_t)below >> 32);
}

/* Free `start` when done. It is null if memory ran out. */
static Code build(int length)
{
    static const int DEGREES[10] = {3, 3, 3, 9, 3, 2, 3, 3, 3, 7};
    Code code = {malloc(((size_t)length * (MAX_DEGREE + 3) + 1) * sizeof(int32_t)), NULL, NULL};
    if (!code.start) return code;
    int32_t *place = code.start + length + 1;
    code.order = place + length, code.checks = code.order + length;
    uint64_t state = (uint64_t)length;
    for (int v = 0; v < length; v++) {
        int other = draw(&state, v + 1);
        place[v] = other == v ? v : place[other], place[other] = v;
    }
    int edges = 0, band = length / 4 + 16, sent = 0, top = 1;
    for (int v = 0; v < length; v++) {
        int later = length - 1 - v < band ? length - 1 - v : band;
        code.start[v] = edges, code.checks[edges++] = place[v];
        for (int i = 1; i < DEGREES[v % 10] && i <= later; i++) {
            /* One draw from each part of the band, so that no two fall in the same check. */
            int parts = DEGREES[v % 10] <= later ? DEGREES[v % 10] - 1 : later,
                part = later / parts;
            code.checks[edges++] = place[v + 1 + (i - 1) * part + draw(&state, part)];
        }
    }
    code.start[length] = edges;
    while (top < length) top *= 2;
    for (int i = 0, reversed = 0; i < top; i++) {
        if (reversed < length) code.order[sent++] = length - 1 - reversed;
        int bit = top / 2;
        for (; reversed & bit; bit /= 2) reversed ^= bit;
        reversed |= bit;
    }
    return code;
}

int ldpca_encode(const uint8_t *bits, int length, uint8_t *syndrome)
{
    Code code = build(length);
    uint8_t *sums = calloc((size_t)length, 1);
    int is_ready = code.start && sums;
    if (is_ready) {
        for (int v = 0; v < length; v++)
            for (int edge = code.start[v]; bits[v] && edge < code.start[v + 1]; edge++)
                sums[code.checks[edge]] ^= 1;
        for (int i = 1; i < length; i++) sums[i] ^= sums[i - 1];
        for (int i = 0; i < length; i++) syndrome[i] = sums[code.order[i]];
    }
    free(sums), free(code.start);
    return is_ready ? 0 : -1;
}

/* The merged checks, with their edges in runs. */
typedef struct {
    int count;
    int32_t *merged; /* for each of the code's checks */
    int32_t *start, *end, *members;
    uint8_t *parities;
    float *odds, *messages, *leanings, *products; /* odds of a 0 for each bit; the rest by edge */
} Graph;

static void merge_checks(const Code *code, const uint8_t *syndrome, int length, Graph *graph)
{
    for (int i = 0; i < length; i++) graph->merged[i] = -1;
    for (int i = 0; i < graph->count; i++) graph->merged[code->order[i]] = syndrome[i] & 1;
    for (int i = 0, check = 0, before = 0; i < length; i++) {
        int accumulated = graph->merged[i];
        graph->merged[i] = check;
        if (accumulated >= 0)
            graph->parities[check++] = (uint8_t)(accumulated ^ before), before = accumulated;
    }
}

static void link_edges(const Code *code, int length, Graph *graph)
{
    for (int edge = 0; edge < code->start[length]; edge++)
        graph->end[graph->merged[code->checks[edge]]]++;
    for (int check = 0, at = 0; check < graph->count; check++) {
        graph->start[check] = at, at += graph->end[check];
        graph->end[check] = graph->start[check];
    }
    for (int v = 0; v < length; v++)
        for (int edge = code->start[v]; edge < code->start[v + 1]; edge++) {
            int check = graph->merged[code->checks[edge]], *end = &graph->end[check];
            /* A bit that is in a check twice is not in it at all. */
            if (*end > graph->start[check] && graph->members[*end - 1] == v)
                --*end;
            else
                graph->messages[*end] = 1, graph->members[(*end)++] = v;
        }
}

static float within(float value, float low, float high)
{
    return value > high ? high : value > low ? value : low;
}

/* Updates one check's bits at once, which converges twice as fast as updating all together. */
static void update_check(Graph *graph, int check)
{
    int first = graph->start[check], end = graph->end[check];
    float product = graph->parities[check] ? -SURE : SURE;
    for (int edge = first; edge < end; edge++) {
        float odds = graph->odds[graph->members[edge]] /= graph->messages[edge];
        graph->products[edge] = product;
        product *= graph->leanings[edge] = (odds - 1) / (odds + 1);
        product = product * product < 1e-20f ? 0 : product; /* denormals are slow */
    }
    product = 1;
    for (int edge = end - 1; edge >= first; edge--) {
        float others = product * graph->products[edge], *odds = &graph->odds[graph->members[edge]];
        graph->messages[edge] = (1 + others) / (1 - others);
        *odds = within(*odds * graph->messages[edge], 1e-25f, 1e25f);
        product *= graph->leanings[edge];
        product = product * product < 1e-20f ? 0 : product;
    }
}

static int propagate(Graph *graph, int length, uint8_t *bits)
{
    for (int round = 0, fewest = INT32_MAX, waited = 0; round < MAX_ROUNDS && waited < PATIENCE;
         round++) {
        int failed = 0;
        for (int v = 0; v < length; v++) bits[v] = graph->odds[v] < 1;
        for (int check = 0; check < graph->count; check++) {
            int parity = graph->parities[check];
            for (int edge = graph->start[check]; edge < graph->end[check]; edge++)
                parity ^= bits[graph->members[edge]];
            failed += parity;
        }
        if (!failed) return 1;
        waited = failed < fewest ? 0 : waited + 1, fewest = failed < fewest ? failed : fewest;
        for (int check = 0; check < graph->count; check++) update_check(graph, check);
    }
    return 0;
}

static int substitute(const Code *code, uint8_t *parities, int length, uint8_t *bits)
{
    for (int v = 0; v < length; v++) {
        bits[v] = parities[code->checks[code->start[v]]];
        for (int edge = code->start[v]; bits[v] && edge < code->start[v + 1]; edge++)
            parities[code->checks[edge]] ^= 1;
    }
    return 1;
}

int ldpca_decode(const uint8_t *syndrome, int count, const float *chances, int length,
                 uint8_t *bits)
{
    Code code = build(length);
    size_t size = (size_t)length, edges = code.start ? (size_t)code.start[length] : 0;
    int32_t *integers = calloc(3 * size + edges, sizeof *integers);
    float *reals = malloc((size + 3 * edges) * sizeof *reals);
    uint8_t *parities = malloc(size);
    int result = -1;
    if (code.start && integers && reals && parities) {
        Graph graph = {
            count,    integers, integers + size, integers + 2 * size,  integers + 3 * size,
            parities, reals,    reals + size,    reals + size + edges, reals + size + 2 * edges};
        merge_checks(&code, syndrome, length, &graph);
        for (int v = 0; v < length; v++)
            graph.odds[v] = 1 / within(chances[v], 1e-4f, 1 - 1e-4f) - 1;
        if (count < length) link_edges(&code, length, &graph);
        result = count < length ? propagate(&graph, length, bits)
                                : substitute(&code, parities, length, bits);
    }
    free(parities), free(reals), free(integers), free(code.start);
    return result;
}
