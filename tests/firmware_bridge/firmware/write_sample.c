/* Writes the messages of tests/samples/serial_v1.bin, and then one of what they leave out. */
#include <stdio.h>

#include "frames.h"

static frame_writer writer;

static void put(void *file, uint8_t byte) { fputc(byte, file); }

static void begin(uint8_t type, uint8_t fields, uint32_t first, uint32_t second) {
    frame_begin(&writer, type, fields);
    frame_put_uint(&writer, first);
    frame_put_uint(&writer, second);
}

static void end_with_integers(uint16_t first, uint16_t second) {
    frame_begin_bin(&writer, 4);
    frame_add_u16(&writer, first);
    frame_add_u16(&writer, second);
    frame_end(&writer);
}

static void end_with_floats(float first, float second) {
    frame_begin_bin(&writer, 8);
    frame_add_f32(&writer, first);
    frame_add_f32(&writer, second);
    frame_end(&writer);
}

int main(void) {
    frame_writer_init(&writer, put, stdout);
    begin(FRAME_HELLO, 3, 1000, 2);
    frame_put_str(&writer, "demo");
    frame_end(&writer);
    begin(FRAME_FLOAT32, 3, 0, 2);
    end_with_floats(0.5f, -1.0f);
    begin(FRAME_INT16, 3, 1, 2);
    end_with_integers(512, (uint16_t)-3);
    begin(FRAME_EVENTS, 3, 2, 10);
    end_with_integers(4, 1);
    begin(FRAME_SPIKES, 3, 6, 0);
    end_with_integers(0, 1);
    begin(FRAME_VALUES, 5, 12, 1);
    frame_put_uint(&writer, 2);
    frame_put_uint(&writer, 0);
    end_with_floats(0.25f, 0.75f);

    const uint8_t unaligned[] = {0, 0xfd, 0xff, 0, 0, 0xc0, 0x3f};
    frame_begin(&writer, 9, 3);
    frame_put_double(&writer, 0.1);
    frame_put_double(&writer, frame_i16_at(unaligned + 1));
    frame_put_double(&writer, frame_f32_at(unaligned + 3));
    frame_end(&writer);
    return 0;
}
