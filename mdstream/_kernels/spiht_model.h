/* The chance of each of SPIHT's decisions.
 *
 * A decision picks one weight from each of up to four tables, and the weights' sum is the log-odds
 * of a 1. Sums need far fewer weights than one context for each combination would, so trained
 * priors stay small, and a short description adapts them quickly.
 */
#ifndef MDSTREAM_SPIHT_MODEL_H
#define MDSTREAM_SPIHT_MODEL_H

#include "range_coder.h"
#include "spiht.h"

#define GRADES 12        /* of evidence, on a log scale */
#define COARSE 6         /* the same, two to one */
#define MAX_EVIDENCE 2048
#define DEPTHS 5         /* of a node: 0 is a root and 4 the finest level */
#define PLANE_CLASSES 4
#define SIBLING_STATES 9 /* 0: tested before; else 1 + 2 * place + whether one was significant */
#define SIGN_STATES 25
#define LOG_ODDS_LIMIT (7 * 2048)
#define CHANCE_SHIFT 4
#define ADAPTATION_SHIFT 10

enum { TEST_COEFFICIENT, TEST_DESCENDANTS, TEST_GRANDCHILDREN, TEST_KINDS };

/* Evidence from afar counts for less when the neighbours are busy, so it has two sets of weights. */
typedef int16_t FarWeights[2][GRADES][COARSE];

typedef struct {
    int16_t near[SIBLING_STATES][2][GRADES];
    FarWeights family[DEPTHS];
} TestWeights;

typedef struct {
    int16_t setting[2][PLANE_CLASSES][TEST_KINDS][DEPTHS];
    FarWeights like[TEST_KINDS];
    int16_t group_setting[3][2][PLANE_CLASSES];
    int16_t group_like[COARSE][COARSE];
    int16_t sign[DEPTHS][3][SIGN_STATES];
    int16_t refinement[DEPTHS][3][GRADES];
} KindWeights;

typedef struct {
    TestWeights tests[TEST_KINDS];
    KindWeights kinds[SPIHT_FRAME_KINDS];
} Weights;

/* What an amount of evidence adds to an index. */
typedef struct {
    uint8_t fine, coarse, row, busy;
} Grade;

static uint16_t zero_chances[(2 * LOG_ODDS_LIMIT >> CHANCE_SHIFT) + 1];
static Grade grades[MAX_EVIDENCE];

/* Only products and quotients, which every processor rounds alike; exp() is not as sure. */
static void build_model_tables(void)
{
    const int middle = LOG_ODDS_LIMIT >> CHANCE_SHIFT;
    double odds = 1.0;
    for (int i = 0; i <= middle; i++, odds *= 1.007843097206448 /* e^(1/128) */) {
        zero_chances[middle + i] = (uint16_t)(CHANCE_ONE / (1.0 + odds) + 0.5);
        zero_chances[middle - i] = (uint16_t)(CHANCE_ONE - zero_chances[middle + i]);
    }
    static const int starts[GRADES] = {0, 1, 2, 3, 4, 6, 8, 12, 17, 26, 44, 90};
    for (int evidence = 0, grade = 0; evidence < MAX_EVIDENCE; evidence++) {
        if (grade + 1 < GRADES && evidence == starts[grade + 1]) grade++;
        int coarse = grade < 2 * COARSE - 2 ? (grade + 1) / 2 : COARSE - 1;
        grades[evidence] = (Grade){(uint8_t)grade, (uint8_t)coarse, (uint8_t)(grade * COARSE),
                                   grade > 3 ? GRADES * COARSE : 0};
    }
}

ALWAYS_INLINE int16_t *far_weight(FarWeights *table, size_t near, size_t first, size_t second)
{
    return (int16_t *)table + ((size_t)grades[near].busy + grades[first].row + grades[second].coarse);
}

/* Codes a bit by the first `count` of four weights, and moves them towards it. */
ALWAYS_INLINE int code_weighted(RangeCoder *coder, int bit, const int count, int16_t *restrict a,
                                int16_t *restrict b, int16_t *restrict c, int16_t *restrict d,
                                const int decoding)
{
    int sum = LOG_ODDS_LIMIT + *a + (count > 1 ? *b : 0) + (count > 2 ? *c + *d : 0);
    if (__builtin_expect((unsigned)sum > 2 * LOG_ODDS_LIMIT, 0)) sum = sum < 0 ? 0 : 2 * LOG_ODDS_LIMIT;
    int zero_chance = zero_chances[(unsigned)sum >> CHANCE_SHIFT];
    bit = range_code(coder, bit, (uint32_t)zero_chance, decoding);
    int step = (zero_chance + bit * CHANCE_ONE + ((1 << (ADAPTATION_SHIFT - 1)) - CHANCE_ONE)) >> ADAPTATION_SHIFT;
    *a = (int16_t)(*a + step);
    if (count > 1) *b = (int16_t)(*b + step);
    if (count > 2) *c = (int16_t)(*c + step), *d = (int16_t)(*d + step);
    return bit;
}

#endif
