/* Sums over a vector, in an order that is fixed here rather than left to the compiler.
   Sixteen partial sums fill any vector unit, and every processor gives the same bits. */
#ifndef RANDPROJ_VECTORS_H
#define RANDPROJ_VECTORS_H

#include <stddef.h>
#include <stdlib.h>
#include <string.h>

/* Compile a function twice; the loader picks the version that the processor can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define RP_WIDE __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define RP_WIDE
#endif

typedef double rp_quad __attribute__((vector_size(32), aligned(8), may_alias));

#define RP_PRODUCT(a, b) ((a) * (b))
#define RP_SQUARED_GAP(a, b) (((a) - (b)) * ((a) - (b)))
#define RP_QUAD(p, j) (*(const rp_quad *)((p) + (j)))

#define RP_DEFINE_SUM(name, TERM)                                                             \
    RP_WIDE __attribute__((unused))                                                           \
    static double name(const double *x, const double *y, ptrdiff_t n) {                       \
        rp_quad a = {0, 0, 0, 0}, b = a, c = a, d = a;                                        \
        double tail = 0;                                                                      \
        ptrdiff_t j = 0;                                                                      \
        for (; j + 16 <= n; j += 16) {                                                        \
            a += TERM(RP_QUAD(x, j), RP_QUAD(y, j));                                          \
            b += TERM(RP_QUAD(x, j + 4), RP_QUAD(y, j + 4));                                  \
            c += TERM(RP_QUAD(x, j + 8), RP_QUAD(y, j + 8));                                  \
            d += TERM(RP_QUAD(x, j + 12), RP_QUAD(y, j + 12));                                \
        }                                                                                     \
        for (; j + 4 <= n; j += 4) a += TERM(RP_QUAD(x, j), RP_QUAD(y, j));                   \
        for (; j < n; j++) tail += TERM(x[j], y[j]);                                          \
        a = (a + b) + (c + d);                                                                \
        return (a[0] + a[1]) + (a[2] + a[3]) + tail;                                          \
    }

RP_DEFINE_SUM(rp_dot, RP_PRODUCT)
RP_DEFINE_SUM(rp_squared_distance, RP_SQUARED_GAP)

/* normal . (x - origin), which keeps its digits however far both points are from 0. */
RP_WIDE __attribute__((unused))
static double rp_dot_from(const double *normal, const double *x, const double *origin, ptrdiff_t n) {
    rp_quad a = {0, 0, 0, 0}, b = a;
    double tail = 0;
    ptrdiff_t j = 0;
    for (; j + 8 <= n; j += 8) {
        a += RP_QUAD(normal, j) * (RP_QUAD(x, j) - RP_QUAD(origin, j));
        b += RP_QUAD(normal, j + 4) * (RP_QUAD(x, j + 4) - RP_QUAD(origin, j + 4));
    }
    for (; j < n; j++) tail += normal[j] * (x[j] - origin[j]);
    a += b;
    return (a[0] + a[1]) + (a[2] + a[3]) + tail;
}

/* Add (before - x) * rate to g, and age times that to lag. Returns rp_squared_distance(before, x), bit for bit. */
#define RP_RECORD(sum, j)                                                                     \
    {                                                                                         \
        rp_quad move = RP_QUAD(before, j) - RP_QUAD(x, j), change = move * rate;              \
        *(rp_quad *)(g + (j)) += change;                                                      \
        *(rp_quad *)(lag + (j)) += age * change;                                              \
        sum += move * move;                                                                   \
    }

RP_WIDE __attribute__((unused))
static double rp_record(double *g, double *lag, const double *before, const double *x, double rate, double age,
                        ptrdiff_t n) {
    rp_quad a = {0, 0, 0, 0}, b = a, c = a, d = a;
    double tail = 0;
    ptrdiff_t j = 0;
    for (; j + 16 <= n; j += 16) {
        RP_RECORD(a, j) RP_RECORD(b, j + 4) RP_RECORD(c, j + 8) RP_RECORD(d, j + 12)
    }
    for (; j + 4 <= n; j += 4) RP_RECORD(a, j)
    for (; j < n; j++) {
        double move = before[j] - x[j], change = move * rate;
        g[j] += change;
        lag[j] += age * change;
        tail += move * move;
    }
    a = (a + b) + (c + d);
    return (a[0] + a[1]) + (a[2] + a[3]) + tail;
}

RP_WIDE __attribute__((unused))
static void rp_add_scaled(double *restrict y, double scale, const double *restrict x, ptrdiff_t n) {
    for (ptrdiff_t j = 0; j < n; j++) y[j] += scale * x[j];
}

RP_WIDE __attribute__((unused))
static void rp_add_sizes(double *restrict y, double scale, const double *restrict x, ptrdiff_t n) {
    for (ptrdiff_t j = 0; j < n; j++) y[j] += __builtin_fabs(scale * x[j]);
}

/* Ask for the first few cache lines of an array that will be read soon. */
static inline void rp_prefetch(const void *start, ptrdiff_t bytes) {
    for (ptrdiff_t offset = -(ptrdiff_t)((size_t)start % 64); offset < bytes && offset < 1024; offset += 64)
        __builtin_prefetch((const char *)start + offset);
}

#endif
