#include "kernels.h"

#if defined(__x86_64__) && !defined(WITHOUT_AVX512)
#include "x86.h"

#define NAME "avx512"
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,fma,popcnt")))
#include "ops_avx512.h"
#define PAIR_PRODUCTS(center, row) _mm512_maddubs_epi16((__m512i)(center), (__m512i)(row))
#define SETTLE(sums) ((Ints)_mm512_madd_epi16((__m512i)(sums), _mm512_set1_epi16(1)))
#define WORD_COST 2
#include "kernel_table.h"

const Kernels *incseed_avx512(void) {
    unsigned features = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW;
    return can_run(features, AVX512_REGISTERS) ? &table : 0;
}
#else
const Kernels *incseed_avx512(void) { return 0; }
#endif
