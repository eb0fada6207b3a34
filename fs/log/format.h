/* The bytes of a log record, shared by the writer and replay. Pure. */
#pragma once

#include "fs/log/log.h"

enum log_entry_kind { LOG_ITEM = 1, LOG_DATA, LOG_HOLES };
enum { BLOCKS_ENTRY_BYTES = 1 + 2 * ID_BYTES + 3, RECORD_SUM_BYTES = 8 };

struct record_header {
    uint64_t sum, nonce, sequence, previous_sum;
    uint8_t pool_uuid[UUID_BYTES];
    unsigned entry_bytes, data_blocks;
    bool ends_commit;
};

struct log_entry {
    enum log_entry_kind kind;
    struct item item;
    struct log_blocks blocks;
};

void record_header_encode(struct writer *out, const struct record_header *header);
/* False if it cannot be a header. */
bool record_header_decode(struct reader *in, struct record_header *header);
unsigned record_head_blocks(const struct record_header *header);
uint64_t record_sum(struct page *const *pages, unsigned count);

void log_entry_encode(struct writer *out, const struct log_entry *entry);
void log_entry_decode(struct reader *in, struct log_entry *entry);
