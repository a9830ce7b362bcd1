#include "kernels.h"

#if defined(__x86_64__) && !defined(WITHOUT_AVX2_VNNI)
#include "x86.h"

#define NAME "avx2-vnni"
#define TARGET __attribute__((target("avx2,avxvnni,fma,popcnt")))
#include "ops_avx2.h"
#define DOT(sums, center, row) \
    ((Ints)_mm256_dpbusd_avx_epi32((__m256i)(sums), (__m256i)(center), (__m256i)(row)))
#include "dot_table.h"

const Kernels *incseed_avx2_vnni(void) {
    return cpuid_leaf(7, 1).eax >> 4 & 1 ? with_dot(incseed_avx2()) : 0; /* bit_AVXVNNI */
}
#else
const Kernels *incseed_avx2_vnni(void) { return 0; }
#endif
