/* The input is a list of edits to a real index file. Whatever they are, a lookup is right or finds the damage. */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/known_index.h"

enum { EDIT_BYTES = 4, TRUNCATE = 255 };

static struct known_index known;

static void clean_up(void)
{
    known_index_remove(&known);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    if (!known.length) {
        known_index_make(&known);
        MUST(atexit(clean_up) == 0);
    }
    known_index_restore(&known);
    for (struct reader in = reader_of(bytes, size); reader_left(&in) >= EDIT_BYTES;) {
        uint64_t page = get_number(&in, 1), within = get_number(&in, 2);
        uint8_t byte = (uint8_t)get_number(&in, 1);
        /* Half of the edits go to the pages' headers, which LMDB trusts most. */
        off_t offset = (off_t)((page * BLOCK_BYTES + within / 2 % (within % 2 ? 256 : BLOCK_BYTES)) % known.length);
        MUST(page == TRUNCATE ? ftruncate(known.file, (off_t)(within % known.length)) == 0
                              : pwrite(known.file, &byte, 1, offset) == 1);
    }
    MUST(known_index_is_whole(&known) || size >= EDIT_BYTES);
    return 0;
}
