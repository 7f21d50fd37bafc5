/* A Spikeline graph, written by `runtime export` from the kernels that the host runs. */
#include "graph.h"

#include <float.h>
#include <math.h>
#include <string.h>

/* It gives the host's bits only if every operation is rounded by itself, to its own type. */
#if defined(__FAST_MATH__) || FLT_EVAL_METHOD == 1 || FLT_EVAL_METHOD == 2
#error "build without -ffast-math, and without excess precision (on x87: -mfpmath=sse)"
#elif defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__)
#pragma GCC optimize("fp-contract=off")
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

#ifdef __GNUC__
#define HELPER static inline __attribute__((unused))
#define SELDOM static __attribute__((noinline))
#define RARE static __attribute__((noinline, cold))
#else
#define HELPER static inline
#define SELDOM static
#define RARE static
#endif

/* One frame, at an offset into the pool. */
#define POOLED(self, offset, width) ((float (*)[width])((self)->frame_pool + (offset)))

#define EXTREMES(name, type) \
    HELPER type min_##name(type a, type b) { return b < a ? b : a; } \
    HELPER type max_##name(type a, type b) { return b > a ? b : a; }

EXTREMES(int32, int32_t)
EXTREMES(uint32, uint32_t)
EXTREMES(int64, int64_t)
EXTREMES(float, float)
EXTREMES(double, double)

/* Bit k says that values[first + k] >= limits[first + k]. */
HELPER uint32_t at_least(const float *values, const float *limits, int32_t first)
{
    uint32_t mask = 0;
    for (int32_t k = 0; k < 32; k++) mask |= (uint32_t)(values[first + k] >= limits[first + k]) << k;
    return mask;
}

HELPER int32_t lowest_bit(uint32_t mask)
{
#ifdef __GNUC__
    return __builtin_ctzl(mask);
#else
    int32_t bit = 0;
    while (!(mask >> bit & 1)) bit++;
    return bit;
#endif
}

HELPER int32_t float_bits(float value)
{
    int32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

HELPER float bits_float(int32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

$tables

const graph_channel graph_channels[GRAPH_CHANNELS] = {
$channels
};

$labels
const graph_output graph_outputs[GRAPH_OUTPUTS] = {
$outputs
};

const char *const graph_counter_names[GRAPH_COUNTERS] = {
$counter_names
};

/* Each kernel runs one tick, or none at the end of a stream. So a spike's tick is always 0. */

$functions

typedef graph_record record_type;

static void emit_outputs(const graph_state *self, int32_t ticks, graph_emit emit, void *context)
{
    (void)ticks;
$emits
}

static void restart(graph_state *self)
{
$restart
}

void graph_init(graph_state *self)
{
    memset(self, 0, sizeof *self);
    restart(self);
$forget
}

static void run_tick(graph_state *self, graph_emit emit, void *context)
{
$calls
    emit_outputs(self, 1, emit, context);
    self->tick_now++;
}

/* In most ticks most kernels have nothing to do, and calling them would cost more than that. */
#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__)
__attribute__((flatten))
#endif
void graph_process(graph_state *self, const float *rows, size_t ticks, graph_emit emit, void *context)
{
    for (size_t k = 0; k < ticks; k++) {
        memcpy(self->rows, rows + k * GRAPH_CHANNELS, sizeof self->rows);
        run_tick(self, emit, context);
    }
}

void graph_finish(graph_state *self, graph_emit emit, void *context)
{
$finishes
    emit_outputs(self, 0, emit, context);
}

void graph_skip(graph_state *self, int64_t ticks, int hold, graph_emit emit, void *context)
{
    if (hold) {
        for (int64_t k = 0; k < ticks; k++) graph_process(self, $last, 1, emit, context);
    } else {
        graph_finish(self, emit, context);
        restart(self);
        self->tick_now += ticks;
    }
}

int32_t graph_best(const graph_record *record)
{
    int32_t best = 0;
    if (record->reason || !graph_outputs[record->output].labels) return -1;
    for (int32_t n = 1; n < record->width; n++) {
        if (record->values[n] > record->values[best]) best = n;
    }
    return best;
}

const char *graph_label(const graph_record *record)
{
    const int32_t best = graph_best(record);
    if (best < 0) return record->reason ? "unknown" : NULL;
    return graph_outputs[record->output].labels[best];
}

const char *graph_reason(const graph_record *record)
{
    static const char *const names[] = {"", "flat", "out_of_range", "unfamiliar"};
    return names[record->reason];
}

int64_t graph_counter(const graph_state *self, int index)
{
    switch (index) {
$counters
    default: return 0;
    }
}
