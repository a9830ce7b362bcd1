/* Vector types of WIDTH floats, and portable forms of the operations an isa_*.c leaves out. */
#if !defined(__clang__) && __GNUC__ < 9 /* it lacks __builtin_convertvector */
#error "incseed needs GCC 9 or Clang 10, or later; name such a compiler in CC"
#endif
#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline)) TARGET
#define KERNEL static __attribute__((unused)) TARGET
#define UNROLLED _Pragma("GCC unroll 16")
#define HALF (WIDTH / 2) /* doubles in a vector */

typedef float Floats __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef float HalfFloats __attribute__((vector_size(2 * WIDTH), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef int16_t Shorts __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef uint16_t Pairs __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef int8_t Bytes __attribute__((vector_size(WIDTH), aligned(1), may_alias));
typedef int32_t Word __attribute__((may_alias));
typedef double Doubles __attribute__((vector_size(4 * WIDTH), aligned(8), may_alias));
typedef uint64_t Words __attribute__((vector_size(4 * WIDTH), aligned(8), may_alias));

#define AT(Type, pointer) (*(Type *)(pointer))
#define ALL(Type, value) ((value) - (Type){0})
#define CHOOSE(Type, Bits, mask, a, b) \
    ((Type)(((Bits)(mask) & (Bits)(a)) | (~(Bits)(mask) & (Bits)(b))))

#if defined(__clang__)
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (Ints){order})
#endif

/* Keeps the compiler from reordering a tile's sums until they no longer fit the registers. */
#if defined(__x86_64__)
#define IN_REGISTER(vector) __asm__("" : "+v"(vector))
#else
#define IN_REGISTER(vector) (void)0
#endif

typedef union {
    HalfFloats halves[2];
    Floats whole;
} Joined;
#define JOIN(low, high) ((Joined){{low, high}}.whole)

#ifndef MULTIPLY_ADD
#define MULTIPLY_ADD(a, b, c) ((a) * (b) + (c))
#define MIN(a, b) CHOOSE(Floats, Ints, (a) < (b), a, b)
#define MAX(a, b) CHOOSE(Floats, Ints, (a) > (b), a, b)
#endif

#ifndef MIN_DOUBLES
#define MIN_DOUBLES(a, b) CHOOSE(Doubles, Words, (a) < (b), a, b)
#endif

#ifndef WIDEN
#define WIDEN(values) __builtin_convertvector(AT(const HalfFloats, values), Doubles)
#define TRUE_BITS(mask) (((mask)[0] & 1) | ((mask)[1] & 2))

INLINE unsigned NOT_ABOVE_BITS(Floats a, Floats b) {
    Ints bits = ~(a > b) & (Ints){1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
}
#endif

/* Products of a center's bytes, from 0 to 127, with signed ones. A processor with DOT sums the four
 * of a word in 32 bits. Otherwise each half of the word has a sum of 16 bits, which may wrap on the
 * way: `sketch` keeps the bytes so small that the end result fits. */
#ifdef DOT
typedef Ints Sums;
#define SETTLE(sums) (sums)
#define LARGEST_HALF_NORM INFINITY
#else
#ifndef PAIR_PRODUCTS
#define PAIR_PRODUCTS(center, row)                                        \
    (((Pairs)(center) & 255) * (Pairs)((Shorts)((Pairs)(row) << 8) >> 8) + \
     ((Pairs)(center) >> 8) * (Pairs)((Shorts)(row) >> 8))
#define SETTLE(sums) (((Ints)((Words)(sums) << 16) >> 16) + ((Ints)(sums) >> 16))
#endif
typedef Pairs Sums;
#define DOT(sums, center, row) ((sums) + (Pairs)PAIR_PRODUCTS(center, row))
#define LARGEST_HALF_NORM 175.0f /* rounding adds at most √(2 CHUNK) / 2, and 181² < 2^15 */
#endif

#ifndef WIDEN_BYTES
#define WIDEN_BYTES(bytes) __builtin_convertvector(AT(const Bytes, bytes), Ints)
#endif

#ifndef STORE_LANES
/* Store the lanes whose bits are set, side by side. It may write HALF words. */
INLINE void STORE_LANES(int64_t *out, Words words, unsigned bits) {
    UNROLLED for (int i = 0; i < HALF; i++) {
        *out = (int64_t)words[i];
        out += bits >> i & 1;
    }
}
#endif

/* With a constant is_double, these compile to one load. */
INLINE Doubles load_doubles(const char *data, int is_double, int64_t at) {
    return is_double ? AT(const Doubles, (const double *)data + at)
                     : (Doubles)WIDEN((const float *)data + at);
}

INLINE double load_double(const char *data, int is_double, int64_t at) {
    return is_double ? ((const double *)data)[at] : ((const float *)data)[at];
}

/* The sum of so many values, a power of two, which it overwrites. */
#define FOLD(values, count)                                              \
    __extension__({                                                      \
        UNROLLED for (int half_ = (count) / 2; half_; half_ /= 2) {      \
            UNROLLED for (int i_ = 0; i_ < half_; i_++) (values)[i_] += (values)[i_ + half_]; \
        }                                                                \
        (values)[0];                                                     \
    })

INLINE void transpose(Floats square[WIDTH]) {
    UNROLLED for (int round = 1; round < WIDTH; round *= 2) {
        Floats zipped[WIDTH];
        UNROLLED for (int i = 0; i < HALF; i++) {
            zipped[2 * i] = SHUFFLE(square[i], square[i + HALF], ZIP_LOW);
            zipped[2 * i + 1] = SHUFFLE(square[i], square[i + HALF], ZIP_HIGH);
        }
        UNROLLED for (int i = 0; i < WIDTH; i++) square[i] = zipped[i];
    }
}

INLINE Words lane_numbers(void) {
    Words numbers = {0};
    UNROLLED for (int i = 0; i < HALF; i++) numbers[i] = i;
    return numbers;
}

/* Compile an INLINE function once for each element type. */
#define BY_TYPE(rows, function, ...) \
    ((rows)->is_double ? function((rows)->data, 1, __VA_ARGS__) : function((rows)->data, 0, __VA_ARGS__))
