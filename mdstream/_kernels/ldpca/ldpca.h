/* Rate-adaptive LDPC accumulate codes (Varodayan, Aaron and Girod), for any length. */
#ifndef MDSTREAM_LDPCA_H
#define MDSTREAM_LDPCA_H

#include <stdint.h>

/* Bits are one to a byte. `syndrome` gets `length` accumulated bits, in the order to send them.
 * Returns 0, or -1 if memory ran out. */
int ldpca_encode(const uint8_t *bits, int length, uint8_t *syndrome);

/* Belief propagation from the first `count` syndrome bits and each bit's chance of being 1.
 * Returns 1 if `bits` satisfies the syndrome, 0 if not, or -1 if memory ran out. All `length`
 * syndrome bits always give the source back. */
int ldpca_decode(const uint8_t *syndrome, int count, const float *chances, int length,
                 uint8_t *bits);

#endif
