#include <immintrin.h>

#include "lanes.h"

#define lanes_scale(a, b) ((Lanes)_mm256_mulhrs_epi16((__m256i)(a), (__m256i)(b)))
#define lanes_sum(a, b) ((Lanes)_mm256_adds_epi16((__m256i)(a), (__m256i)(b)))
