/* An int may have 16 bits here, so whatever is shifted far is cast first. */
#include "frames.h"

#include <float.h>
#include <string.h>

#define HEADER_BYTES 3u
#define CRC_BYTES 4u
#define CRC_START UINT32_C(0xffffffff)
#define FULL_BLOCK 0xffu /* the COBS code of 254 bytes with no zero after them */

/* The msgpack tags. Each wider form of a type follows the narrower one. */
enum {
    FIXARRAY = 0x90, FIXSTR = 0xa0, BIN8 = 0xc4, BIN32 = 0xc6, FLOAT32 = 0xca, FLOAT64 = 0xcb,
    UINT8 = 0xcc, UINT64 = 0xcf, INT8 = 0xd0, INT64 = 0xd3, STR8 = 0xd9, STR32 = 0xdb,
    ARRAY16 = 0xdc, ARRAY32 = 0xdd
};

/* Four bits at a time: an AVR keeps constants in RAM, and a table for bytes would take half. */
static uint32_t crc_step(uint32_t crc, uint8_t byte) {
    static const uint32_t table[16] = {
        0x00000000, 0x1db71064, 0x3b6e20c8, 0x26d930ac, 0x76dc4190, 0x6b6b51f4,
        0x4db26158, 0x5005713c, 0xedb88320, 0xf00f9344, 0xd6d6a3e8, 0xcb61b38c,
        0x9b64c2b0, 0x86d3d2d4, 0xa00ae278, 0xbdbdf21c};
    crc ^= byte;
    crc = (crc >> 4) ^ table[crc & 15];
    return (crc >> 4) ^ table[crc & 15];
}

