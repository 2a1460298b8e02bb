/* The chance of each of SPIHT's decisions.
 *
 * A decision picks one weight from each of up to four tables, and the weights' sum is the log-odds
 * of a 1. Sums need far fewer weights than one context for each combination would, so trained
 * priors stay small, and a short description adapts them quickly.
 */
#ifndef MDSTREAM_SPIHT_MODEL_H
#define MDSTREAM_SPIHT_MODEL_H

#include "common/range_coder.h"
#include "spiht.h"

#define GRADES 12 /* of evidence, on a log scale */
#define COARSE 6  /* the same, two to one */
#define MAX_EVIDENCE 2048
#define DEPTHS 5         /* of a node: 0 is a root and 4 the finest level */
#define SIBLING_STATES 9 /* 0: tested before; else 1 + 2 * place + whether one was significant */
#define SIGN_STATES 25
#define LOG_ODDS_LIMIT (7 * 2048)
#define CHANCE_SHIFT 4
#define ADAPTATION_SHIFT 10

enum { TEST_COEFFICIENT, TEST_DESCENDANTS, TEST_GRANDCHILDREN, TEST_KINDS };

/* Evidence from afar counts for less when the neighbours are busy, so it has two sets of weights.
 */
typedef int16_t FarWeights[2 * GRADES * COARSE];

typedef struct {
    int16_t near[SIBLING_STATES][2 * GRADES];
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

/* A walk holds its own copy, so that one register addresses every table. */
typedef struct {
    Weights weights;
    uint16_t zero_chances[65536 >> CHANCE_SHIFT]; /* by the 16 bits of a sum of weights */
    /* What an amount of evidence adds to an index. */
    uint8_t fine[MAX_EVIDENCE], coarse[MAX_EVIDENCE], row[MAX_EVIDENCE], busy[MAX_EVIDENCE];
} Model;

static Model blank_model;

/* Only products and quotients, which every processor rounds alike; exp() is not as sure. */
static void build_model_tables(void)
{
    const int count = 65536 >> CHANCE_SHIFT;
    double odds = 1.0;
    for (int i = 0; i <= count / 2; i++) {
        uint16_t unlikely = (uint16_t)(CHANCE_ONE / (1.0 + odds) + 0.5);
        blank_model.zero_chances[i] = unlikely;
        blank_model.zero_chances[(count - i) % count] = (uint16_t)(CHANCE_ONE - unlikely);
        if (i < LOG_ODDS_LIMIT >> CHANCE_SHIFT) odds *= 1.007843097206448; /* e^(1/128) */
    }
    static const int starts[GRADES] = {0, 1, 2, 3, 4, 6, 8, 12, 17, 26, 44, 90};
    for (int evidence = 0, grade = 0; evidence < MAX_EVIDENCE; evidence++) {
        if (grade + 1 < GRADES && evidence == starts[grade + 1]) grade++;
        blank_model.fine[evidence] = (uint8_t)grade;
        blank_model.coarse[evidence] =
            (uint8_t)(grade < 2 * COARSE - 2 ? (grade + 1) / 2 : COARSE - 1);
        blank_model.row[evidence] = (uint8_t)(grade * COARSE);
        blank_model.busy[evidence] = grade > 3 ? GRADES * COARSE : 0;
    }
}

/* How far each of a decision's weights moves towards its bit. */
ALWAYS_INLINE int16_t adaptation(uint32_t zero_chance, int bit)
{
    int rounded = (int)(zero_chance + (1 << (ADAPTATION_SHIFT - 1))) >> ADAPTATION_SHIFT;
    return (int16_t)(rounded + (bit - 1) * (CHANCE_ONE >> ADAPTATION_SHIFT));
}

/* For a bit that the walk does not branch on. */
ALWAYS_INLINE int code_by_one(RangeCoder *coder, const Model *model, int bit, int16_t *weight,
                              const int decoding)
{
    uint32_t zero_chance = model->zero_chances[(uint16_t)*weight >> CHANCE_SHIFT];
    bit = range_code(coder, bit, zero_chance, decoding);
    *weight += adaptation(zero_chance, bit);
    return bit;
}

/* Stops a compiler from holding each weight, and how it was found, in registers that it lacks. */
#define OPAQUE(pointer) __asm__("" : "+r"(pointer))

ALWAYS_INLINE void adapt_all(int16_t *const *weights, const int count, int16_t step)
{
#pragma GCC unroll 4
    for (int i = 0; i < count; i++) *weights[i] += step;
}

/* For a bit that the walk branches on anyway, which makes a branch here free. */
ALWAYS_INLINE int code_by_sum(RangeCoder *coder, const Model *model, int bit, int16_t **weights,
                              const int count, const int decoding)
{
    uint16_t sum = 0;
#pragma GCC unroll 4
    for (int i = 0; i < count; i++) {
        OPAQUE(weights[i]);
        sum += (uint16_t)*weights[i];
        OPAQUE(weights[i]);
    }
    uint32_t zero_chance = model->zero_chances[sum >> CHANCE_SHIFT];
    uint32_t bound = range_bound(coder, zero_chance);
    if (decoding ? range_peek(coder, bound) : bit) {
        adapt_all(weights, count, adaptation(zero_chance, 1));
        range_narrow(coder, 1, bound, decoding);
        range_widen(coder, decoding);
        return 1;
    }
    adapt_all(weights, count, adaptation(zero_chance, 0));
    range_narrow(coder, 0, bound, decoding);
    range_widen(coder, decoding);
    return 0;
}

#endif
