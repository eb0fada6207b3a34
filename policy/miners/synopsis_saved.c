/* Saving and loading the synopsis. All is in little-endian 64-bit words; docs/format.md gives the format. */
#include "policy/miners/synopsis.h"

#include "policy/miners/miner.h"
#include "policy/util/array.h"
#include "policy/util/random.h"

#include <endian.h>
#include <errno.h>

#define SAVED_MAGIC 0x3173706f6e7953adULL /* its last byte is the version */
enum { WORD_BYTES = 8, CHUNKS_SHIFT = 48, WRITE_SHIFT = 63, TIER_SHIFT = 32 };
enum { MAGIC_WORD, AGE_WORD, FIRST_COUNT_WORD, HEADER_WORDS = FIRST_COUNT_WORD + TABLES };

static void put_word(uint8_t **at, uint64_t word)
{
    word = htole64(word);
    memcpy(*at, &word, WORD_BYTES);
    *at += WORD_BYTES;
}

static uint64_t word_at(const uint8_t *bytes, size_t position)
{
    uint64_t word;
    memcpy(&word, bytes + position * WORD_BYTES, WORD_BYTES);
    return le64toh(word);
}

static uint64_t checksum(const uint8_t *bytes, size_t words)
{
    uint64_t sum = words;
    for (size_t i = 0; i < words; i++)
        sum = mix_bits(sum ^ word_at(bytes, i));
    return sum;
}

static size_t entry_words(const struct tier_table *table)
{
    return 2 * table->key_extents + 1;
}

static size_t saved_words(const struct synopsis *synopsis, const uint64_t counts[TABLES])
{
    return HEADER_WORDS + counts[ITEMS] * entry_words(&synopsis->tables[ITEMS]) +
           counts[PAIRS] * entry_words(&synopsis->tables[PAIRS]) + 1;
}

static void put_table(uint8_t **at, const struct tier_table *table, bool with_recent_tier)
{
    for (uint32_t slot = NO_ID; (slot = tier_table_next(table, slot)) != NO_ID;) {
        if (table->slots[slot].tier == TIER_RECENT && !with_recent_tier)
            continue;
        for (unsigned i = 0; i < table->key_extents; i++) {
            struct mined_extent extent = tier_table_key(table, slot)[i];
            put_word(at, extent.file);
            put_word(at,
                     extent.chunk | (uint64_t)extent.chunks << CHUNKS_SHIFT | (uint64_t)extent.write << WRITE_SHIFT);
        }
        put_word(at, table->slots[slot].count | (uint64_t)table->slots[slot].tier << TIER_SHIFT);
    }
}

int synopsis_save(void *state, uint8_t **bytes, size_t *size)
{
    struct synopsis *synopsis = state;
    synopsis_catch_up(synopsis);
    uint64_t counts[TABLES];
    for (int i = 0; i < TABLES; i++)
        counts[i] = (synopsis->saves_recent_tier ? synopsis->tables[i].held[TIER_RECENT] : 0) +
                    synopsis->tables[i].held[TIER_FREQUENT];
    size_t words = saved_words(synopsis, counts);
    uint8_t *at = *bytes = array_new(words, WORD_BYTES);
    if (!at)
        return -ENOMEM;
    put_word(&at, SAVED_MAGIC);
    put_word(&at, synopsis->transactions_since_halving);
    for (int i = 0; i < TABLES; i++)
        put_word(&at, counts[i]);
    for (int i = 0; i < TABLES; i++)
        put_table(&at, &synopsis->tables[i], synopsis->saves_recent_tier);
    put_word(&at, checksum(*bytes, words - 1));
    *size = words * WORD_BYTES;
    return 0;
}

/* False if the entry makes no sense. */
static bool read_entry(const uint8_t *bytes, unsigned key_extents, struct saved_entry *entry)
{
    for (unsigned i = 0; i < key_extents; i++) {
        uint64_t packed = word_at(bytes, 2 * i + 1);
        entry->key[i] =
            (struct mined_extent){word_at(bytes, 2 * i), packed, packed >> CHUNKS_SHIFT, packed >> WRITE_SHIFT};
        if (entry->key[i].chunks < 1 || entry->key[i].chunks > MAX_EXTENT_CHUNKS)
            return false;
    }
    uint64_t tally = word_at(bytes, 2 * key_extents);
    entry->count = (uint32_t)tally;
    entry->tier = tally >> TIER_SHIFT ? TIER_FREQUENT : TIER_RECENT;
    return tally >> TIER_SHIFT < TIERS && (key_extents == 1 || comes_before(entry->key[0], entry->key[1]));
}

static bool read_tables(struct synopsis *synopsis, const uint8_t *bytes, bool restore)
{
    const uint8_t *at = bytes + HEADER_WORDS * WORD_BYTES;
    for (int which = 0; which < TABLES; which++) {
        for (uint64_t left = word_at(bytes, FIRST_COUNT_WORD + which); left > 0; left--) {
            struct saved_entry entry = {0};
            if (!read_entry(at, synopsis->tables[which].key_extents, &entry))
                return false;
            if (restore)
                synopsis_restore(synopsis, which, &entry);
            at += entry_words(&synopsis->tables[which]) * WORD_BYTES;
        }
    }
    return true;
}

static bool is_whole(const struct synopsis *synopsis, const uint8_t *bytes, size_t size)
{
    if (size < HEADER_WORDS * WORD_BYTES || word_at(bytes, MAGIC_WORD) != SAVED_MAGIC)
        return false;
    uint64_t counts[TABLES];
    for (int i = 0; i < TABLES; i++) {
        counts[i] = word_at(bytes, FIRST_COUNT_WORD + i);
        if (counts[i] > TIERS * MAX_TABLE_ENTRIES)
            return false;
    }
    size_t words = saved_words(synopsis, counts);
    return size == words * WORD_BYTES && word_at(bytes, words - 1) == checksum(bytes, words - 1);
}

int synopsis_load(void *state, const uint8_t *bytes, size_t size)
{
    struct synopsis *synopsis = state;
    if (!is_whole(synopsis, bytes, size) || !read_tables(synopsis, bytes, false))
        return -EBADMSG;
    synopsis_catch_up(synopsis);
    read_tables(synopsis, bytes, true);
    synopsis->transactions_since_halving = word_at(bytes, AGE_WORD);
    synopsis->transaction.count = 0;
    return 0;
}
