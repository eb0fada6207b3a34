/* The requests that sum up where data lies: on each drive, and along one file. Their replies are small for any pool. */
#include "tools/daemon/requests.h"

#include "tools/pool/status_json.h"

enum { MOST_PARTS = 1024 };

int answer_drive_contents(const struct mounted *mounted, const json_object *request, json_object **reply,
                          struct error *error)
{
    (void)request;
    struct drive_contents by_member[MAX_MEMBERS];
    int result = fs_drive_contents(mounted->fs, by_member);
    if (result != 0)
        return FAIL(error, -result, "cannot add up the drives' contents: %s", strerror(-result));
    struct fs_status status;
    fs_status(mounted->fs, &status);
    json_object *drives = json_set(*reply, "drives", json_object_new_array());
    for (unsigned i = 0; i < status.drive_count; i++) {
        const struct drive_contents *contents = &by_member[status.drives[i].member];
        json_object *drive = json_append(drives, json_object_new_object());
        json_set(drive, "name", json_name(status.drives[i].record.name));
        json_set_count(drive, "raid6", contents->striped_bytes);
        json_set_count(drive, "parity", contents->parity_bytes);
        json_set_count(drive, "raid10", contents->mirrored_bytes);
    }
    return 0;
}

struct file_map {
    struct fs_layout layout;
    uint64_t parts;
    uint64_t bytes[2][MOST_PARTS]; /* by level */
};

static void add_range(struct file_map *map, enum level level, uint64_t start, uint64_t end)
{
    uint64_t part_bytes = DIVIDE_UP(map->layout.size, map->parts);
    for (end = MIN(end, map->layout.size); start < end;) {
        uint64_t part = start / part_bytes, stop = MIN(end, (part + 1) * part_bytes);
        map->bytes[level][part] += stop - start;
        start = stop;
    }
}

static bool add_stripe(void *map, uint64_t first_chunk, const struct record *record, enum media media)
{
    (void)media;
    for (unsigned chunk = 0; chunk < record->stripe.width; chunk++) {
        uint64_t start = (first_chunk + chunk) * CHUNK_BYTES;
        add_range(map, record->stripe.level, start, start + record->stripe.chunks[chunk].blocks * BLOCK_BYTES);
    }
    return true;
}

/* The bytes at each level in each of `parts` equal parts of the file. One that has been deleted is empty. */
int answer_file_map(const struct mounted *mounted, const json_object *request, json_object **reply, struct error *error)
{
    struct file_map map = {.parts = CLAMP(json_count(request, "parts"), 1, MOST_PARTS)};
    int result = fs_layout(mounted->fs, json_count(request, "ino"), 0, &map.layout, add_stripe, &map);
    if (result != 0 && result != -ESTALE)
        return FAIL(error, -result, "cannot read the layout: %s", strerror(-result));
    json_set_count(*reply, "size", map.layout.size);
    for (enum level level = LEVEL_PARITY; level <= LEVEL_MIRROR; level++) {
        json_object *parts = json_set(*reply, level_name(level), json_object_new_array());
        for (uint64_t part = 0; part < map.parts; part++)
            json_append(parts, json_object_new_uint64(map.bytes[level][part]));
    }
    return 0;
}
