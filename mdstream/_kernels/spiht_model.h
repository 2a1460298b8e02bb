/* The chance of each of SPIHT's decisions.
 *
 * A decision picks one weight from each of four tables, and the weights' sum is the log-odds of a
 * 1. Sums need far fewer weights than one context for each combination would, so trained priors
 * stay small, and a short description adapts them quickly.
 */
#ifndef MDSTREAM_SPIHT_MODEL_H
#define MDSTREAM_SPIHT_MODEL_H

#include "range_coder.h"
#include "spiht.h"

#define GRADES 12       /* of evidence, on a log scale */
#define COARSE 6        /* the same, two to one */
#define DEPTHS 5        /* of a node: 0 is a root and 4 the finest level */
#define PLANE_CLASSES 4
#define SIBLING_STATES 9 /* 0: tested before; else 1 + 2 * place + whether one was significant */
#define LOG_ODDS_ONE 2048
#define LOG_ODDS_LIMIT (7 * LOG_ODDS_ONE)
#define CHANCE_SHIFT 4
#define ADAPTATION_SHIFT 10

enum { TEST_COEFFICIENT, TEST_DESCENDANTS, TEST_GRANDCHILDREN, TEST_KINDS };

typedef struct {
    int16_t setting[2][SPIHT_FRAME_KINDS][DEPTHS][PLANE_CLASSES];
    int16_t near[SIBLING_STATES][2][GRADES];
    int16_t family[2][DEPTHS][GRADES][COARSE];
    int16_t like[SPIHT_FRAME_KINDS][2][GRADES][COARSE];
} TestWeights;

typedef struct {
    TestWeights tests[TEST_KINDS];
    int16_t group_setting[3][SPIHT_FRAME_KINDS][2][PLANE_CLASSES];
    int16_t group_like[SPIHT_FRAME_KINDS][COARSE][COARSE];
    int16_t sign[SPIHT_FRAME_KINDS][DEPTHS][3][9];
    int16_t sign_like[SPIHT_FRAME_KINDS][DEPTHS][3][3];
    int16_t refinement[2][DEPTHS][3][GRADES];
} Weights;

static uint16_t zero_chances[(2 * LOG_ODDS_LIMIT >> CHANCE_SHIFT) + 1];
static uint8_t grades[256];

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
    for (int evidence = 0, grade = 0; evidence < 256; evidence++) {
        if (grade + 1 < GRADES && evidence == starts[grade + 1]) grade++;
        grades[evidence] = (uint8_t)grade;
    }
}

ALWAYS_INLINE int grade(unsigned evidence, int shift)
{
    evidence >>= shift;
    return grades[evidence < 255 ? evidence : 255];
}

ALWAYS_INLINE int coarse_grade(unsigned evidence, int shift)
{
    int fine = grade(evidence, shift);
    return fine < 2 * COARSE - 2 ? (fine + 1) >> 1 : COARSE - 1;
}

/* Codes a bit by the first `count` of four weights, and moves them towards it. */
ALWAYS_INLINE int code_weighted(RangeCoder *coder, int bit, int count, int16_t *a, int16_t *b,
                                int16_t *c, int16_t *d, const int decoding)
{
    int sum = *a + (count > 1 ? *b : 0) + (count > 2 ? *c : 0) + (count > 3 ? *d : 0);
    sum = sum < -LOG_ODDS_LIMIT ? -LOG_ODDS_LIMIT : sum > LOG_ODDS_LIMIT ? LOG_ODDS_LIMIT : sum;
    int zero_chance = zero_chances[(sum + LOG_ODDS_LIMIT) >> CHANCE_SHIFT];
    bit = range_code(coder, bit, (uint32_t)zero_chance, decoding);
    int error = zero_chance + (bit - 1) * CHANCE_ONE;
    int step = (error + (1 << (ADAPTATION_SHIFT - 1))) >> ADAPTATION_SHIFT;
    *a = (int16_t)(*a + step);
    if (count > 1) *b = (int16_t)(*b + step);
    if (count > 2) *c = (int16_t)(*c + step);
    if (count > 3) *d = (int16_t)(*d + step);
    return bit;
}

#endif
