/* 128-bit vectors: SSE2 on x86-64, NEON on ARM. */
#include "kernels.h"

#define NAME "baseline"
#define TARGET
#include "ops_baseline.h"
#define WORD_COST 6
#include "kernel_table.h"

const Kernels *incseed_baseline(void) { return &table; }
