/* The rate-1/3, memory-6 convolutional code, on blocks of 200 data, 16 CRC and 6 flush bits. */
#ifndef MDSTREAM_VITERBI_H
#define MDSTREAM_VITERBI_H

#include <stdint.h>

#define VITERBI_DATA_BYTES 25
#define VITERBI_STEPS 222
#define VITERBI_OUTPUTS 3
#define VITERBI_MAX_LIST 1000

/* `bits` gets one bit to an element, the three of each step together. */
void convolutional_encode(const uint8_t *data, uint8_t *bits);

/* `soft` is positive for a 0, and 0 where a bit was not sent. Tries up to `list_size` paths, the
 * likeliest first, and returns the rank (from 1) of the first that passes the CRC. If none does,
 * it returns 0 and `data` is the likeliest. */
int viterbi_decode(const int8_t *soft, int list_size, uint8_t *data);

#endif
