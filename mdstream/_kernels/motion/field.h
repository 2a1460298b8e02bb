/* A frame's motion: a quadtree of blocks in each superblock, stored as a grid of 8x8 cells.
 *
 * A block is predicted only from its own description's superblocks, so a lost one harms no other
 * description. The search and the coder share the rules here.
 */
#ifndef MDSTREAM_MOTION_FIELD_H
#define MDSTREAM_MOTION_FIELD_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "common/cpu.h"

#define CELL 8
#define MAX_SPAN 8 /* the side of the largest superblock, in cells */
#define MAX_VECTOR 4095

enum { MODE_LOST, MODE_FIRST, MODE_SECOND, MODE_BOTH, MODE_NONE };

typedef struct {
    int16_t x, y; /* quarters of a luma sample */
} Vector;

/* A vector that the mode does not use still holds a guess, for its neighbours to start from. */
typedef struct {
    Vector to[2];
    int16_t mode, span;
} Cell;

typedef struct {
    Cell *cells;
    int rows, columns, span; /* `span` is a superblock's side in cells */
    int distance[2];         /* signed, in frames; the second is 0 with only one reference */
    const Cell *hint;        /* an earlier frame's field whose motion passes through this frame */
    int hint_side, hint_distance;
    int period; /* a superblock leans on the one so many to its left, or with 0 on none */
} Field;

typedef struct {
    Cell merges[3]; /* what a block may copy whole */
    int merge_count;
    Vector expected[2];
} Prediction;

ALWAYS_INLINE int clamp(int value, int low, int high)
{
    return value < low ? low : value > high ? high : value;
}

ALWAYS_INLINE int smaller(int a, int b) { return a < b ? a : b; }
ALWAYS_INLINE int larger(int a, int b) { return a > b ? a : b; }
ALWAYS_INLINE int same_vector(Vector a, Vector b) { return !memcmp(&a, &b, sizeof a); }
ALWAYS_INLINE int uses(int mode, int side) { return mode != MODE_NONE && mode >> side & 1; }

ALWAYS_INLINE Vector vector(int x, int y)
{
    return (Vector){(int16_t)clamp(x, -MAX_VECTOR, MAX_VECTOR),
                    (int16_t)clamp(y, -MAX_VECTOR, MAX_VECTOR)};
}

/* Multiplies by a ratio of distances, rounding halves away from zero. */
ALWAYS_INLINE Vector scaled(Vector from, int times, int over)
{
    int ratio = 256 * times / over, x = from.x * ratio, y = from.y * ratio;
    return vector((x + 128 - (x < 0)) >> 8, (y + 128 - (y < 0)) >> 8);
}

ALWAYS_INLINE int median(int a, int b, int c) { return clamp(c, smaller(a, b), larger(a, b)); }

ALWAYS_INLINE Cell *cell_at(const Field *field, int row, int column)
{
    return &field->cells[(size_t)row * field->columns + column];
}

ALWAYS_INLINE int full_mode(const Field *field)
{
    return field->distance[1] ? MODE_BOTH : MODE_FIRST;
}

/* Steady motion along the hint's vector at the middle of a block, or none without a hint. */
static inline Cell hinted(const Field *field, int row, int column, int span)
{
    Cell cell = {.mode = (int16_t)full_mode(field)};
    if (!field->hint) return cell;
    row = smaller(row + span / 2, field->rows - 1),
    column = smaller(column + span / 2, field->columns - 1);
    Vector along = field->hint[(size_t)row * field->columns + column].to[field->hint_side];
    for (int side = 0; side < 2; side++)
        cell.to[side] = scaled(along, field->distance[side], field->hint_distance);
    return cell;
}

ALWAYS_INLINE const Cell *left_of(const Field *field, int row, int column)
{
    if (column & (field->span - 1)) return cell_at(field, row, column - 1);
    column -= (field->period - 1) * field->span + 1;
    return field->period && column >= 0 ? cell_at(field, row, column) : NULL;
}

ALWAYS_INLINE const Cell *above_of(const Field *field, int row, int column)
{
    return row & (field->span - 1) ? cell_at(field, row - 1, column) : NULL;
}

static inline void offer_merge(Prediction *prediction, Cell cell)
{
    cell.span = 0;
    for (int i = 0; i < prediction->merge_count; i++)
        if (!memcmp(&prediction->merges[i], &cell, sizeof cell)) return;
    prediction->merges[prediction->merge_count++] = cell;
}

static inline Prediction predict_block(const Field *field, int row, int column, int span)
{
    Prediction prediction = {.merge_count = 0};
    const Cell *left = left_of(field, row, column), *above = above_of(field, row, column);
    Cell hint = hinted(field, row, column, span);
    if (left) offer_merge(&prediction, *left);
    if (above) offer_merge(&prediction, *above);
    offer_merge(&prediction, hint);
    for (int side = 0; side < 2; side++) {
        prediction.expected[side] = prediction.merges[0].to[side];
        if (!left || !above) continue;
        Vector a = left->to[side], b = above->to[side], c = left[-field->columns].to[side];
        prediction.expected[side] =
            vector(median(a.x, b.x, a.x + b.x - c.x), median(a.y, b.y, a.y + b.y - c.y));
    }
    return prediction;
}

/* Where the vector on `side` is expected, given how the other one departs from its own guess. */
ALWAYS_INLINE Vector expected_opposite(const Field *field, const Prediction *prediction, int side,
                                       Vector other)
{
    if (!field->distance[1]) return (Vector){0, 0};
    Vector guess = prediction->expected[!side], own = prediction->expected[side];
    Vector change = scaled(vector(other.x - guess.x, other.y - guess.y), field->distance[side],
                           field->distance[!side]);
    return vector(own.x + change.x, own.y + change.y);
}

/* Gives a coded block's unused vectors their guesses. */
static inline Cell completed(const Field *field, const Prediction *prediction, Cell cell)
{
    for (int side = 0; side < 2; side++)
        if (!uses(cell.mode, side))
            cell.to[side] = cell.mode == MODE_NONE
                                ? prediction->expected[side]
                                : expected_opposite(field, prediction, side, cell.to[!side]);
    return cell;
}

static inline void fill_block(const Field *field, int row, int column, int span, Cell cell)
{
    cell.span = (int16_t)span;
    for (int y = row; y < smaller(row + span, field->rows); y++)
        for (int x = column; x < smaller(column + span, field->columns); x++)
            *cell_at(field, y, x) = cell;
}

#endif
