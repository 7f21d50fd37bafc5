/* The workloads as one would write them plainly: the yardstick for our kernels. */
#include "plain_loops.h"

#include <math.h>
#include <string.h>

int lif(lif_network *n, const float *samples, int count)
{
    const int size = n->size;
    float *restrict v = n->v, *restrict i = n->i;
    const float *restrict leak = n->leak, *restrict gain = n->gain, *restrict decay = n->decay;
    int spikes = 0;
    for (int k = 0; k < count; k++) {
        while (samples[k] - n->reference >= n->delta) {
            n->reference += n->delta;
            for (int j = 0; j < size; j++) i[j] += n->weights[j];
        }
        while (n->reference - samples[k] >= n->delta) {
            n->reference -= n->delta;
            for (int j = 0; j < size; j++) i[j] += n->weights[size + j];
        }
        for (int j = 0; j < size; j++) {
            v[j] += i[j] * gain[j] - v[j] * leak[j];
            i[j] -= i[j] * decay[j];
        }
        for (int j = 0; j < size; j++) {
            if (v[j] >= n->threshold[j]) {
                v[j] = 0.0f;
                n->ticks[spikes] = k;
                n->units[spikes++] = j;
            }
        }
    }
    return spikes;
}

/* It is handed the encoder's spikes, so it has no use for the samples. */
int reservoir(reservoir_network *n, const float *samples, int count)
{
    const int size = n->size;
    float *restrict v = n->v, *restrict g_exc = n->g_exc, *restrict g_inh = n->g_inh;
    const float *restrict step = n->step, *restrict bias = n->bias;
    const float keep_exc = n->keep_exc, keep_inh = n->keep_inh;
    int spikes = 0;
    (void)samples;
    for (int k = 0; k < count; k++, n->now++) {
        for (; n->read < n->input_spikes && n->input_ticks[n->read] == n->now; n->read++) {
            const int *to = n->input_targets + n->input_units[n->read] * n->input_fan_out;
            for (int s = 0; s < n->input_fan_out; s++) g_exc[to[s]] += n->input_gain[to[s]];
        }
        for (int j = 0; j < size; j++) {
            const float g = g_exc[j] + bias[j], pull = 5 * g - 15.0f / 13 * g_inh[j];
            v[j] = (v[j] + step[j] * pull) / (1 + step[j] * (1 + g + g_inh[j]));
            g_exc[j] *= keep_exc;
            g_inh[j] *= keep_inh;
        }
        for (int j = 0; j < size; j++) {
            if (v[j] >= 1) {
                float *g = j < n->excitatory ? g_exc : g_inh;
                const float weight = j < n->excitatory ? n->excitation : n->inhibition;
                for (int s = 0; s < n->fan_out; s++) g[n->targets[j * n->fan_out + s]] += weight;
                v[j] = 0;
                n->ticks[spikes] = k;
                n->units[spikes++] = j;
            }
        }
    }
    return spikes;
}

/* A macro, because two structures have these fields. The arrays never overlap. */
#define ADVANCE_LOOPS(n)                                                                \
    _Pragma("GCC ivdep") for (int j = 0; j < n->size; j++) {                            \
        n->i[j] += n->feedback * n->fired[j] - n->i[j] * n->cco_leak[j];                \
        const float v = n->cco[j] + (n->bias[j] + n->i[j] - n->cco[j]) * n->cco_leak[j]; \
        const float kick = n->trigger * n->fac[j], restart = (v - 1) * n->carry;        \
        const float u = n->tde[j] - n->tde[j] * n->tde_leak[j] + (v >= 1 ? kick : 0);   \
        n->fac[j] -= n->fac[j] * n->fac_leak[j];                                        \
        n->cco[j] = v >= 1 ? restart : v;                                               \
        n->tde[j] = u >= 1 ? 0 : u;                                                     \
        n->fired[j] = u >= 1;                                                           \
    }

int spll(spll_network *n, const float *samples, int count)
{
    const int size = n->size;
    int spikes = 0;
    for (int k = 0; k < count; k++) {
        if (samples[k] < -n->hysteresis) n->armed = 1;
        if (n->armed && samples[k] >= n->hysteresis) {
            n->armed = 0;
            for (int j = 0; j < size; j++) n->fac[j] += 1;
        }
        ADVANCE_LOOPS(n)
        for (int j = 0; j < size; j++) {
            if (n->fired[j] != 0) {
                n->ticks[spikes] = k;
                n->units[spikes++] = j;
            }
        }
    }
    return spikes;
}

