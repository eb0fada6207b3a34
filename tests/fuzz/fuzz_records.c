/* Each parser of a record refuses its bytes, or gives something that is safe to use and encodes to the same again. */
#include "fs/log/format.h"
#include "fs/names/acl.h"
#include "fs/txg/checkpoint.h"
#include "tests/fuzz/fuzz.h"

static void parse_inode(struct span value)
{
    struct inode inode;
    uint8_t first[INODE_BYTES], second[INODE_BYTES];
    if (inode_decode(ROOT_INO, value, &inode) != 0)
        return;
    struct stripe_key last = stripe_at(&inode, inode.size / CHUNK_BYTES);
    MUST(last.first_chunk % last.width == 0 && inode.size / CHUNK_BYTES - last.first_chunk < last.width);
    file_policy_format(&inode.policy, (char[POLICY_TEXT_BYTES]){0});
    MUST(inode_decode(ROOT_INO, inode_encode(&inode, first), &inode) == 0);
    MUST(!memcmp(inode_encode(&inode, second).bytes, first, sizeof first));
}

static void parse_entry(struct span value)
{
    struct entry entry;
    uint8_t bytes[MAX_ENTRY_BYTES];
    if (entry_decode(value, &entry) == 0)
        MUST(!strchr(entry.name, '/') && compare_spans(entry_encode(&entry, true, bytes), value) == 0);
}

static void parse_stripe(struct span value)
{
    struct record record;
    struct piece pieces[MAX_PIECES];
    uint8_t bytes[MAX_RECORD_BYTES];
    if (record_decode(value, &record) != 0)
        return;
    unsigned blocks = 0;
    for (unsigned i = stripe_pieces(&record.stripe, pieces); i-- > 0; blocks += pieces[i].extent.blocks)
        MUST(place_is_valid(pieces[i].extent.start) && pieces[i].extent.blocks <= CHUNK_BLOCKS);
    MUST(blocks == stripe_raw_blocks(&record.stripe));
    (void)stripe_is_spread(&record.stripe);
    totals_add(&(struct totals){0}, &record.stripe, 1);
    /* The first byte has bits that are not used. */
    MUST(record_encode(&record, bytes).length == value.length && !memcmp(bytes + 1, value.bytes + 1, value.length - 1));
}

static void parse_space_map(struct span value)
{
    uint8_t bitmap[GROUP_BITMAP_BYTES], again[GROUP_BITMAP_BYTES];
    struct space space = {0};
    if (space_map_decode(value, bitmap) != 0)
        return;
    MUST(space_resize(&space, 2 * GROUP_SLOTS - 1) == 0 && space_claim_group(&space, 0, bitmap) == 0);
    space_get_group(&space, 0, again);
    MUST(!memcmp(bitmap, again, sizeof again));
    MUST(space_claim_group(&space, 1, bitmap) ==
         (bitmap[sizeof bitmap - 1] || bitmap[sizeof bitmap - 2] ? -ERANGE : 0));
    space_destroy(&space);
}

static void parse_acl(struct span value)
{
    uint32_t mode = S_IFREG | S_ISGID;
    (void)acl_to_mode(value, &mode);
    MUST((mode & ~(uint32_t)ACCESSPERMS) == (S_IFREG | S_ISGID));
}

static void parse_directory(struct span value)
{
    struct run run = {0};
    struct blob previous;
    if (run_decode_directory(value.bytes, value.length, &run, &previous) == 0) {
        MUST(run.pages.count > 0 && previous.bytes <= MAX_BLOB_BYTES && run_members(&run));
        for (size_t i = 0; i < run.pages.count; i++)
            MUST(run.pages.items[i].bytes > 0 && run.pages.items[i].bytes <= MAX_BLOB_BYTES);
    }
    ARRAY_FREE(&run.pages);
}

static void check_item(struct item item, const uint8_t *source)
{
    static uint8_t bytes[ITEM_HEADER_BYTES + MAX_KEY_BYTES + MAX_VALUE_BYTES];
    struct writer out = writer_of(bytes, sizeof bytes);
    item_encode(&out, item);
    MUST(!memcmp(bytes, source, writer_length(&out)));
}

static void parse_page(struct span value)
{
    for (struct reader in = reader_of(value.bytes, value.length); !in.bad;) {
        const uint8_t *start = in.at;
        struct item item = item_decode(&in);
        if (!in.bad)
            check_item(item, start);
    }
}

static void parse_log_record(struct span value)
{
    struct reader in = reader_of(value.bytes, value.length);
    struct record_header header;
    struct log_entry entry;
    if (!record_header_decode(&in, &header))
        return;
    MUST(record_head_blocks(&header) + header.data_blocks <= MAX_RECORD_BLOCKS);
    for (const uint8_t *start = in.at; log_entry_decode(&in, &entry), !in.bad; start = in.at)
        if (entry.kind == LOG_ITEM)
            check_item(entry.item, start + 1);
        else
            MUST(entry.blocks.width > 0 && entry.blocks.first_block + entry.blocks.count <= MAX_STRIPE_BLOCKS);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static void (*const parsers[PARSERS])(struct span) = {
        [PARSE_INODE] = parse_inode,   [PARSE_ENTRY] = parse_entry,
        [PARSE_STRIPE] = parse_stripe, [PARSE_SPACE_MAP] = parse_space_map,
        [PARSE_ACL] = parse_acl,       [PARSE_DIRECTORY] = parse_directory,
        [PARSE_PAGE] = parse_page,     [PARSE_LOG_RECORD] = parse_log_record};
    if (size > 0)
        parsers[bytes[0] % PARSERS]((struct span){bytes + 1, size - 1});
    return 0;
}
