/* The front end's sensor. For a real one, replace this function with one that waits for the
 * ADC's next conversion. QEMU's board has no ADC, so here raw float32 comes from the UART. */
#ifndef SENSOR_H
#define SENSOR_H

#include "board.h"
#include "frames.h"

/* Waits for the next tick, and gives one sample for each channel. */
static inline void sensor_read(float *row, int channels) {
    for (int channel = 0; channel < channels; channel++) {
        uint8_t bytes[4];
        for (int i = 0; i < 4; i++) bytes[i] = board_read();
        row[channel] = frame_f32_at(bytes);
    }
}

#endif
