#include "fs/log/format.h"

#include "raid/stripe/stripe.h"

void record_header_encode(struct writer *out, const struct record_header *header)
{
    put_number(out, RECORD_SUM_BYTES, header->sum);
    put_bytes(out, header->pool_uuid, UUID_BYTES);
    put_number(out, 8, header->nonce);
    put_number(out, 8, header->sequence);
    put_number(out, 8, header->previous_sum);
    put_number(out, 4, header->entry_bytes);
    put_number(out, 2, header->data_blocks);
    put_number(out, 2, header->ends_commit);
}

bool record_header_decode(struct reader *in, struct record_header *header)
{
    header->sum = get_number(in, RECORD_SUM_BYTES);
    get_bytes(in, header->pool_uuid, UUID_BYTES);
    header->nonce = get_number(in, 8);
    header->sequence = get_number(in, 8);
    header->previous_sum = get_number(in, 8);
    header->entry_bytes = (unsigned)get_number(in, 4);
    header->data_blocks = (unsigned)get_number(in, 2);
    header->ends_commit = get_number(in, 2);
    return !in->bad && header->entry_bytes <= RECORD_HEAD_BLOCKS * BLOCK_BYTES - RECORD_HEADER_BYTES &&
           header->data_blocks <= MAX_RECORD_BLOCKS - RECORD_HEAD_BLOCKS;
}

unsigned record_head_blocks(const struct record_header *header)
{
    return DIVIDE_UP(RECORD_HEADER_BYTES + header->entry_bytes, BLOCK_BYTES);
}

uint64_t record_sum(struct page *const *pages, unsigned count)
{
    uint64_t sum = sum64(0, pages[0]->bytes + RECORD_SUM_BYTES, BLOCK_BYTES - RECORD_SUM_BYTES);
    for (unsigned i = 1; i < count; i++)
        sum = sum64(sum, pages[i], BLOCK_BYTES);
    return sum;
}

void log_entry_encode(struct writer *out, const struct log_entry *entry)
{
    put_number(out, 1, entry->kind);
    if (entry->kind == LOG_ITEM) {
        item_encode(out, entry->item);
        return;
    }
    put_number(out, ID_BYTES, entry->blocks.ino);
    put_number(out, ID_BYTES, entry->blocks.first_chunk);
    put_number(out, 1, entry->blocks.width);
    put_number(out, 1, entry->blocks.first_block);
    put_number(out, 1, entry->blocks.count);
}

void log_entry_decode(struct reader *in, struct log_entry *entry)
{
    entry->kind = (enum log_entry_kind)get_number(in, 1);
    if (entry->kind == LOG_ITEM) {
        entry->item = item_decode(in);
        return;
    }
    struct log_blocks *blocks = &entry->blocks;
    blocks->holes = entry->kind == LOG_HOLES;
    blocks->ino = get_number(in, ID_BYTES);
    blocks->first_chunk = get_number(in, ID_BYTES);
    blocks->width = (unsigned)get_number(in, 1);
    blocks->first_block = (unsigned)get_number(in, 1);
    blocks->count = (unsigned)get_number(in, 1);
    in->bad |= (entry->kind != LOG_DATA && !blocks->holes) || blocks->width > MAX_WIDTH || blocks->count == 0 ||
               blocks->count > CHUNK_BLOCKS || blocks->first_block + blocks->count > blocks->width * CHUNK_BLOCKS;
}
