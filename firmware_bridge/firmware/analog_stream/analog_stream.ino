// Streams an analog pin to `runtime run --input serial:PORT`, in Spikeline's frames.
// Copy frames.h and frames.c into this folder first. It has never run on a real board.
#include <Arduino.h>

#include "frames.h"

const uint8_t SENSOR_PIN = A0;
const uint32_t RATE_HZ = 500;
const uint32_t BAUD_RATE = 115200;
const uint8_t FRAME_SAMPLES = 16;  // such a frame fits an Uno's transmit buffer of 64 bytes

frame_writer writer;
uint16_t samples[FRAME_SAMPLES];
uint8_t held;  // the samples of the ticks just before `tick`
uint32_t tick;
uint32_t tickBegins;  // by micros(), which wraps: only differences are compared
uint32_t tickFraction;  // in 1 / RATE_HZ of a microsecond, so that no rate drifts
uint32_t lastHello;

void putByte(void *, uint8_t value) { Serial.write(value); }

void sendHello() {
  frame_begin(&writer, FRAME_HELLO, 2);
  frame_put_uint(&writer, RATE_HZ);
  frame_put_uint(&writer, 1);
  frame_end(&writer);
  lastHello = tick;
}

void sendSamples() {
  if (held == 0) return;
  frame_begin(&writer, FRAME_INT16, 3);
  frame_put_uint(&writer, tick - held);
  frame_put_uint(&writer, 1);
  frame_begin_bin(&writer, 2 * held);
  for (uint8_t i = 0; i < held; i++) frame_add_u16(&writer, samples[i]);
  frame_end(&writer);
  held = 0;
}

void nextTick() {
  tick++;
  tickBegins += 1000000UL / RATE_HZ;
  tickFraction += 1000000UL % RATE_HZ;
  if (tickFraction >= RATE_HZ) {
    tickFraction -= RATE_HZ;
    tickBegins++;
  }
}

void setup() {
  Serial.begin(BAUD_RATE);
  frame_writer_init(&writer, putByte, NULL);
  sendHello();
  tickBegins = micros();
}

void loop() {
  int32_t late = (int32_t)(micros() - tickBegins);
  if (late < 0) return;
  if (late >= (int32_t)(1000000UL / RATE_HZ)) {
    // This tick is over. Leaving it out shows the host a gap, and keeps later times true.
    sendSamples();
    nextTick();
    return;
  }
  samples[held++] = analogRead(SENSOR_PIN);
  nextTick();
  if (held == FRAME_SAMPLES) sendSamples();
  // For a host that joins later; between two frames, when the transmit buffer has room.
  if (held == FRAME_SAMPLES / 2 && tick - lastHello >= RATE_HZ) sendHello();
}
