#include "fs/store/index_record.h"

#include "fs/store/index_file.h"
#include "policy/util/random.h"

#include <errno.h>

enum { STAMP_BYTES = 48, RELEASE_1_STAMP_BYTES = 32 };
enum { KEY_ROOM_BYTES = TIER_PREFIX_BYTES + MAX_KEY_BYTES + 1 }; /* a search may be for a key_after */

/* An item's key is its name. The others start with a zero, so they sort first: the stamp, then the tiers downwards. */
static MDB_val key_for(unsigned tier, struct span name, uint8_t room[KEY_ROOM_BYTES])
{
    if (tier == 0 && name.length > 0)
        return (MDB_val){name.length, (void *)name.bytes};
    room[0] = 0;
    room[1] = (uint8_t)(TIERS - tier);
    memcpy(room + TIER_PREFIX_BYTES, name.bytes, name.length);
    return (MDB_val){tier == STAMP_TIER ? 1 : TIER_PREFIX_BYTES + name.length, room};
}

static bool parse_key(MDB_val key, struct sealed *record)
{
    struct reader in = reader_of(key.mv_data, key.mv_size);
    uint64_t tag = TIERS;
    if (key.mv_size > 0 && in.at[0] == 0) {
        in.at++;
        tag = key.mv_size == 1 ? 0 : get_number(&in, 1);
    }
    record->tier = (unsigned)(TIERS - tag);
    record->name = (struct span){in.at, reader_left(&in)};
    return key.mv_size > 0 && tag <= TIERS && record->name.length <= MAX_KEY_BYTES;
}

uint32_t sealed_key_sum(unsigned tier, struct span name)
{
    uint8_t room[KEY_ROOM_BYTES];
    MDB_val key = key_for(tier, name, room);
    return sum32(SUM32_START, key.mv_data, key.mv_size) | 1;
}

/* Not a CRC, whose collisions are the same under every salt. */
static uint64_t hash_name(uint64_t salt, struct span name)
{
    struct reader in = reader_of(name.bytes, name.length);
    uint64_t hash = salt, rest = name.length;
    while (reader_left(&in) >= 8)
        hash = mix_bits(hash ^ get_number(&in, 8));
    while (reader_left(&in) > 0)
        rest = rest << 8 | *in.at++;
    return mix_bits(hash ^ rest);
}

uint64_t sealed_fingerprint(const struct sealed *record)
{
    return mix_bits(record->name_hash ^ record->seal);
}

static uint32_t seal_for(const struct sealed *record)
{
    uint32_t next_sum = htole32(record->next_sum);
    uint32_t sum = sum32(sealed_key_sum(record->tier, record->name), &next_sum, sizeof next_sum);
    return sum32(sum, record->value.bytes, record->value.length);
}

static int check_seal(const struct sealed *record)
{
    return record->seal == seal_for(record) ? 0 : -EUCLEAN;
}

static int move_cursor(const struct index_cursor *cursor, MDB_cursor_op op, MDB_val key, struct sealed *record)
{
    MDB_val value = {0};
    int code = mdb_cursor_get(cursor->lmdb, &key, &value, op);
    if (code != 0)
        return code == MDB_NOTFOUND ? -ENOENT : code == ENOMEM ? -ENOMEM : -EUCLEAN;
    if (key.mv_size > KEY_ROOM_BYTES || !parse_key(key, record) || value.mv_size < SEAL_BYTES ||
        value.mv_size > SEAL_BYTES + MAX_VALUE_BYTES)
        return -EUCLEAN;
    struct reader in = reader_of(value.mv_data, value.mv_size);
    record->seal = (uint32_t)get_number(&in, 4);
    record->next_sum = (uint32_t)get_number(&in, 4);
    record->value = (struct span){in.at, reader_left(&in)};
    record->name_hash = hash_name(cursor->salt, record->name);
    return 0;
}

int sealed_peek(const struct index_cursor *cursor, unsigned tier, struct span name, struct sealed *record)
{
    uint8_t room[KEY_ROOM_BYTES];
    return move_cursor(cursor, MDB_SET_RANGE, key_for(tier, name, room), record);
}

int sealed_step(const struct index_cursor *cursor, MDB_cursor_op step, struct sealed *record)
{
    return move_cursor(cursor, step, (MDB_val){0}, record);
}

/* In the order of the file. */
static int compare_with(const struct sealed *record, unsigned tier, struct span name)
{
    return record->tier == tier ? compare_spans(record->name, name) : record->tier > tier ? -1 : 1;
}

int sealed_find(const struct index_cursor *cursor, unsigned tier, struct span name, struct spot *spot)
{
    int result = sealed_peek(cursor, tier, name, &spot->next);
    spot->has_next = result == 0;
    spot->is_exact = false;
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    int order = compare_with(&spot->next, tier, name);
    spot->is_exact = order == 0;
    return order < 0 ? -EUCLEAN : check_seal(&spot->next);
}

