/* Decodes stdin, and writes each message again, as far as the readers understand its fields.
 * The number of bad frames goes to stderr. Usage: echo BUFFER_BYTES */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "frames.h"

static void put(void *file, uint8_t byte) { fputc(byte, file); }

static void discard(void *context, uint8_t byte) { (void)context, (void)byte; }

static bool copy_field(frame_message *message, frame_writer *writer) {
    static char text[FRAME_LONGEST];
    const uint8_t *data;
    const char *utf8;
    uint64_t wide;
    uint32_t narrow;
    size_t size;
    float real;
    if (frame_read_uint(message, &narrow)) frame_put_uint(writer, narrow);
    else if (frame_read_uint64(message, &wide)) frame_put_uint64(writer, wide);
    else if (frame_read_float(message, &real)) frame_put_float(writer, real);
    else if (frame_read_bin(message, &data, &size)) frame_put_bin(writer, data, size);
    else if (frame_read_str(message, &utf8, &size)) {
        memcpy(text, utf8, size);
        text[size] = 0;
        frame_put_str(writer, text);
    } else return false;
    return true;
}

static void echo(frame_message message) {
    /* An allocation of just this size, so that the sanitizer sees a read of even the CRC. */
    size_t size = (size_t)(message.end - message.next);
    uint8_t *exact = memcpy(malloc(size), message.next, size), fields = 0;
    message.next = exact;
    message.end = exact + size;
    frame_message trial = message;
    frame_writer writer;
    frame_writer_init(&writer, discard, NULL);
    while (copy_field(&trial, &writer)) fields++;
    frame_writer_init(&writer, put, stdout);
    writer.sequence = message.sequence;
    frame_begin(&writer, (uint8_t)message.type, fields);
    while (copy_field(&message, &writer)) {}
    frame_end(&writer);
    free(exact);
}

int main(int count, char **arguments) {
    size_t capacity = (size_t)atol(arguments[count - 1]);
    frame_decoder decoder;
    frame_message message;
    frame_decoder_init(&decoder, malloc(capacity), capacity);
    for (int byte; (byte = getchar()) != EOF;)
        if (frame_decode(&decoder, (uint8_t)byte, &message)) echo(message);
    fprintf(stderr, "%lu", (unsigned long)decoder.bad_frames);
    free(decoder.buffer);
    return 0;
}
