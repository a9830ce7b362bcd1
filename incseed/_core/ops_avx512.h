/* The vector operations of AVX-512. */
#include <immintrin.h>

#define WIDTH 16
#define CENTERS_AT_ONCE 8
#define ZIP_LOW 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23
#define ZIP_HIGH 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31
#define MULTIPLY_ADD(a, b, c) _mm512_fmadd_ps(a, b, c)
#define MIN(a, b) _mm512_min_ps(a, b)
#define MIN_DOUBLES(a, b) _mm512_min_pd(a, b)
#define MAX(a, b) _mm512_max_ps(a, b)
#define NOT_ABOVE_BITS(a, b) _mm512_cmp_ps_mask(a, b, _CMP_NGT_UQ)
#define TRUE_BITS(mask) _mm512_movepi64_mask((__m512i)(mask))
#define STORE_LANES(out, words, bits) \
    _mm512_storeu_si512(out, _mm512_maskz_compress_epi64(bits, (__m512i)(words)))
#define WIDEN(values) _mm512_cvtps_pd(_mm256_loadu_ps(values))
#define WIDEN_BYTES(bytes) ((Ints)_mm512_cvtepi8_epi32(_mm_loadu_si128((const __m128i *)(bytes))))
