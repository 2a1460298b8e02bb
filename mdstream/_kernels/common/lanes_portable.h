#include "lanes.h"

#define EACH_LANE(a, b, expression)                                      \
    __extension__({                                                      \
        Lanes left = (a), right = (b);                                   \
        for (int l = 0; l < LANES; l++) left[l] = (int16_t)(expression); \
        left;                                                            \
    })

ALWAYS_INLINE int saturated(int value)
{
    return value < INT16_MIN ? INT16_MIN : value > INT16_MAX ? INT16_MAX : value;
}

#define lanes_scale(a, b) EACH_LANE(a, b, ((left[l] * right[l] >> 14) + 1) >> 1)
#define lanes_sum(a, b) EACH_LANE(a, b, saturated(left[l] + right[l]))
