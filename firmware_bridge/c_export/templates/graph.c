/* A Spikeline graph, written by `runtime export` from the kernels that the host runs. */
#include <float.h>

/* It gives the host's bits only if every operation is rounded by itself, to its own type. */
#if FLT_EVAL_METHOD == 1 || FLT_EVAL_METHOD == 2
#error "build without excess precision (on x87: -mfpmath=sse)"
#elif defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-fast-math", "fp-contract=off")
/* These two cost a small core registers, and calls of a slow memmove. */
#pragma GCC optimize("no-tree-pre", "no-tree-loop-distribute-patterns")
#elif defined(__FAST_MATH__)
#error "build this file without -ffast-math and -Ofast"
#elif defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

#if GRAPH_INTEGER
/* A Cortex-M0+ cannot compute in its upper registers, and GCC wastes more on moves than they save. */
#if defined(__thumb__) && !defined(__thumb2__) && !defined(__clang__) && !defined(__OPTIMIZE_SIZE__) && __GNUC__ >= 12
#define LEAVE_ALONE(name) __extension__ register int graph_unused_##name __asm__(#name)
LEAVE_ALONE(r8);
LEAVE_ALONE(r9);
LEAVE_ALONE(r10);
LEAVE_ALONE(r11);
#endif /* __thumb__ */

#endif
#include <math.h>
#include <string.h>

#include "graph.h"

/* A kernel is one function with its helpers inside it, so that its loops get all the registers. */
#ifdef __GNUC__
#define HELPER static inline __attribute__((unused))
#define RARE static __attribute__((noinline, cold))
#define ENTRY __attribute__((noinline))
#else
#define ENTRY
#define HELPER static inline
#define RARE static
#endif
#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__)
#define KERNEL static __attribute__((noinline, flatten))
#define NODES static inline __attribute__((flatten))
#else
#define KERNEL static
#define NODES static
#endif
#define SELDOM KERNEL
#if __GNUC__ >= 8 && !defined(__OPTIMIZE_SIZE__)
#define UNROLLED _Pragma("GCC unroll 4")
#else
#define UNROLLED
#endif

/* For a profiler, which is told when each step of the graph ends. */
#ifdef GRAPH_MARK
void GRAPH_MARK(int step);
#define MARK(step) GRAPH_MARK(step)
#else
#define MARK(step)
#endif

/* Frames, at an offset into the pool. */
#define POOLED(self, offset, width) (($value (*)[width])((self)->frame_pool + (offset)))

/* Repeats a table over an array. */
#define FILL(array, table) \
    for (size_t at = 0; at < sizeof array; at += sizeof table) memcpy((char *)array + at, table, sizeof table)

#define EXTREMES(name, type) \
    HELPER type min_##name(type a, type b) { return b < a ? b : a; } \
    HELPER type max_##name(type a, type b) { return b > a ? b : a; }

/* As in Python, a quotient is rounded down. A division by 0 gives 0, as does one that overflows. */
#define SIGNED(name, type, overflows) \
    HELPER type abs_##name(type a) { return a < 0 ? -a : a; } \
    HELPER u##type magnitude_##name(type a) { return a < 0 ? 0 - (u##type)a : (u##type)a; } \
    HELPER type remainder_##name(type a, type b) \
    { \
        const type rest = b == 0 || b == -1 ? 0 : a % b; \
        return rest != 0 && (rest ^ b) < 0 ? rest + b : rest; \
    } \
    HELPER type quotient_##name(type a, type b) \
    { \
        return b == 0 || (overflows) ? 0 : a / b - ((a ^ b) < 0 && a % b != 0); \
    }

SIGNED(int32, int32_t, 0)
SIGNED(int64, int64_t, a == INT64_MIN && b == -1)
EXTREMES(int32, int32_t)
EXTREMES(uint32, uint32_t)
EXTREMES(int64, int64_t)
EXTREMES(float, float)
EXTREMES(double, double)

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

/* The library's own conversion to 64 bits is slow, and brings doubles with it. */
HELPER int64_t whole_part(float value)
{
    const int32_t bits = float_bits(value), power = (bits >> 23 & 255) - 127;
    if (power < 31) return (int32_t)value;
    if (power > 62) return INT64_MIN;
    return (bits < 0 ? -1 : 1) * ((int64_t)((bits & 0x7FFFFF) | 0x800000) << (power - 23));
}

$tables

#ifdef __AVR__ /* where a text takes RAM */
#define SCALE(text) ""
#else
#define SCALE(text) text
#endif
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

/* Each kernel runs a block of up to GRAPH_BLOCK ticks, or none at the end of a stream. */

$functions

typedef graph_record record_type;

