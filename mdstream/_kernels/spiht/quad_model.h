/* The chance of each decision about a quad, which is a 2x2 block of one subband: its four
 * *members*, row by row. Quad 0 of a tree holds the root and the three coarsest details, and member
 * m of quad q has the children in quad 4q + m.
 *
 * A quad has a byte of *ages* for each test, two bits for each member: 0 until the test finds it,
 * and then 1, 2 and 3 as the planes pass. The bytes around a quad each pick four weights, one for
 * each member, and a member's sum is the log-odds that it is found. No sign or refinement goes into
 * that, so a wrong one of those cannot derail the walk.
 */
#ifndef MDSTREAM_QUAD_MODEL_H
#define MDSTREAM_QUAD_MODEL_H

#include "spiht.h"

#define TREE_QUADS (1 << 2 * (SPIHT_MAX_LEVELS - 1))
#define NAT 1024 /* the weight that makes the odds e times as long */
#define ODDS_SHIFT 4
#define ODDS_STEPS (65536 >> ODDS_SHIFT)
#define ACTIVITIES 12
#define SIGN_SUMS 25
#define NODES 16  /* of the decisions about a quad: 1, and then the earlier members' bits */
#define COLOURS 3 /* luma, chroma and redundancy */

/* Whether a member is significant, and whether any of its descendants is. */
enum { TEST_SIZES, TEST_SETS, TESTS };

/* A quad was listed in an earlier plane, or in this one, or must also hold a find. */
enum { LISTED_EARLIER, LISTED_NOW, LISTED_SURE, LISTINGS };

/* Sixteen bits for each member, so that one addition serves all four. */
typedef uint64_t Four;
#define EACH_MEMBER 0x0001000100010001ull

typedef struct {
    Four own[256], other_test[256], cousins[256], like[256];
    Four across[3][256], down[3][256]; /* by orientation */
    Four parent[4][256];               /* by the member that is the parent */
    /* By whether it is chroma, and its place in its tree. These adapt. */
    int16_t siblings[2][LISTINGS][TREE_QUADS][NODES];
} QuadWeights;

/* These adapt fast, and so follow how busy this part of the picture is. */
typedef struct {
    int16_t quads[TESTS][2][SPIHT_MAX_LEVELS], tree, start;
} Setting;

/* A walk turns these weights into chances of 0, which adapt for less work. */
typedef struct {
    uint16_t sign[2][SPIHT_MAX_LEVELS][4][SIGN_SUMS], refinement[2][COLOURS][PLANE_CLASSES][2];
} DetailChances;

typedef struct {
    QuadWeights quads[TESTS];
    Setting settings[SPIHT_FRAME_KINDS][COLOURS][PLANE_CLASSES];
    int16_t tree_in_time[SPIHT_FRAME_KINDS][COLOURS][ACTIVITIES][ACTIVITIES];
    int16_t tree_in_frame[COLOURS][ACTIVITIES][ACTIVITIES];
    int16_t details[sizeof(DetailChances) / sizeof(uint16_t)];
} QuadModel;

/* From a quad to others in its tree. A mask keeps the nearer members' ages, or none if the
 * neighbour lies outside the tree. */
typedef struct {
    int8_t left, right, up, down, cousins[2], parent;
    uint8_t left_mask, right_mask, up_mask, down_mask;
    uint16_t edge_row; /* where its orientation starts in `across` and `down` */
    uint16_t parent_row;
} QuadPlace;

/* From a member to the quads that hold its two outer neighbours, and those neighbours' bits. */
typedef struct {
    int8_t beside, over;
    uint8_t beside_mask, over_mask;
    uint16_t sums_row;  /* where its member starts in `sign_sums` */
    uint8_t sign_row;   /* the middle of its orientation's weights */
    uint8_t sign_shift; /* to its own two bits */
} MemberPlace;

typedef uint32_t Members __attribute__((vector_size(16), aligned(4), may_alias));

/* A *pattern* has a bit for each member, the first one highest. */
typedef struct {
    QuadPlace places[TREE_QUADS];
    uint16_t zero_chances[ODDS_STEPS]; /* even odds are in the middle */
    MemberPlace member_places[4 * TREE_QUADS];
    uint8_t pattern_of[256], activity_of[256]; /* some ages */
    int8_t sign_sums[4][256];                  /* of a member's two neighbours among some signs */
    /* For each pattern. */
    _Alignas(32) int16_t visited[16][NODES], missed[16][NODES]; /* all ones, and the sign bit */
    Four ruled_out[16];
    Members members[16];
    uint8_t counts[16], ages[16];
} QuadTables;

extern QuadTables quad_tables __attribute__((visibility("hidden")));

ALWAYS_INLINE uint16_t zero_chance_of(int16_t log_odds)
{
    return quad_tables.zero_chances[ODDS_STEPS / 2 + (ptrdiff_t)(log_odds >> ODDS_SHIFT)];
}

#endif
