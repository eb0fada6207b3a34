/* A label and the summary in it are refused, or decode to something that encodes to the same again. */
#include "tests/fuzz/fuzz.h"

enum { SUM_AT = 8, SUMMED_FROM = 16, LENGTH_AT = 20, ENVELOPE_BYTES = 24 };

static void check_summary(const uint8_t *bytes, size_t length)
{
    static struct summary summary, again;
    static uint8_t payload[MAX_PAYLOAD_BYTES];
    if (summary_decode(bytes, length, &summary) != 0)
        return;
    MUST(summary_decode(payload, summary_encode(&summary, UINT64_MAX, payload), &again) == 0);
    MUST(again.generation == summary.generation && again.run_count == summary.run_count);
    MUST(!memcmp(&again.log, &summary.log, sizeof again.log) &&
         !memcmp(&again.totals, &summary.totals, sizeof again.totals));
}

static void check_label(const uint8_t *bytes, size_t length)
{
    static struct label label, again;
    static uint8_t first[LABEL_BYTES], second[LABEL_BYTES];
    struct error error;
    if (label_decode(bytes, length, &label, &error) != 0)
        return;
    for_each_member (member, label.root.members) {
        const struct member_record *record = &label.root.records[member];
        MUST(data_slots(record->size_bytes, record->log_blocks) < drive_chunks(record->size_bytes));
        MUST(fault_text(record->fault));
    }
    length = label_encode(label.drive_uuid, &label.root, first);
    MUST(label_decode(first, length, &again, &error) == 0);
    MUST(label_encode(again.drive_uuid, &again.root, second) == length && !memcmp(first, second, length));
    check_summary(label.root.payload, label.root.payload_bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    check_label(bytes, size);
    check_summary(bytes, size);
    if (size < ENVELOPE_BYTES)
        return 0;
    /* Once more with the right length and checksum, so that those do not shield the rest. */
    uint8_t *sealed = malloc(size);
    MUST(sealed);
    struct writer out = writer_of(memcpy(sealed, bytes, size), size);
    out.at = sealed + LENGTH_AT;
    put_number(&out, 4, size);
    out.at = sealed + SUM_AT;
    put_number(&out, 8, sum64(0, sealed + SUMMED_FROM, size - SUMMED_FROM));
    check_label(sealed, size);
    free(sealed);
    return 0;
}
