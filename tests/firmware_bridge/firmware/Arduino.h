// A stand-in for the Arduino API on a simulated clock, which wraps soon after the start.
// The pin reads the milliseconds since the start. Usage: sketch STALL_AT_US STALL_US END_US
#pragma once
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

const uint8_t A0 = 14;
static uint32_t elapsed, stallAt, stall;

inline uint32_t micros() { return (elapsed += 4) - 300000u; }

inline int analogRead(uint8_t) {
  int milliseconds = elapsed / 1000;
  elapsed += 112;
  return milliseconds;
}

static struct {
  void begin(uint32_t) {}
  void write(uint8_t value) {
    putchar(value);
    if (elapsed >= stallAt) elapsed += stall, stall = 0;
  }
} Serial;

void setup();
void loop();

int main(int, char **arguments) {
  stallAt = atol(arguments[1]);
  stall = atol(arguments[2]);
  uint32_t end = atol(arguments[3]);
  for (setup(); elapsed < end;) loop();
}
