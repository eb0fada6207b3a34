/* Replaying the log, without the entries that are malformed or that clash with the pool. */
#include "fs/check/checker.h"

#include "fs/log/scan.h"
#include "fs/mount/replay.h"

static bool is_sound_item(struct item item)
{
    struct key key;
    struct record record;
    enum key_kind kind = item.key.bytes[0];
    if (kind == KEY_SPACE || kind == KEY_QUEUE)
        return false; /* only a checkpoint makes these */
    if (!item.value.bytes)
        return kind != KEY_INODE || key_id(item.key, 0) < MAX_ID;
    key_set(&key, item.key);
    key.bytes[key.length] = '\0';
    return is_well_formed(&key, item.value) &&
           (kind != KEY_STRIPE || (record_decode(item.value, &record) == 0 && stripe_is_spread(&record.stripe)));
}

static bool are_sound_blocks(const struct log_blocks *blocks)
{
    return blocks->ino >= ROOT_INO && blocks->ino < MAX_ID && blocks->first_chunk < MAX_FILE_BYTES / CHUNK_BYTES;
}

static int replay_if_sound(void *state, const struct log_entry *entry, struct page *const *pages)
{
    struct checker *checker = state;
    bool is_item = entry->kind == LOG_ITEM;
    /* The queue has been put right already, so there is nothing stale to take off it. */
    if (is_item && entry->item.key.bytes[0] == KEY_QUEUE && !entry->item.value.bytes)
        return 0;
    bool sound = is_item ? is_sound_item(entry->item) : are_sound_blocks(&entry->blocks);
    int result = sound ? replay_one(checker->fs, entry, pages) : -EUCLEAN;
    if (result != -EUCLEAN && result != -EEXIST && result != -ERANGE)
        return result;
    report_fault(checker, CHECK_LOG, 0, "a change to inode %llu in the log cannot be replayed; repair leaves it out",
                 ULL(is_item ? key_id(entry->item.key, 0) : entry->blocks.ino));
    return 0;
}

int check_log(struct checker *checker)
{
    int commits = log_scan(checker->fs->pool, &checker->fs->txg.summary.log, replay_if_sound, checker);
    if (commits == -EUCLEAN)
        report_fault(checker, CHECK_LOG, 0, "a record of the log cannot be decoded; repair ends the log there");
    else if (commits > 0)
        report_note(checker, CHECK_LOG, "the pool was not unmounted; the next mount replays %d commit%s", commits,
                    commits == 1 ? "" : "s");
    return commits == -EUCLEAN ? 0 : MIN(commits, 0);
}