static uint32_t bits_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static float float_of(uint32_t bits) {
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Writing */

static void send_block(frame_writer *writer) {
    writer->put(writer->context, (uint8_t)(writer->held + 1));
    for (uint8_t i = 0; i < writer->held; i++) writer->put(writer->context, writer->block[i]);
    writer->after_full_block = writer->held == sizeof writer->block;
    writer->held = 0;
}

static void add(frame_writer *writer, uint8_t byte) {
    writer->crc = crc_step(writer->crc, byte);
    if (byte != 0) writer->block[writer->held++] = byte;
    if (byte == 0 || writer->held == sizeof writer->block) send_block(writer);
}

static void add_big_endian(frame_writer *writer, uint32_t value, uint8_t bytes) {
    while (bytes--) add(writer, (uint8_t)(value >> 8 * bytes));
}

static void add_u32(frame_writer *writer, uint32_t value) {
    frame_add_u16(writer, (uint16_t)value);
    frame_add_u16(writer, (uint16_t)(value >> 16));
}

static void add_narrowest(frame_writer *writer, uint8_t tag8, uint32_t value) {
    uint8_t form = value <= 0xff ? 0 : value <= 0xffff ? 1 : 2;
    add(writer, (uint8_t)(tag8 + form));
    add_big_endian(writer, value, (uint8_t)(1 << form));
}

static void add_wide(frame_writer *writer, uint8_t tag, uint64_t value) {
    add(writer, tag);
    add_big_endian(writer, (uint32_t)(value >> 32), 4);
    add_big_endian(writer, (uint32_t)value, 4);
}

void frame_writer_init(frame_writer *writer, frame_put_byte put, void *context) {
    memset(writer, 0, sizeof *writer);
    writer->put = put;
    writer->context = context;
}

void frame_begin(frame_writer *writer, uint8_t type, uint8_t fields) {
    writer->put(writer->context, 0);
    writer->crc = CRC_START;
    writer->held = 0;
    add(writer, FRAME_VERSION);
    frame_add_u16(writer, writer->sequence++);
    if (fields < 15) {
        add(writer, (uint8_t)(FIXARRAY + fields + 1));
    } else {
        add(writer, ARRAY16);
        add_big_endian(writer, fields + 1u, 2);
    }
    frame_put_uint(writer, type);
}

void frame_put_uint(frame_writer *writer, uint32_t value) {
    if (value < 0x80) add(writer, (uint8_t)value);
    else add_narrowest(writer, UINT8, value);
}

void frame_put_uint64(frame_writer *writer, uint64_t value) {
    if (value >> 32) add_wide(writer, UINT64, value);
    else frame_put_uint(writer, (uint32_t)value);
}

void frame_put_float(frame_writer *writer, float value) {
    add(writer, FLOAT32);
    add_big_endian(writer, bits_of(value), 4);
}

void frame_put_double(frame_writer *writer, double value) {
#if DBL_MANT_DIG == 53
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    add_wide(writer, FLOAT64, bits);
#else
    frame_put_float(writer, (float)value);
#endif
}

void frame_put_str(frame_writer *writer, const char *utf8) {
    size_t size = strlen(utf8);
    if (size < 32) add(writer, (uint8_t)(FIXSTR + size));
    else add_narrowest(writer, STR8, (uint32_t)size);
    frame_add_bytes(writer, utf8, size);
}

void frame_put_bin(frame_writer *writer, const void *data, size_t size) {
    frame_begin_bin(writer, size);
    frame_add_bytes(writer, data, size);
}

void frame_begin_bin(frame_writer *writer, size_t size) {
    add_narrowest(writer, BIN8, (uint32_t)size);
}

void frame_add_bytes(frame_writer *writer, const void *data, size_t size) {
    for (size_t i = 0; i < size; i++) add(writer, ((const uint8_t *)data)[i]);
}

void frame_add_u16(frame_writer *writer, uint16_t value) {
    add(writer, (uint8_t)value);
    add(writer, (uint8_t)(value >> 8));
}

void frame_add_f32(frame_writer *writer, float value) { add_u32(writer, bits_of(value)); }

void frame_end(frame_writer *writer) {
    add_u32(writer, ~writer->crc);
    if (writer->held > 0 || !writer->after_full_block) send_block(writer);
    writer->put(writer->context, 0);
}

/* Reading fields. Each reader works on a copy, which replaces the message only on success. */

uint16_t frame_u16_at(const uint8_t *data) { return (uint16_t)((uint16_t)data[1] << 8 | data[0]); }

static uint32_t u32_at(const uint8_t *data) {
    return (uint32_t)frame_u16_at(data + 2) << 16 | frame_u16_at(data);
}

int16_t frame_i16_at(const uint8_t *data) {
    return (int16_t)((int32_t)(frame_u16_at(data) ^ 0x8000u) - INT32_C(0x8000));
}

float frame_f32_at(const uint8_t *data) { return float_of(u32_at(data)); }

static bool take_tag(frame_message *rest, uint8_t *tag) {
    if (rest->fields == 0 || rest->next == rest->end) return false;
    rest->fields--;
    *tag = *rest->next++;
    return true;
}

/* A big-endian number of 1, 2, 4 or 8 bytes, for a form of 0 to 3. */
static bool take_number(frame_message *rest, int form, uint64_t *value) {
    int bytes = 1 << form;
    if (rest->end - rest->next < bytes) return false;
    for (*value = 0; bytes > 0; bytes--) *value = *value << 8 | *rest->next++;
    return true;
}

static bool take_bytes(frame_message *rest, uint64_t count, const uint8_t **data, size_t *size) {
    if (count > (size_t)(rest->end - rest->next)) return false;
    *data = rest->next;
    *size = (size_t)count;
    rest->next += *size;
    return true;
}

bool frame_read_uint64(frame_message *message, uint64_t *value) {
    frame_message rest = *message;
    uint8_t tag;
    if (!take_tag(&rest, &tag)) return false;
    uint64_t number = tag;
    if (tag >= 0x80) {
        const uint8_t *first = rest.next;
        if (tag < UINT8 || tag > INT64 || !take_number(&rest, tag & 3, &number)) return false;
        if (tag >= INT8 && *first >= 0x80) return false; /* negative */
    }
    *value = number;
    *message = rest;
    return true;
}

bool frame_read_uint(frame_message *message, uint32_t *value) {
    frame_message rest = *message;
    uint64_t number;
    if (!frame_read_uint64(&rest, &number) || number >> 32) return false;
    *value = (uint32_t)number;
    *message = rest;
    return true;
}

/* By its bits, since not every part has a 64-bit double. Too small for a normal float gives 0. */
static float narrowed(uint64_t bits) {
    uint32_t sign = (uint32_t)(bits >> 63) << 31, infinity = UINT32_C(0x7f800000);
    int exponent = (int)(bits >> 52 & 0x7ff) - 1023 + 127;
    uint64_t fraction = bits << 12 >> 12;
    if (exponent == 0x7ff - 1023 + 127 && fraction) return float_of(UINT32_C(0x7fc00000));
    if (exponent >= 0xff) return float_of(sign | infinity);
    if (exponent <= 0) return float_of(sign);
    fraction += UINT32_C(0x0fffffff) + (fraction >> 29 & 1); /* to the nearest, ties to even */
    return float_of(sign | (((uint32_t)exponent << 23) + (uint32_t)(fraction >> 29)));
}

bool frame_read_float(frame_message *message, float *value) {
    frame_message rest = *message;
    uint32_t whole;
    uint64_t bits;
    uint8_t tag;
    if (frame_read_uint(message, &whole)) {
        *value = (float)whole;
        return true;
    }
    if (!take_tag(&rest, &tag) || (tag != FLOAT32 && tag != FLOAT64)) return false;
    if (!take_number(&rest, tag - FLOAT32 + 2, &bits)) return false;
    *value = tag == FLOAT32 ? float_of((uint32_t)bits) : narrowed(bits);
    *message = rest;
    return true;
}

bool frame_read_str(frame_message *message, const char **utf8, size_t *size) {
    frame_message rest = *message;
    const uint8_t *data;
    uint8_t tag;
    if (!take_tag(&rest, &tag)) return false;
    uint64_t count = tag & 31;
    if ((tag & 0xe0) != FIXSTR) {
        if (tag < STR8 || tag > STR32 || !take_number(&rest, tag - STR8, &count)) return false;
    }
    if (!take_bytes(&rest, count, &data, size)) return false;
    *utf8 = (const char *)data;
    *message = rest;
    return true;
}

bool frame_read_bin(frame_message *message, const uint8_t **data, size_t *size) {
    frame_message rest = *message;
    uint64_t count;
    uint8_t tag;
    if (!take_tag(&rest, &tag) || tag < BIN8 || tag > BIN32) return false;
    if (!take_number(&rest, tag - BIN8, &count)) return false;
    if (!take_bytes(&rest, count, data, size)) return false;
    *message = rest;
    return true;
}

/* Decoding */

static bool open_array(frame_message *message) {
    uint8_t tag = *message->next++;
    uint64_t items = tag & 15;
    if ((tag & 0xf0) != FIXARRAY) {
        if (tag != ARRAY16 && tag != ARRAY32) return false;
        if (!take_number(message, tag - ARRAY16 + 1, &items)) return false;
    }
    if (items > FRAME_MOST_FIELDS + 1) return false;
    message->fields = (uint8_t)items;
    uint32_t type;
    if (!frame_read_uint(message, &type)) return false;
    message->type = type;
    return true;
}

static bool open_frame(const frame_decoder *decoder, frame_message *message) {
    const uint8_t *body = decoder->buffer;
    if (decoder->too_long || decoder->block_left > 0) return false;
    if (decoder->size <= HEADER_BYTES + CRC_BYTES || body[0] != FRAME_VERSION) return false;
    message->sequence = frame_u16_at(body + 1);
    message->next = body + HEADER_BYTES;
    message->end = body + decoder->size - CRC_BYTES;
    uint32_t crc = CRC_START;
    while (body < message->end) crc = crc_step(crc, *body++);
    return (uint32_t)~crc == u32_at(message->end) && open_array(message);
}

static void keep(frame_decoder *decoder, uint8_t byte) {
    if (decoder->size < decoder->capacity) decoder->buffer[decoder->size++] = byte;
    else decoder->too_long = true;
}

static void await_frame(frame_decoder *decoder) {
    decoder->size = decoder->received = decoder->block_left = 0;
    decoder->zero_follows = decoder->too_long = false;
}

void frame_decoder_init(frame_decoder *decoder, uint8_t *buffer, size_t capacity) {
    decoder->buffer = buffer;
    decoder->capacity = capacity;
    decoder->bad_frames = 0;
    await_frame(decoder);
}

bool frame_decode(frame_decoder *decoder, uint8_t byte, frame_message *message) {
    if (byte == 0) {
        bool intact = open_frame(decoder, message);
        if (!intact && decoder->received > 0) decoder->bad_frames++;
        await_frame(decoder);
        return intact;
    }
    if (decoder->received == FRAME_LONGEST) decoder->too_long = true;
    else decoder->received++;
    if (decoder->block_left > 0) {
        decoder->block_left--;
        keep(decoder, byte);
    } else {
        if (decoder->zero_follows) keep(decoder, 0);
        decoder->zero_follows = byte != FULL_BLOCK;
        decoder->block_left = (uint8_t)(byte - 1);
    }
    return false;
}
