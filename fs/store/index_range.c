#include "fs/store/index_range.h"

#include <errno.h>

enum { HASH_BITS_PER_TIER = 4 };

bool starts_range(const struct sealed *record)
{
    uint64_t mask = (1ULL << HASH_BITS_PER_TIER * (record->tier + 1)) - 1;
    return record->name.length == 0 || (record->tier < TOP_TIER && (record->name_hash & mask) == 0);
}

static void count_in(const struct sealed *record, struct vouched *vouched, struct range *range)
{
    uint64_t fingerprint = sealed_fingerprint(record);
    range->sum += fingerprint;
    vouched_add(vouched, fingerprint);
}

/* Neither walk checks seals, since the sum covers them. Both insist on order, or a damaged page could be a circle. */
static int read_back(const struct index_cursor *cursor, const struct sealed *member, struct vouched *vouched,
                     struct range *range)
{
    struct sealed at = *member, before;
    int result = starts_range(member) ? 0 : sealed_peek(cursor, member->tier, member->name, &before);
    while (result == 0 && !starts_range(&at) && (result = sealed_step(cursor, MDB_PREV, &before)) == 0) {
        if (before.tier != at.tier || compare_spans(before.name, at.name) >= 0)
            return -EUCLEAN;
        count_in(&before, vouched, range);
        at = before;
    }
    key_set(&range->first, at.name);
    return result == -ENOENT ? -EUCLEAN : result;
}

static int read_on(const struct index_cursor *cursor, const struct sealed *member, struct vouched *vouched,
                   struct range *range)
{
    struct sealed at = *member, next;
    int result = sealed_peek(cursor, member->tier, member->name, &next);
    while (result == 0 && (result = sealed_step(cursor, MDB_NEXT, &next)) == 0 && !starts_range(&next)) {
        if (next.tier != at.tier || compare_spans(next.name, at.name) <= 0)
            return -EUCLEAN;
        count_in(&next, vouched, range);
        at = next;
    }
    key_set(&range->last, at.name);
    return result == -ENOENT ? 0 : result;
}

int range_read(const struct index_cursor *cursor, const struct sealed *member, struct vouched *vouched,
               struct range *range)
{
    range->sum = 0;
    count_in(member, vouched, range);
    int result = read_back(cursor, member, vouched, range);
    return result ? result : read_on(cursor, member, vouched, range);
}

int range_check(const struct index_cursor *cursor, unsigned tier, const struct range *range, uint64_t top_sum,
                struct sealed *node)
{
    if (tier == TOP_TIER)
        return range->sum == top_sum ? 0 : -EUCLEAN;
    uint8_t value[NODE_VALUE_BYTES];
    struct item right = range_node(range, value);
    int result = sealed_get(cursor, tier + 1, right.key, node);
    return result ? result : compare_spans(node->value, right.value) == 0 ? 0 : -EUCLEAN;
}

struct item range_node(const struct range *range, uint8_t value[NODE_VALUE_BYTES])
{
    struct writer out = writer_of(value, NODE_VALUE_BYTES);
    put_number(&out, NODE_VALUE_BYTES, range->sum);
    return (struct item){span_of(&range->first), span_written(&out)};
}