/* In order of time, so that the length of the blocks does not show. */
SELDOM void emit_outputs(const graph_state *self, int32_t ticks, graph_emit emit, void *context)
{
    int32_t next[GRAPH_OUTPUTS] = {0};
    for (int32_t k = GRAPH_OUTPUTS > 1 ? 0 : ticks; k <= ticks; k++) {
$emits
    }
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

/* A block of no ticks ends the stream. Only graph_finish has these rows to ask for one with. */
#define LAST_ROW(self) $last

ENTRY void graph_$process(graph_state *self, const $value *rows, size_t count, graph_emit emit, void *context)
{
    if (count == 0 && rows != LAST_ROW(self)) return;
#if GRAPH_INTEGER
    for (size_t c = 0; count > 0 && c < GRAPH_CHANNELS; c++) {
        $last_count[c] = rows[(count - 1) * GRAPH_CHANNELS + c];
    }
#endif
    do {
        int32_t ticks = count < GRAPH_BLOCK ? (int32_t)count : GRAPH_BLOCK;
        $rows = (const $value (*)[GRAPH_CHANNELS])rows;
        while (!run_nodes(self, ticks)) ticks -= ticks >> 1; /* the spikes might not fit */
        if ($has_results) emit_outputs(self, ticks, emit, context);
        MARK($steps);
        self->tick_now += (uint32_t)ticks;
        rows += ticks * GRAPH_CHANNELS;
        count -= (size_t)ticks;
    } while (count > 0);
}

#if GRAPH_INTEGER
void graph_process(graph_state *self, const float *rows, size_t count, graph_emit emit, void *context)
{
    int16_t rounded[GRAPH_BLOCK * GRAPH_CHANNELS];
    for (size_t ticks; count > 0; rows += ticks * GRAPH_CHANNELS, count -= ticks) {
        ticks = count < GRAPH_BLOCK ? count : GRAPH_BLOCK;
        self->floats = (const float (*)[GRAPH_CHANNELS])rows;
        self->rounded = (int16_t (*)[GRAPH_CHANNELS])rounded;
        round_floats(self, (int32_t)ticks);
        graph_process_int16(self, rounded, ticks, emit, context);
    }
}

#endif
void graph_finish(graph_state *self, graph_emit emit, void *context)
{
    graph_$process(self, LAST_ROW(self), 0, emit, context);
}

void graph_skip(graph_state *self, int64_t ticks, int hold, graph_emit emit, void *context)
{
    if (hold) {
        for (int64_t k = 0; k < ticks; k++) graph_$process(self, LAST_ROW(self), 1, emit, context);
    } else {
        graph_finish(self, emit, context);
        restart(self);
        self->tick_now += ticks;
    }
}

#if GRAPH_DETECTOR
#define SET(array, value) for (size_t n = 0; n < sizeof array / sizeof *array; n++) array[n] = value
#define EACH_LEARNED(DO) $learned
#define STORE(array) memcpy(bytes + at, array, sizeof array), at += sizeof array;
#define RESTORE(array) memcpy(array, bytes + at, sizeof array), at += sizeof array;

void graph_learn(graph_state *self, int on)
{
$learning_off
    if (!on) return;
$learning_on
}

int graph_has_learned(const graph_state *self)
{
    return $has_learned;
}

/* FNV-1a of all but the last four bytes, from a start that stands for this graph. */
static uint32_t checksum_of(const uint8_t *bytes)
{
    uint32_t sum = UINT32_C($normal_id);
    for (size_t at = 0; at < GRAPH_NORMAL_BYTES - 4; at++) sum = (sum ^ bytes[at]) * UINT32_C(16777619);
    return sum;
}

void graph_store(const graph_state *self, uint8_t bytes[GRAPH_NORMAL_BYTES])
{
    size_t at = 0;
    EACH_LEARNED(STORE)
    const uint32_t sum = checksum_of(bytes);
    memcpy(bytes + at, &sum, sizeof sum);
}

int graph_restore(graph_state *self, const uint8_t bytes[GRAPH_NORMAL_BYTES])
{
    size_t at = 0;
    const uint32_t sum = checksum_of(bytes);
    if (memcmp(bytes + GRAPH_NORMAL_BYTES - 4, &sum, sizeof sum)) return 0;
    EACH_LEARNED(RESTORE)
    return 1;
}

#endif
/* Floats in their order, for a core on which comparing them is slow. */
static int32_t rank_of(float value)
{
    const int32_t bits = float_bits(value);
    return bits < 0 ? -(bits & INT32_MAX) : bits;
}

int32_t graph_best(const graph_record *record)
{
    int32_t best = 0;
    if (record->reason || !graph_outputs[record->output].labels) return -1;
    for (int32_t n = 1; n < record->width; n++) {
        if (rank_of(record->values[n]) > rank_of(record->values[best])) best = n;
    }
    return best;
}

int graph_is_change(graph_changes *changes, const graph_record *record)
{
    const int32_t n = record->output, answer = graph_best(record) + 2;
    if (!graph_outputs[n].labels || !graph_outputs[n].regular) return 1;
    if (answer != changes->present[n]) {
        changes->present[n] = answer;
        changes->since[n] = record->tick;
    }
    if (answer == changes->passed[n] || record->tick - changes->since[n] < GRAPH_HOLD) return 0;
    changes->passed[n] = answer;
    return 1;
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
