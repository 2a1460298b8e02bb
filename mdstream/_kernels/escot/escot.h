/* 3-D ESCOT: blocks coded alone by bit planes, and cut into layers. docs/escot.md has the format.
 */
#ifndef MDSTREAM_ESCOT_H
#define MDSTREAM_ESCOT_H

#include <stddef.h>
#include <stdint.h>

#define ESCOT_PLANES 15
#define ESCOT_PASSES                                                             \
    (3 * ESCOT_PLANES) /* pass 3 * (14 - plane) + kind, where clean-up is kind 2 \
                        */
#define ESCOT_LAYERS 7
#define ESCOT_NO_PLANE 16
#define ESCOT_CLASSES 8
#define ESCOT_CLASS_CONTEXTS 128
#define ESCOT_CONTEXTS (ESCOT_CLASSES * ESCOT_CLASS_CONTEXTS)

enum { ESCOT_ROOTS, ESCOT_HIGH_ACROSS, ESCOT_HIGH_DOWN, ESCOT_HIGH_BOTH };

typedef struct {
    int16_t *values;
    size_t band_stride, row_stride;
    int depth, height, width, orientation;
    int pictures; /* this many slices, the first ones, are pictures and not temporal detail */
    int counted;  /* the columns past this are redundancy, and remove no error */
} EscotBlock;

/* What the encoder knows of a block. Entry p of each array is the total before pass p. */
typedef struct {
    uint16_t *symbols; /* twice the context, plus the bit */
    int first_pass, end_pass, is_roots;
    uint32_t symbol_counts[ESCOT_PASSES + 1];
    float bits[ESCOT_PASSES + 1];
    double removed[ESCOT_PASSES + 1], energy;
    uint8_t layer_ends[ESCOT_LAYERS];
} EscotSurvey;

typedef struct {
    const uint16_t *priors;
    int split, exact_lengths;
} EscotFormat;

typedef struct {
    uint8_t *bytes;
    size_t size, position;
} EscotString;

typedef struct {
    const float *soft; /* for each bit of the bodies, or NULL */
    int list_size, keeps_damage;
} EscotListening;

/* `checksum` is of the bytes that were decoded, so that an experiment can tell right from wrong. */
typedef struct {
    int32_t declared_plane, plane, whole_segments, tries, is_valid, checksum;
} EscotOutcome;

void escot_prepare(void);

/* Runs a block's passes before `end_pass`. The caller frees `symbols`. These return -1 without
 * memory. */
int escot_survey(const EscotBlock *block, const uint16_t *priors, int end_pass,
                 EscotSurvey *survey);

/* Chooses the layers, so that all but the two spare ones take about `target_bytes`. */
void escot_plan(EscotSurvey *surveys, size_t count, double target_bytes);

/* Writes a description. `strings` are the headers and the bodies, which are one unless the format
 * is split. A row of `points` is both lengths and the error removed. Returns how many rows it
 * wrote. */
ptrdiff_t escot_write(const EscotSurvey *surveys, int count, EscotFormat format, size_t most_bytes,
                      EscotString strings[2], double (*points)[3]);

int escot_read(const EscotBlock *blocks, int count, EscotFormat format, EscotString strings[2],
               EscotListening listening, EscotOutcome *outcomes);

#endif
