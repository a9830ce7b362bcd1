/* The operations on 128-bit vectors; vectors.h has portable forms of the rest. */
#define WIDTH 4
#define ZIP_LOW 0, 4, 1, 5
#define ZIP_HIGH 2, 6, 3, 7

#if defined(__aarch64__)
#include <arm_neon.h>
#define CENTERS_AT_ONCE 8
#define MULTIPLY_ADD(a, b, c) ((Floats)vfmaq_f32((float32x4_t)(c), (float32x4_t)(a), (float32x4_t)(b)))
#define MIN(a, b) ((Floats)vminq_f32((float32x4_t)(a), (float32x4_t)(b)))
#define MAX(a, b) ((Floats)vmaxq_f32((float32x4_t)(a), (float32x4_t)(b)))
#define WIDEN_BYTES(bytes) \
    ((Ints)vmovl_s16(vget_low_s16(vmovl_s8((int8x8_t)vdup_n_s32(AT(const Word, bytes))))))
#else
#define CENTERS_AT_ONCE 4
#endif
