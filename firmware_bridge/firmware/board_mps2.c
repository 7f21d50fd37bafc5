/* Arm's MPS2 board with the AN386 image (Cortex-M4F). It has run only under QEMU. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CONTROL REGISTER(0x40004008u)
#define UART_CLEAR REGISTER(0x4000400Cu)
#define UART_DIVIDER REGISTER(0x40004010u)
#define DWT_CONTROL REGISTER(0xE0001000u)
#define DWT_CYCLES REGISTER(0xE0001004u)
#define SYSTICK_CONTROL REGISTER(0xE000E010u)
#define SYSTICK_RELOAD REGISTER(0xE000E014u)
#define SYSTICK_VALUE REGISTER(0xE000E018u)
#define NVIC_ENABLE REGISTER(0xE000E100u)
#define NVIC_UNPEND REGISTER(0xE000E280u)
#define CPACR REGISTER(0xE000ED88u)
#define DEMCR REGISTER(0xE000EDFCu)

#define CORE_HZ 25000000u
#define BAUD 115200u
#define TX_FULL 1u
#define RX_FULL 2u
#define TX_ON 1u
#define RX_ON 2u
#define RX_INTERRUPT_ON 8u
#define RX_IRQ_BIT 1u
#define SYSTICK_MASK 0xFFFFFFu
#define PAINT 0xC5A3E17Bu

extern uint32_t flash_start[], flash_end[], data_image[], data_start[], data_end[];
extern uint32_t bss_start[], bss_end[], stack_limit[], stack_top[];
int main(void);
void board_reset(void);

static int has_cycle_counter;

static void halt(void)
{
    for (;;) __asm volatile("wfi");
}

/* Interrupts stay masked and only wake the core, so the table ends with the faults. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[6])(void);
} vectors = {stack_top, {board_reset, halt, halt, halt, halt, halt}};

static void prepare_memory(void)
{
    uint32_t *in_use;
    const uint32_t *from = data_image;
    for (uint32_t *to = data_start; to < data_end; to++) *to = *from++;
    for (uint32_t *to = bss_start; to < bss_end; to++) *to = 0;
    __asm volatile("mov %0, sp" : "=r"(in_use));
    for (volatile uint32_t *to = stack_limit; to < in_use; to++) *to = PAINT;
}

static void start_clock(void)
{
    SYSTICK_RELOAD = SYSTICK_MASK;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = 5; /* on, at the core's rate */
    DEMCR |= 1u << 24;
    DWT_CONTROL |= 1;
    uint32_t before = DWT_CYCLES;
    __asm volatile("nop\n nop\n nop\n nop");
    has_cycle_counter = DWT_CYCLES != before;
}

void board_reset(void)
{
    __asm volatile("cpsid i");
    CPACR |= 0xFu << 20;
    /* Round to nearest and keep subnormal numbers, as the host does. */
    __asm volatile("dsb\n isb\n vmsr fpscr, %0" : : "r"(0) : "memory");
    prepare_memory();
    start_clock();
    UART_DIVIDER = CORE_HZ / BAUD;
    UART_CONTROL = TX_ON | RX_ON | RX_INTERRUPT_ON;
    NVIC_ENABLE = RX_IRQ_BIT;
    (void)UART_DATA; /* QEMU offers waiting input only after a read */
    main();
    halt();
}

uint8_t board_read(void)
{
    while (!(UART_STATE & RX_FULL)) {
        UART_CLEAR = RX_FULL;
        NVIC_UNPEND = RX_IRQ_BIT;
        if (!(UART_STATE & RX_FULL)) __asm volatile("wfi");
    }
    return (uint8_t)UART_DATA;
}

void board_write(const uint8_t *bytes, size_t count)
{
    while (count--) {
        while (UART_STATE & TX_FULL) {}
        UART_DATA = *bytes++;
    }
}

int board_has_cycle_counter(void) { return has_cycle_counter; }

uint32_t board_clock(void) { return has_cycle_counter ? DWT_CYCLES : ~SYSTICK_VALUE; }

uint32_t board_clock_since(uint32_t then)
{
    return (board_clock() - then) & (has_cycle_counter ? UINT32_MAX : SYSTICK_MASK);
}

uint32_t board_time_loop(void)
{
    uint32_t turns = BOARD_LOOP_INSTRUCTIONS / 2, began = board_clock();
    __asm volatile("1: subs %0, #1\n bne 1b" : "+r"(turns) : : "cc");
    return board_clock_since(began);
}

uint32_t board_flash_bytes(void) { return (uintptr_t)flash_end - (uintptr_t)flash_start; }

uint32_t board_static_bytes(void) { return (uintptr_t)bss_end - (uintptr_t)data_start; }

uint32_t board_stack_bytes(void)
{
    const uint32_t *word = stack_limit;
    while (word < stack_top && *word == PAINT) word++;
    return (uintptr_t)stack_top - (uintptr_t)word;
}