static void filter(texture_network *n, float *restrict x)
{
    const int size = n->size;
    for (int s = 0; s < n->order; s++) {
        const float *a1 = n->sections + 4 * s * size, *a2 = a1 + size, *a3 = a2 + size;
        float *restrict band = n->band + s * size, *restrict low = n->low + s * size;
#pragma GCC ivdep
        for (int j = 0; j < size; j++) {
            const float high = x[j] - low[j], middle = a1[j] * band[j] + a2[j] * high;
            low[j] += 2 * (a2[j] * band[j] + a3[j] * high);
            band[j] = 2 * middle - band[j];
            x[j] = middle * a3[size + j];
        }
    }
}

static void decide(texture_network *n)
{
    const int units = 2 * n->size, counted = 3 * n->size, width = counted + n->mixed;
    float x[width], score[n->classes], *mixed = x + units, best = -INFINITY, total = 0;
    memcpy(mixed, n->mix_bias, n->mixed * sizeof(float));
    for (int u = 0; u < counted; u++) {
        float sum = 0;
        for (int h = 0; h < n->hops; h++) sum += n->counts[h * counted + u];
        if (u >= units) {
            x[n->mixed + u] = sum;
            continue;
        }
        const float z = x[u] = (logf(1 + sum) - n->mean[u]) * n->inverse_deviation[u];
        for (int j = 0; j < n->mixed; j++) mixed[j] += z * n->mix[u * n->mixed + j];
    }
    for (int j = 0; j < n->mixed; j++) mixed[j] = mixed[j] > 0 ? mixed[j] : 0;
    memcpy(score, n->class_bias, sizeof score);
    for (int u = 0; u < width; u++)
        for (int c = 0; c < n->classes; c++)
            score[c] += (x[u] - n->centre[u]) * n->weights[u * n->classes + c];
    for (int c = 0; c < n->classes; c++) best = fmaxf(best, score[c]);
    n->frames = n->keep * n->frames + 1;
    for (int c = 0; c < n->classes; c++) {
        n->evidence[c] = n->keep * n->evidence[c] + fmaxf(score[c] - best, -12);
        total += n->answer[c] = expf(n->evidence[c] / (1 + n->overlap * (n->frames - 1)));
    }
    for (int c = 0; c < n->classes; c++) n->answer[c] /= total;
}

/* Spikes are counted where they arise, and never listed: one row of `counts` for each hop. */
int texture(texture_network *n, const float *samples, int count)
{
    const int size = n->size;
    float x[size];
    int spikes = 0;
    if (n->now == 0) n->origin = samples[0];
    for (int k = 0; k < count; k++) {
        float *counts = n->counts + n->now / n->hop % n->hops * 3 * size;
        if (n->now % n->hop == 0) memset(counts, 0, 3 * size * sizeof(float));
        for (int j = 0; j < size; j++) x[j] = samples[k] - n->origin;
        filter(n, x);
#pragma GCC ivdep
        for (int j = 0; j < size; j++) {
            const int most = n->max_spikes, wanted = x[j] / n->delta[j] - n->level[j];
            const int steps = wanted > most ? most : wanted < -most ? -most : wanted;
            const int up = steps > 0 ? steps : 0, down = up - steps;
            const float armed = n->armed[j], cycle = x[j] >= n->hysteresis[j] ? armed : 0;
            n->level[j] += steps;
            counts[2 * j] += up;
            counts[2 * j + 1] += down;
            spikes += up + down;
            n->armed[j] = x[j] < -n->hysteresis[j] ? 1 : armed - cycle;
            n->fac[j] += cycle;
        }
        ADVANCE_LOOPS(n)
        for (int j = 0; j < size; j++) {
            counts[2 * size + j] += n->fired[j];
            spikes += (int)n->fired[j];
        }
        if (++n->now % n->hop == 0 && n->now >= n->hop * n->hops) decide(n);
    }
    return spikes;
}

/* Independent multiplies and adds in the widest registers: no memory, and nothing to fuse. */
#if defined(__AVX512F__)
enum { BYTES = 64, CHAINS = 12 };
#elif defined(__AVX__)
enum { BYTES = 32, CHAINS = 7 };
#else
enum { BYTES = 16, CHAINS = 7 };
#endif
typedef float vector __attribute__((vector_size(BYTES)));

double arithmetic(int rounds, float *sink)
{
    const vector operand = (vector){0} + sink[0];
    vector products[CHAINS], sums[CHAINS], total = {0};
    for (int c = 0; c < CHAINS; c++) products[c] = sums[c] = operand + (float)c;
    for (int r = 0; r < rounds; r++) {
#pragma GCC unroll 12
        for (int c = 0; c < CHAINS; c++) {
            products[c] *= operand;
            sums[c] += operand;
        }
    }
    for (int c = 0; c < CHAINS; c++) total += products[c] + sums[c];
    memcpy(sink + 1, &total, sizeof total);
    return 2.0 * rounds * CHAINS * (BYTES / sizeof(float));
}
