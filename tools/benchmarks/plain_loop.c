/* ADM into a LIF population, as one would write it plainly: the yardstick for our kernels. */
#include <stdint.h>

typedef struct {
    int32_t size;
    float delta, reference;
    float *weights, *leak, *gain, *decay, *threshold, *v, *i;
    int32_t *ticks, *units;
} network;

int32_t process(network *n, const float *samples, int32_t count)
{
    const int32_t size = n->size;
    float *restrict v = n->v, *restrict i = n->i;
    const float *restrict leak = n->leak, *restrict gain = n->gain, *restrict decay = n->decay;
    int32_t spikes = 0;
    for (int32_t k = 0; k < count; k++) {
        while (samples[k] - n->reference >= n->delta) {
            n->reference += n->delta;
            for (int32_t j = 0; j < size; j++) i[j] += n->weights[j];
        }
        while (n->reference - samples[k] >= n->delta) {
            n->reference -= n->delta;
            for (int32_t j = 0; j < size; j++) i[j] += n->weights[size + j];
        }
        for (int32_t j = 0; j < size; j++) {
            v[j] += i[j] * gain[j] - v[j] * leak[j];
            i[j] -= i[j] * decay[j];
        }
        for (int32_t j = 0; j < size; j++) {
            if (v[j] >= n->threshold[j]) {
                v[j] = 0.0f;
                n->ticks[spikes] = k;
                n->units[spikes++] = j;
            }
        }
    }
    return spikes;
}
