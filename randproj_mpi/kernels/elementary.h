/* exp and log to a few units in the last place. Unlike the C library's they have no branch, so a loop over them
   is vectorised, and they give the same bits on every processor. */
#ifndef RANDPROJ_ELEMENTARY_H
#define RANDPROJ_ELEMENTARY_H

#include <stdint.h>

#define RP_INLINE static inline __attribute__((always_inline))
/* log 2 in two parts. The first is short, so that its product with an exponent is exact. */
#define RP_LOG2_HEAD 0x1.62e42feep-1
#define RP_LOG2_TAIL 0x1.a39ef35793c76p-33
/* Adding this rounds a number to a whole one, which the sum has in its last bits. */
#define RP_ROUNDER 0x1.8p52

typedef union {
    double value;
    uint64_t bits;
} rp_word;

/* exp(z) - 1 - z for |z| <= 0.35, by Taylor's series. */
RP_INLINE double rp_exp_remainder(double z) {
    double sum = 0, factorial = 6227020800; /* of 13 */
#pragma GCC unroll 12
    for (int n = 13; n >= 2; factorial /= n--) sum = sum * z + 1 / factorial;
    return z * z * sum;
}

RP_INLINE double rp_nearest(double x) { return (x + RP_ROUNDER) - RP_ROUNDER; }

RP_INLINE double rp_power_of_two(double whole) {
    rp_word rounded = {whole + RP_ROUNDER};
    return (rp_word){.bits = (rounded.bits + 1023) << 52}.value;
}

/* 2^k exp(z). The power comes as two factors, so that only the last product can overflow or underflow. */
RP_INLINE double rp_exp(double x) {
    x = x < -800 ? -800 : x;
    x = x > 800 ? 800 : x;
    double k = rp_nearest(x * (1 / (RP_LOG2_HEAD + RP_LOG2_TAIL))), half = rp_nearest(k / 2);
    double z = (x - k * RP_LOG2_HEAD) - k * RP_LOG2_TAIL;
    return (1 + (z + rp_exp_remainder(z))) * rp_power_of_two(half) * rp_power_of_two(k - half);
}

/* log(1 + u) for u from 0 to 1, by the series of 2 artanh(s), with s = u / (2 + u) at most a third. */
RP_INLINE double rp_log1p(double u) {
    double s = u / (2 + u), sum = 0;
#pragma GCC unroll 16
    for (int n = 33; n >= 3; n -= 2) sum = (sum + 2.0 / n) * (s * s);
    return u - s * (u - sum); /* since 2 s = u - s u */
}

/* For a normal x above 0. Below 1 the error is small only beside 1. */
RP_INLINE double rp_log(double x) {
    uint64_t bits = (rp_word){x}.bits;
    double k = (rp_word){.bits = (rp_word){RP_ROUNDER}.bits + (bits >> 52)}.value - (RP_ROUNDER + 1023);
    double mantissa = (rp_word){.bits = bits << 12 >> 12 | (rp_word){1}.bits}.value;
    return k * RP_LOG2_HEAD + (k * RP_LOG2_TAIL + rp_log1p(mantissa - 1));
}

#endif
