#include "kernels.h"

#if defined(__x86_64__) && !defined(WITHOUT_AVX2)
#include "x86.h"

#define NAME "avx2"
#define TARGET __attribute__((target("avx2,fma,popcnt")))
#include "ops_avx2.h"
#define PAIR_PRODUCTS(center, row) _mm256_maddubs_epi16((__m256i)(center), (__m256i)(row))
#define SETTLE(sums) ((Ints)_mm256_madd_epi16((__m256i)(sums), _mm256_set1_epi16(1)))
#define WORD_COST 2
#include "kernel_table.h"

const Kernels *incseed_avx2(void) {
    return can_run(bit_AVX2, AVX_REGISTERS) ? &table : 0;
}
#else
const Kernels *incseed_avx2(void) { return 0; }
#endif
