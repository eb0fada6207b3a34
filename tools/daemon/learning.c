/* The requests about what the filesystem has learned: activity, plans and recordings. */
#include "fs/learn/learn.h"
#include "tools/daemon/requests.h"

#include <inttypes.h>

/* fio reads a name of at most this length, up to the first white space. */
enum { LONGEST_FIO_NAME = 255 };

static void full_path(const struct mounted *mounted, uint64_t ino, char full[2 * PATH_MAX])
{
    char path[PATH_MAX];
    fs_path(mounted->fs, ino, path);
    snprintf(full, 2 * PATH_MAX, "%s%s", *path == '/' ? mounted->mount->mountpoint : "", path);
}

static json_object *path_json(const struct mounted *mounted, uint64_t ino)
{
    char path[2 * PATH_MAX];
    full_path(mounted, ino, path);
    return json_name(path);
}

static json_object *extent_json(const struct mounted *mounted, struct mined_extent extent)
{
    json_object *object = json_object_new_object();
    json_set(object, "path", path_json(mounted, extent.file));
    json_set_count(object, "offset", (uint64_t)extent.chunk * CHUNK_BYTES);
    json_set_count(object, "length", (uint64_t)extent.chunks * CHUNK_BYTES);
    json_set_text(object, "op", extent.write ? "write" : "read");
    return object;
}

static void add_correlations(const struct mounted *mounted, const struct correlations *correlations, json_object *reply)
{
    json_object *list = json_set(reply, "correlations", json_object_new_array());
    for (const struct correlation *pair = correlations->items; pair < correlations->items + correlations->count;
         pair++) {
        json_object *object = json_append(list, json_object_new_object());
        json_set_count(object, "weight", (uint64_t)pair->weight);
        json_set(object, "a", extent_json(mounted, pair->a));
        json_set(object, "b", extent_json(mounted, pair->b));
    }
}

int answer_activity(const struct mounted *mounted, const json_object *request, json_object **reply, struct error *error)
{
    (void)request;
    struct activity activity;
    int result = fs_activity(mounted->fs, &activity, error);
    if (result != 0)
        return result;
    json_object *files = json_set(*reply, "hot_files", json_object_new_array());
    for (const struct hot_file *file = activity.files; file < activity.files + activity.file_count; file++) {
        json_object *object = json_append(files, json_object_new_object());
        json_set(object, "path", path_json(mounted, file->ino));
        json_set_count(object, "ino", file->ino);
        json_set_count(object, "size", file->size);
        json_set_count(object, "reads", file->reads);
        json_set_count(object, "writes", file->writes);
        json_object *heat = json_set(object, "heat", json_object_new_array());
        for (unsigned part = 0; part < HEAT_PARTS; part++)
            json_append(heat, json_object_new_uint64(file->heat[part]));
    }
    add_correlations(mounted, &activity.correlations, *reply);
    return 0;
}

static const char *drive_name(const struct fs_status *status, unsigned member)
{
    for (unsigned i = 0; i < status->drive_count; i++)
        if (status->drives[i].member == member)
            return status->drives[i].record.name;
    return "?";
}

static void add_moves(const struct mounted *mounted, const struct planned_moves *moves, json_object *reply)
{
    struct fs_status status;
    fs_status(mounted->fs, &status);
    json_object *list = json_set(reply, "moves", json_object_new_array()), *path = NULL;
    for (size_t i = 0; i < moves->count; i++) {
        const struct planned_move *move = &moves->items[i];
        json_object *object = json_append(list, json_object_new_object());
        path = i > 0 && move->ino == move[-1].ino ? json_object_get(path) : path_json(mounted, move->ino);
        json_set(object, "path", path);
        json_set_count(object, "offset", move->chunk * CHUNK_BYTES);
        json_set_count(object, "bytes", move->bytes);
        json_set_text(object, "piece", move->is_parity ? "parity" : "data");
        json_set(object, "from", json_name(drive_name(&status, move->from)));
        json_set(object, "to", json_name(drive_name(&status, move->to)));
    }
}

int answer_plan(const struct mounted *mounted, const json_object *request, json_object **reply, struct error *error)
{
    const struct miner_kind *miner = miner_kind_named(json_text(request, "miner"));
    if (!miner)
        return FAIL(error, EINVAL, "the daemon does not have that miner; unmount and mount again");
    struct layout_plan plan;
    uint64_t moved = 0;
    bool applies = json_flag(request, "apply");
    int result =
        applies ? fs_apply_plan(mounted->fs, miner, &plan, &moved, error) : fs_plan(mounted->fs, miner, &plan, error);
    if (result == 0) {
        json_set_text(*reply, "miner", miner->name);
        add_correlations(mounted, &plan.correlations, *reply);
        add_moves(mounted, &plan.moves, *reply);
        json_set_count(*reply, "moved_bytes", plan.moved_bytes);
        json_set_count(*reply, "cost_ms", (uint64_t)plan.cost_ms);
        json_set_count(*reply, "delay_before_ms", (uint64_t)plan.delay_before_ms);
        json_set_count(*reply, "delay_after_ms", (uint64_t)plan.delay_after_ms);
        json_set_flag(*reply, "applied", applies);
        json_set_count(*reply, "chunks_moved", moved);
    }
    ARRAY_FREE(&plan.moves);
    return result;
}

static bool fio_can_read(const char *path)
{
    json_object *shown = json_name(path);
    bool plain = shown && !strcmp(json_object_get_string(shown), path);
    json_object_put(shown);
    return plain && *path == '/' && strlen(path) <= LONGEST_FIO_NAME && !strchr(path, ' ');
}

/* A file that is gone, or whose name a trace cannot hold, goes by a stand-in. */
static void add_trace_name(const struct mounted *mounted, uint64_t ino, json_object *names)
{
    char number[24], path[2 * PATH_MAX];
    snprintf(number, sizeof number, "%" PRIu64, ino);
    if (json_at(names, number))
        return;
    full_path(mounted, ino, path);
    if (!fio_can_read(path))
        snprintf(path, sizeof path, "%s/inode-%s", mounted->mount->mountpoint, number);
    json_set_text(names, number, fio_can_read(path) ? path : strrchr(path, '/') + 1);
}

int answer_record(const struct mounted *mounted, const json_object *request, json_object **reply, struct error *error)
{
    uint64_t ticket = json_count(request, "ticket");
    struct recorded recorded;
    int result = fs_record(mounted->fs, &ticket, json_flag(request, "done"), &recorded, error);
    json_set_count(*reply, "ticket", ticket);
    json_set_count(*reply, "dropped", recorded.dropped);
    json_object *names = json_set(*reply, "names", json_object_new_object());
    json_object *requests = json_set(*reply, "requests", json_object_new_array());
    for (size_t i = 0; i < recorded.count; i++) {
        const struct sample *sample = &recorded.items[i];
        const uint64_t fields[] = {sample->time_ns, sample->ino, sample->write, sample->offset, sample->length};
        json_object *row = json_append(requests, json_object_new_array_ext(COUNT_OF(fields)));
        for (size_t field = 0; field < COUNT_OF(fields); field++)
            json_append(row, json_object_new_uint64(fields[field]));
        add_trace_name(mounted, sample->ino, names);
    }
    ARRAY_FREE(&recorded);
    return result;
}
