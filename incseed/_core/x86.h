/* Which instructions the processor has. __builtin_cpu_supports would ask the compiler's runtime
 * library, which is not linked on Windows, and which in Zig's toolchain always answers no. */
#include <cpuid.h>

/* These are bits of XCR0, which lists the registers that the operating system saves. */
#define AVX_REGISTERS 0x06
#ifdef __APPLE__ /* macOS sets the bits of AVX-512 only after a thread's first use of it. */
#define AVX512_REGISTERS 0x06
#else
#define AVX512_REGISTERS 0xe6
#endif

typedef struct {
    unsigned eax, ebx, ecx, edx;
} Leaf;

/* All bits of a leaf that the processor lacks are zero. */
static inline Leaf cpuid_leaf(unsigned number, unsigned part) {
    Leaf leaf = {0, 0, 0, 0};
    __get_cpuid_count(number, part, &leaf.eax, &leaf.ebx, &leaf.ecx, &leaf.edx);
    return leaf;
}

static inline int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* `features` are bits of EBX in leaf 7. Every set of kernels also needs FMA and POPCNT. */
static inline int can_run(unsigned features, unsigned registers) {
    unsigned saved, high;
    if (!has_all(cpuid_leaf(1, 0).ecx, bit_OSXSAVE | bit_AVX | bit_FMA | bit_POPCNT)) return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
    return has_all(saved, registers) && has_all(cpuid_leaf(7, 0).ebx, features);
}
