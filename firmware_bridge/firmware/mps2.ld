/* MPS2 with AN386. For another part, change the two regions. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}
STACK_BYTES = 8K;
ENTRY(board_reset)

SECTIONS
{
    .text : { flash_start = .; KEEP(*(.vectors)) *(.text*) *(.rodata*) . = ALIGN(8); } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) . = ALIGN(8); } > FLASH

    /* The stack comes first, so that it overflows out of RAM and not into the graph's state. */
    .stack (NOLOAD) : { stack_limit = .; . += STACK_BYTES; stack_top = .; } > RAM
    .data : ALIGN(8) { data_start = .; *(.data*) . = ALIGN(8); data_end = .; } > RAM AT > FLASH
    .bss (NOLOAD) : { bss_start = .; *(.bss*) *(COMMON) . = ALIGN(8); bss_end = .; } > RAM

    data_image = LOADADDR(.data);
    flash_end = data_image + SIZEOF(.data);
}
