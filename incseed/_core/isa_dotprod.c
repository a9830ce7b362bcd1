/* ARM's dot product of bytes. */
#include "kernels.h"

#if defined(__aarch64__) && !defined(WITHOUT_DOTPROD) && \
    (defined(__ARM_FEATURE_DOTPROD) || defined(__linux__))
#define NAME "dotprod"
#if defined(__ARM_FEATURE_DOTPROD)
#define TARGET
#define SUPPORTED 1
#else
#include <sys/auxv.h>
#define TARGET __attribute__((target("arch=armv8.2-a+dotprod")))
#define SUPPORTED (getauxval(AT_HWCAP) >> 20 & 1) /* HWCAP_ASIMDDP */
#endif
#include "ops_baseline.h"
#define DOT(sums, center, row) \
    ((Ints)vdotq_s32((int32x4_t)(sums), (int8x16_t)(center), (int8x16_t)(row)))
#include "dot_table.h"

const Kernels *incseed_dotprod(void) { return SUPPORTED ? with_dot(incseed_baseline()) : 0; }
#else
const Kernels *incseed_dotprod(void) { return 0; }
#endif
