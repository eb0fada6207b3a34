#include "fs/format/records.h"

#include "fs/format/limits.h"

#include <sys/stat.h>

#include <errno.h>

enum { INODE_TRIMMING = 1, TYPE_SHIFT = 12 };

static void put_time(struct writer *out, struct timespec time)
{
    put_number(out, 8, (uint64_t)time.tv_sec);
    put_number(out, 4, (uint64_t)time.tv_nsec);
}

static struct timespec get_time(struct reader *in)
{
    struct timespec time = {.tv_sec = (time_t)get_number(in, 8)};
    time.tv_nsec = (long)get_number(in, 4);
    in->bad |= time.tv_nsec >= (long)NS_PER_S;
    return time;
}

static bool is_file_type(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISCHR(mode) || S_ISBLK(mode) || S_ISFIFO(mode) ||
           S_ISSOCK(mode);
}

struct span inode_encode(const struct inode *inode, uint8_t bytes[INODE_BYTES])
{
    struct writer out = writer_of(bytes, INODE_BYTES);
    put_number(&out, 2, inode->mode);
    const uint32_t words[] = {inode->links, inode->uid, inode->gid, inode->device, inode->generation};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        put_number(&out, 4, words[i]);
    put_number(&out, 8, inode->size);
    const uint64_t ids[] = {inode->blocks, inode->parent, inode->cookie, inode->next_cookie, inode->boundary_chunk};
    for (size_t i = 0; i < COUNT_OF(ids); i++)
        put_number(&out, ID_BYTES, ids[i]);
    put_time(&out, inode->atime);
    put_time(&out, inode->mtime);
    put_time(&out, inode->ctime);
    const unsigned smalls[] = {inode->policy.level,
                               inode->policy.tolerate,
                               inode->policy.width,
                               inode->policy.goal,
                               inode->width,
                               inode->old_width,
                               inode->truncating ? INODE_TRIMMING : 0};
    for (size_t i = 0; i < COUNT_OF(smalls); i++)
        put_number(&out, 1, smalls[i]);
    put_number(&out, 2, (uint16_t)inode->trend.lean);
    return span_written(&out);
}

static bool is_sound(const struct inode *inode)
{
    const struct file_policy *policy = &inode->policy;
    bool widths =
        inode->width >= 1 && inode->width <= MAX_WIDTH && inode->old_width >= 1 && inode->old_width <= MAX_WIDTH;
    return widths && inode->boundary_chunk % inode->width == 0 && inode->boundary_chunk % inode->old_width == 0 &&
           is_file_type(inode->mode) && inode->size <= MAX_FILE_BYTES && policy->level < LEVEL_CHOICES &&
           policy->tolerate <= FULL_SPARES && policy->width <= MAX_WIDTH && policy->goal < GOALS;
}

int inode_decode(uint64_t ino, struct span value, struct inode *inode)
{
    struct reader in = reader_of(value.bytes, value.length);
    inode->ino = ino;
    inode->mode = (uint32_t)get_number(&in, 2);
    uint32_t *const words[] = {&inode->links, &inode->uid, &inode->gid, &inode->device, &inode->generation};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        *words[i] = (uint32_t)get_number(&in, 4);
    inode->size = get_number(&in, 8);
    uint64_t *const ids[] = {&inode->blocks, &inode->parent, &inode->cookie, &inode->next_cookie,
                             &inode->boundary_chunk};
    for (size_t i = 0; i < COUNT_OF(ids); i++)
        *ids[i] = get_number(&in, ID_BYTES);
    inode->atime = get_time(&in);
    inode->mtime = get_time(&in);
    inode->ctime = get_time(&in);
    inode->policy.level = (enum level_choice)get_number(&in, 1);
    inode->policy.tolerate = (unsigned)get_number(&in, 1);
    inode->policy.width = (unsigned)get_number(&in, 1);
    inode->policy.goal = (enum goal)get_number(&in, 1);
    inode->width = (unsigned)get_number(&in, 1);
    inode->old_width = (unsigned)get_number(&in, 1);
    uint64_t flags = get_number(&in, 1);
    inode->truncating = flags & INODE_TRIMMING;
    inode->trend.lean = (int16_t)get_number(&in, 2);
    return in.bad || reader_left(&in) || flags & ~INODE_TRIMMING || !is_sound(inode) ? -EUCLEAN : 0;
}

struct span entry_encode(const struct entry *entry, bool with_name, uint8_t bytes[MAX_ENTRY_BYTES])
{
    struct writer out = writer_of(bytes, MAX_ENTRY_BYTES);
    put_number(&out, ID_BYTES, entry->ino);
    put_number(&out, ID_BYTES, entry->cookie);
    put_number(&out, 1, entry->type >> TYPE_SHIFT);
    put_bytes(&out, entry->name, with_name ? strlen(entry->name) : 0);
    return span_written(&out);
}

int entry_decode(struct span value, struct entry *entry)
{
    struct reader in = reader_of(value.bytes, value.length);
    entry->ino = get_number(&in, ID_BYTES);
    entry->cookie = get_number(&in, ID_BYTES);
    entry->type = (uint32_t)get_number(&in, 1) << TYPE_SHIFT;
    size_t length = reader_left(&in);
    if (in.bad || length > MAX_NAME_BYTES || !is_file_type(entry->type) || entry->cookie < FIRST_COOKIE)
        return -EUCLEAN;
    get_bytes(&in, entry->name, length);
    entry->name[length] = '\0';
    return strcspn(entry->name, "/") == length ? 0 : -EUCLEAN;
}

struct span record_encode(const struct record *record, uint8_t bytes[MAX_RECORD_BYTES])
{
    struct writer out = writer_of(bytes, MAX_RECORD_BYTES);
    put_number(&out, 1, record->score.layout | record->queue << 1);
    put_number(&out, 1, record->score.flips);
    put_number(&out, 2, record->score.points);
    put_number(&out, 4, record->written_at_s);
    stripe_encode(&out, &record->stripe);
    return span_written(&out);
}

int record_decode(struct span value, struct record *record)
{
    struct reader in = reader_of(value.bytes, value.length);
    unsigned state = (unsigned)get_number(&in, 1);
    record->score.layout = (enum layout)(state & 1);
    record->queue = (enum queue)(state >> 1 & 3);
    record->score.flips = (uint8_t)get_number(&in, 1);
    record->score.points = (uint16_t)get_number(&in, 2);
    record->written_at_s = (uint32_t)get_number(&in, 4);
    stripe_decode(&in, &record->stripe);
    return in.bad || reader_left(&in) || state >> 3 ? -EUCLEAN : 0;
}

bool record_queue_key(const struct record *record, uint64_t ino, uint64_t first_chunk, struct key *key)
{
    uint64_t held = record->queue == QUEUE_HELD ? 1ULL << 32 : 0;
    *key = key_of_pair(KEY_QUEUE, record->queue == QUEUE_DUE ? 0 : held + MAX(record->written_at_s, 1), ino);
    key_add_id(key, first_chunk);
    return record->queue != QUEUE_NONE;
}

struct stripe_key stripe_at(const struct inode *inode, uint64_t chunk)
{
    unsigned width = chunk < inode->boundary_chunk ? inode->width : inode->old_width;
    return (struct stripe_key){inode->ino, chunk - chunk % width, width};
}