int sealed_get(const struct index_cursor *cursor, unsigned tier, struct span name, struct sealed *record)
{
    struct spot spot;
    int result = sealed_find(cursor, tier, name, &spot);
    if (result != 0 || !spot.is_exact)
        return result ? result : -EUCLEAN;
    *record = spot.next;
    return 0;
}

int sealed_find_before(const struct index_cursor *cursor, unsigned tier, struct span name, struct spot *spot)
{
    struct sealed *before = &spot->before;
    int result = sealed_step(cursor, spot->has_next ? MDB_PREV : MDB_LAST, before);
    if (result != 0)
        return result == -ENOENT ? -EUCLEAN : result;
    uint32_t next_sum = spot->has_next ? sealed_key_sum(spot->next.tier, spot->next.name) : END_OF_CHAIN;
    bool is_in_place = before->tier == tier && compare_spans(before->name, name) < 0 && before->next_sum == next_sum;
    return is_in_place ? check_seal(before) : -EUCLEAN;
}

static void copy_into(struct kept *kept, const struct sealed *record)
{
    kept->record = *record;
    kept->record.name.bytes = memcpy(kept->name, record->name.bytes, record->name.length);
    kept->record.value.bytes = memcpy(kept->stored + SEAL_BYTES, record->value.bytes, record->value.length);
}

int sealed_keep(struct kept *kept, const struct sealed *record)
{
    copy_into(kept, record);
    return check_seal(&kept->record);
}

void sealed_make(struct kept *kept, uint64_t salt, unsigned tier, struct item item)
{
    copy_into(kept, &(struct sealed){
                        .tier = tier, .name = item.key, .value = item.value, .name_hash = hash_name(salt, item.key)});
}

int sealed_store(const struct index_cursor *cursor, struct kept *kept, uint32_t next_sum, unsigned flags)
{
    struct sealed *record = &kept->record;
    record->next_sum = next_sum;
    record->seal = seal_for(record);
    struct writer out = writer_of(kept->stored, SEAL_BYTES);
    put_number(&out, 4, record->seal);
    put_number(&out, 4, next_sum);
    uint8_t room[KEY_ROOM_BYTES];
    MDB_val key = key_for(record->tier, record->name, room), value = {SEAL_BYTES + record->value.length, kept->stored};
    return error_from_lmdb(mdb_cursor_put(cursor->lmdb, &key, &value, flags));
}

int sealed_delete(const struct index_cursor *cursor, unsigned tier, struct span name)
{
    uint8_t room[KEY_ROOM_BYTES];
    MDB_val key = key_for(tier, name, room);
    return error_from_lmdb(mdb_del(mdb_cursor_txn(cursor->lmdb), mdb_cursor_dbi(cursor->lmdb), &key, NULL));
}

int stamp_load(MDB_cursor *lmdb, struct stored_stamp *stored)
{
    struct sealed record;
    int result = sealed_get(&(struct index_cursor){.lmdb = lmdb}, STAMP_TIER, HEAD_NAME, &record);
    if (result != 0)
        return result;
    struct reader in = reader_of(record.value.bytes, record.value.length);
    get_bytes(&in, stored->stamp.pool_uuid, sizeof stored->stamp.pool_uuid);
    stored->stamp.contents_id = get_number(&in, 8);
    stored->stamp.generation = get_number(&in, 8);
    stored->salt = get_number(&in, 8);
    stored->top_sum = get_number(&in, 8);
    if (record.value.length == RELEASE_1_STAMP_BYTES)
        stored->stamp.contents_id = 0;
    return record.value.length == STAMP_BYTES || record.value.length == RELEASE_1_STAMP_BYTES ? 0 : -EUCLEAN;
}

int stamp_store(MDB_cursor *lmdb, const struct stored_stamp *stored, struct kept *scratch)
{
    uint8_t bytes[STAMP_BYTES];
    struct writer out = writer_of(bytes, sizeof bytes);
    put_bytes(&out, stored->stamp.pool_uuid, sizeof stored->stamp.pool_uuid);
    put_number(&out, 8, stored->stamp.contents_id);
    put_number(&out, 8, stored->stamp.generation);
    put_number(&out, 8, stored->salt);
    put_number(&out, 8, stored->top_sum);
    sealed_make(scratch, stored->salt, STAMP_TIER, (struct item){HEAD_NAME, span_written(&out)});
    return sealed_store(&(struct index_cursor){.lmdb = lmdb}, scratch, sealed_key_sum(TOP_TIER, HEAD_NAME), 0);
}
