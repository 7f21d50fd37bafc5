/* The whole hardware layer. A port to another part replaces board_mps2.c and mps2.ld.
 * Start-up code sets the FPU, the UART and the clock up, and then calls main(). */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

uint8_t board_read(void); /* sleeps until a byte comes */
void board_write(const uint8_t *bytes, size_t count);

/* The core's cycle counter (DWT) where there is one; else SysTick, as under emulation. */
int board_has_cycle_counter(void);
uint32_t board_clock(void);
uint32_t board_clock_since(uint32_t then); /* SysTick wraps after 2^24 counts */

/* Runs BOARD_LOOP_INSTRUCTIONS instructions, and returns the clock's counts for them. */
#define BOARD_LOOP_INSTRUCTIONS 400000u
uint32_t board_time_loop(void);

uint32_t board_flash_bytes(void);  /* code, constants and initial values */
uint32_t board_static_bytes(void); /* RAM without the stack */
uint32_t board_stack_bytes(void);  /* the deepest so far, by the paint that is gone */

#endif
