#include "kernels.h"

#if defined(__x86_64__) && !defined(WITHOUT_AVX512_VNNI)
#include "x86.h"

#define NAME "avx512-vnni"
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,avx512vnni,fma,popcnt")))
#include "ops_avx512.h"
#define DOT(sums, center, row) \
    ((Ints)_mm512_dpbusd_epi32((__m512i)(sums), (__m512i)(center), (__m512i)(row)))
#include "dot_table.h"

const Kernels *incseed_avx512_vnni(void) {
    return cpuid_leaf(7, 0).ecx & bit_AVX512VNNI ? with_dot(incseed_avx512()) : 0;
}
#else
const Kernels *incseed_avx512_vnni(void) { return 0; }
#endif
