/* The vector operations of AVX2. */
#include <immintrin.h>

#define WIDTH 8
#define CENTERS_AT_ONCE 4
#define ZIP_LOW 0, 8, 1, 9, 2, 10, 3, 11
#define ZIP_HIGH 4, 12, 5, 13, 6, 14, 7, 15
#define MULTIPLY_ADD(a, b, c) _mm256_fmadd_ps(a, b, c)
#define MIN(a, b) _mm256_min_ps(a, b)
#define MIN_DOUBLES(a, b) _mm256_min_pd(a, b)
#define MAX(a, b) _mm256_max_ps(a, b)
#define NOT_ABOVE_BITS(a, b) _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_NGT_UQ))
#define TRUE_BITS(mask) _mm256_movemask_pd((__m256d)(mask))
#define WIDEN(values) _mm256_cvtps_pd(_mm_loadu_ps(values))
#define WIDEN_BYTES(bytes) ((Ints)_mm256_cvtepi8_epi32(_mm_loadl_epi64((const __m128i *)(bytes))))
#define NARROW_TO_BYTES(out, ints)                                                                 \
    do {                                                                                           \
        __m256i ints_ = (__m256i)(ints);                                                           \
        __m128i shorts_ = _mm_packs_epi32(_mm256_castsi256_si128(ints_), _mm256_extracti128_si256(ints_, 1)); \
        _mm_storel_epi64((__m128i *)(out), _mm_packs_epi16(shorts_, shorts_));                     \
    } while (0)
