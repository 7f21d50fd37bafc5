/* Reads raw float32 samples on stdin, and prints the same JSON Lines as `runtime run`. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "graph.h"

/* In one tick. */
#define MOST_RECORDS $most_records
#define MOST_VALUES $most_values

static graph_state state;
static graph_record records[MOST_RECORDS];
static float values[MOST_VALUES];
static int used, used_values;

static double time_of(const graph_record *record)
{
    return ((double)record->tick - record->lead) / GRAPH_RATE;
}

static int is_later(const graph_record *a, const graph_record *b)
{
    if (a->output == b->output && a->tick == b->tick) return a->lead < b->lead;
    return time_of(a) > time_of(b);
}

/* Keeps one tick's records in order of time, each with a copy of its values. */
static void keep(void *context, const graph_record *record)
{
    int at = used++;
    (void)context;
    for (; at > 0 && is_later(&records[at - 1], record); at--) records[at] = records[at - 1];
    records[at] = *record;
    if (record->values) {
        records[at].values = memcpy(values + used_values, record->values, record->width * sizeof(float));
        used_values += record->width;
    }
}

static void print_text(const char *text)
{
    static const char special[] = "\"\\\b\f\n\r\t", letters[] = "\"\\bfnrt";
    putchar('"');
    for (; *text; text++) {
        const char *found = strchr(special, *text);
        if (found) printf("\\%c", letters[found - special]);
        else if ((unsigned char)*text < 0x20) printf("\\u%04x", (unsigned)*text);
        else putchar(*text);
    }
    putchar('"');
}

/* The fewest digits that read back as the same float, or double. */
static void print_number(double value, int is_float, const char *after_whole)
{
    char text[32], digits[20];
    int count = 0, power;
    for (;; count++) {
        snprintf(text, sizeof text, "%.*e", count, fabs(value));
        if (count == 16 || (is_float ? strtof(text, NULL) : strtod(text, NULL)) == fabs(value)) break;
    }
    digits[0] = text[0];
    memcpy(digits + 1, text + 2, (size_t)count++);
    power = atoi(strchr(text, 'e') + 1);
    if (signbit(value)) putchar('-');
    if (power < (is_float ? -6 : -5) || power >= (is_float ? 13 : 16)) {
        printf("%c%s%.*se%+d", digits[0], count > 1 ? "." : "", count - 1, digits + 1, power);
    } else if (power < 0) {
        printf("0.%.*s%.*s", -power - 1, "000000", count, digits);
    } else if (count > power + 1) {
        printf("%.*s.%.*s", power + 1, digits, count - power - 1, digits + power + 1);
    } else {
        printf("%.*s%.*s%s", count, digits, power + 1 - count, "0000000000000000", after_whole);
    }
}

static void print_record(const graph_record *record)
{
    const graph_output *output = &graph_outputs[record->output];
    fputs("{\"t\": ", stdout);
    print_number(time_of(record), 0, ".0");
    fputs(", \"node\": ", stdout);
    print_text(output->name);
    if (!record->values) {
        printf(", \"unit\": %ld", (long)record->unit);
    } else if (!output->labels) {
        fputs(", \"values\": [", stdout);
        for (int32_t n = 0; n < record->width; n++) {
            if (n) fputs(", ", stdout);
            print_number(record->values[n], 1, "");
        }
        putchar(']');
    }
    if (graph_label(record)) {
        fputs(", \"label\": ", stdout);
        print_text(graph_label(record));
    }
    if (output->labels) {
        fputs(", \"confidence\": ", stdout);
        print_number(record->reason ? 0.0f : record->values[graph_best(record)], 1, ".0");
    }
    if (record->reason) printf(", \"reason\": \"%s\"", graph_reason(record));
    if (output->refuses && output->labels && output->width == 1) {
        fputs(", \"score\": ", stdout);
        print_number(record->score, 1, ".0");
    }
    puts("}");
}

static void print_records(void)
{
    for (int n = 0; n < used; n++) print_record(&records[n]);
    if (used && fflush(stdout)) {
        perror("error: standard output");
        exit(1);
    }
    used = used_values = 0;
}

int main(void)
{
    static float row[GRAPH_CHANNELS];
    size_t bytes;
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY); /* as text, a byte 26 would end the input */
#endif
    graph_init(&state);
    while ((bytes = fread(row, 1, sizeof row, stdin)) == sizeof row) {
        graph_process(&state, row, 1, keep, NULL);
        print_records();
    }
    graph_finish(&state, keep, NULL);
    print_records();
    for (int n = 0; n < GRAPH_COUNTERS; n++) {
        long long count = graph_counter(&state, n);
        if (count) fprintf(stderr, "%s: %lld\n", graph_counter_names[n], count);
    }
    if (bytes) fprintf(stderr, "notice: the input ends %lu bytes into a row\n", (unsigned long)bytes);
    return ferror(stdin) ? 1 : 0;
}
