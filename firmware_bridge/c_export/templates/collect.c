/* For `--backend c`: packs each record at its output's cursor, as records.py reads it. */
#include <graph.h> /* the export's, not the template beside this file */
#include <string.h>

#define ADD(data, size) (memcpy(*cursor, data, size), *cursor += size)

size_t state_size(void) { return sizeof(graph_state); }

void collect(void *cursors, const graph_record *record)
{
    char **cursor = (char **)cursors + record->output;
    const float marks[] = {(float)record->reason, record->score};
    ADD(record->values ? &record->width : &record->unit, sizeof(int32_t));
    ADD(&record->tick, sizeof record->tick);
    if (record->values) ADD(record->values, record->width * sizeof(float));
    else ADD(&record->lead, sizeof record->lead);
    if (graph_outputs[record->output].refuses) ADD(marks, sizeof marks);
}
