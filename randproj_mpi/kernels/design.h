/* The inner loops of design.pyx: fetching rows that lie apart, and sums over a few rows that are in the cache. */
#ifndef RANDPROJ_DESIGN_H
#define RANDPROJ_DESIGN_H

#include "vectors.h"

/* A tile of sums stays in eight vector registers. */
#define RP_TILE_ROWS 4
#define RP_TILE_COLUMNS 8

/* As rp_prefetch, but into the second cache, which can wait for more lines at once than the first. */
static inline void rp_fetch(const void *start, ptrdiff_t bytes) {
    for (ptrdiff_t offset = -(ptrdiff_t)((size_t)start % 64); offset < bytes && offset < 2048; offset += 64)
        __builtin_prefetch((const char *)start + offset, 0, 2);
    __asm__ volatile(""); /* or GCC finds that the function has no effect, and drops the calls to it */
}

/* Add the rows of A, `stride` numbers apart, times `slopes` to g, and their squares times `curvatures` to h. */
RP_WIDE __attribute__((unused))
static void rp_add_rows(double *restrict g, double *restrict h, const double *A, ptrdiff_t rows, ptrdiff_t width,
                        ptrdiff_t stride, const double *slopes, const double *curvatures) {
    ptrdiff_t j = 0;
    for (; j + 4 <= width; j += 4) {
        rp_quad first = {0}, second = {0};
        for (ptrdiff_t row = 0; row < rows; row++) {
            rp_quad a = RP_QUAD(A + row * stride, j);
            first += slopes[row] * a;
            second += curvatures[row] * a * a;
        }
        *(rp_quad *)(g + j) += first;
        *(rp_quad *)(h + j) += second;
    }
    for (; j < width; j++) {
        double first = 0, second = 0;
        for (ptrdiff_t row = 0; row < rows; row++) {
            double a = A[row * stride + j];
            first += slopes[row] * a;
            second += curvatures[row] * a * a;
        }
        g[j] += first;
        h[j] += second;
    }
}

/* Add the lower triangle of A^T A to H, and some entries above it. Both have `width` columns, a multiple of a tile's.
   Meanwhile fetch as many rows as A has, which begin at `next` and lie `stride` bytes apart. */
RP_WIDE __attribute__((unused))
static void rp_add_gram(double *restrict H, const double *restrict A, ptrdiff_t rows, ptrdiff_t width,
                        const char *next, ptrdiff_t stride) {
    ptrdiff_t fetched = 0;
    for (ptrdiff_t i = 0; i < width; i += RP_TILE_ROWS)
        for (ptrdiff_t j = 0; j <= i; j += RP_TILE_COLUMNS) {
            rp_quad left[RP_TILE_ROWS] = {{0}}, right[RP_TILE_ROWS] = {{0}};
            if (fetched < rows) rp_fetch(next + stride * fetched++, width * sizeof(double));
            for (const double *row = A; row < A + rows * width; row += width)
                for (int k = 0; k < RP_TILE_ROWS; k++) {
                    left[k] += row[i + k] * RP_QUAD(row, j);
                    right[k] += row[i + k] * RP_QUAD(row, j + 4);
                }
            for (int k = 0; k < RP_TILE_ROWS; k++) {
                *(rp_quad *)(H + (i + k) * width + j) += left[k];
                *(rp_quad *)(H + (i + k) * width + j + 4) += right[k];
            }
        }
}

#endif
