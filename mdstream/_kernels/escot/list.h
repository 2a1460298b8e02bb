/* The M-algorithm: the M likeliest bit sequences, given a Gaussian channel's values.
 *
 * A path's metric is the sum of |y| over the bits where it differs from the hard decisions. A bit
 * that is not among the M - 1 weakest is in none of the M best paths, so only those are branched
 * on.
 */
#ifndef MDSTREAM_ESCOT_LIST_H
#define MDSTREAM_ESCOT_LIST_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    float metric;
    int parent; /* the path with one flip fewer; path 0 has none */
    size_t bit;
} Path;

typedef struct {
    int size, weak_count, count;
    Path *weakest, *paths;
    int *best, *merged; /* indices of paths, the likeliest first */
} PathList;

static int list_open(PathList *list, int size)
{
    /* The i-th weakest bit adds at most size / i paths, and that series sums to less than 16. */
    *list = (PathList){.size = size,
                       .weakest = malloc(size * sizeof(Path)),
                       .paths = malloc(16 * size * sizeof(Path)),
                       .best = malloc(size * sizeof(int)),
                       .merged = malloc(size * sizeof(int))};
    return list->weakest && list->paths && list->best && list->merged ? 0 : -1;
}

static void list_close(PathList *list)
{
    free(list->weakest), free(list->paths), free(list->best), free(list->merged);
}

/* Takes the values of `count` more bits, numbered from `first_bit`. */
static void list_hear(PathList *list, const float *soft, size_t count, size_t first_bit)
{
    for (size_t i = 0; i < count; i++) {
        float metric = isnan(soft[i]) ? 0 : fabsf(soft[i]);
        int at = list->weak_count;
        for (; at && metric < list->weakest[at - 1].metric; at--)
            list->weakest[at] = list->weakest[at - 1];
        list->weakest[at] = (Path){metric, 0, first_bit + i};
        list->weak_count += list->weak_count < list->size - 1;
    }
}

/* Extends every path both ways at each weak bit and keeps the best. Forgets what it has heard. */
static void list_search(PathList *list)
{
    Path *paths = list->paths;
    int made = 1;
    paths[0] = (Path){0}, list->best[0] = 0, list->count = 1;
    for (const Path *weak = list->weakest; weak < list->weakest + list->weak_count; weak++) {
        int kept = 0, flipped = 0, count = 0;
        for (; count < list->size && flipped < list->count && made < 16 * list->size; count++) {
            Path path = {paths[list->best[flipped]].metric + weak->metric, list->best[flipped],
                         weak->bit};
            if (kept < list->count && paths[list->best[kept]].metric <= path.metric)
                list->merged[count] = list->best[kept++];
            else
                paths[made] = path, list->merged[count] = made++, flipped++;
        }
        while (count < list->size && kept < list->count) list->merged[count++] = list->best[kept++];
        memcpy(list->best, list->merged, count * sizeof(int));
        list->count = count;
    }
    list->weak_count = 0;
}

/* Turns the hard decisions into the candidate of this rank, or back. */
static void list_flip(const PathList *list, int rank, uint8_t *bytes)
{
    for (int at = list->best[rank]; at; at = list->paths[at].parent)
        bytes[list->paths[at].bit / 8] ^= 0x80 >> list->paths[at].bit % 8;
}

#endif
