#include "tools/pool/status_json.h"

#include "tools/cli/units.h"
#include "tools/pool/advice.h"
#include "tools/pool/directory.h"

static const char *const kind_names[] = {[DRIVE_HDD] = "hdd", [DRIVE_SSD] = "ssd"};

const char *level_name(enum level level)
{
    return level == LEVEL_MIRROR ? "raid10" : "raid6";
}

const char *drive_kind_name(enum drive_kind kind)
{
    return kind_names[kind];
}

int parse_drive_kind(const char *word)
{
    return parse_word(word, kind_names, COUNT_OF(kind_names));
}

static const char *state_name(const struct member_record *record)
{
    if (record->state == MEMBER_FAILED)
        return record->fault == FAULT_MISSING ? "missing" : "failed";
    return record->state == MEMBER_RESYNCING ? "resyncing" : record->leaving ? "leaving" : "ok";
}

static json_object *drive_json(const struct drive_status *drive)
{
    const struct member_record *record = &drive->record;
    const struct traffic *traffic = &drive->traffic;
    json_object *object = json_object_new_object();
    json_set(object, "name", json_name(record->name));
    json_set_text(object, "uuid", format_uuid(record->uuid).text);
    json_set_text(object, "kind", drive_kind_name(record->kind));
    json_set_text(object, "state", state_name(record));
    json_set_flag(object, "slow", drive->is_slow);
    const struct {
        const char *key;
        uint64_t count;
    } counts[] = {{"size", record->size_bytes},
                  {"used", drive->used_bytes},
                  {"read_errors", record->errors[ERROR_READ]},
                  {"write_errors", record->errors[ERROR_WRITE]},
                  {"checksum_errors", record->errors[ERROR_CHECKSUM]},
                  {"reads", traffic->reads},
                  {"writes", traffic->writes},
                  {"flushes", traffic->flushes},
                  {"read_bytes", traffic->read_bytes},
                  {"written_bytes", traffic->written_bytes},
                  {"waited_ns", traffic->waited_ns}};
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        json_set_count(object, counts[i].key, counts[i].count);
    return object;
}

static void add_data(json_object *object, const struct fs_status *status)
{
    const struct totals *totals = &status->totals;
    json_set_count(object, "capacity", status->capacity_bytes);
    json_set_count(object, "free", status->free_bytes);
    json_set_count(object, "dirty", status->dirty_bytes);
    json_set_count(object, "inodes", totals->inodes);
    json_set_count(object, "damaged_file_count", totals->damaged_files);
    json_object *bytes = json_set(object, "bytes", json_object_new_object());
    json_set_count(bytes, "raid6", totals->by_level[LEVEL_PARITY] * BLOCK_BYTES);
    json_set_count(bytes, "raid10", totals->by_level[LEVEL_MIRROR] * BLOCK_BYTES);
    json_set_count(bytes, "raw", totals->raw_blocks * BLOCK_BYTES);
    json_object *reduced = json_set(object, "reduced_protection", json_object_new_object());
    json_set_count(reduced, "tolerate_0", totals->by_spares[0] * BLOCK_BYTES);
    json_set_count(reduced, "tolerate_1", totals->by_spares[1] * BLOCK_BYTES);
    json_set_count(object, "splits", status->jobs.splits);
    json_set_count(object, "merges", status->jobs.merges);
    json_set_count(object, "moves", status->jobs.moves);
    json_object *overwrites = json_set(object, "overwrites", json_object_new_object());
    json_set_count(overwrites, "count", status->overwrites.count);
    json_set_count(overwrites, "points", status->overwrites.points);
    json_set_count(overwrites, "points_if_raid6", status->overwrites.points_if[LAYOUT_RAID6]);
    json_set_count(overwrites, "points_if_raid10", status->overwrites.points_if[LAYOUT_RAID10]);
}

static void add_jobs(json_object *object, const struct fs_status *status)
{
    const struct job_state *state = &status->jobs;
    const struct walk *const walks[] = {&state->resync, &state->reshape, &state->scrub};
    const char *const names[] = {"resync", "rebalance", "scrub"};
    uint64_t total = status->totals.by_level[LEVEL_PARITY] + status->totals.by_level[LEVEL_MIRROR];
    json_object *jobs = json_set(object, "jobs", json_object_new_array());
    for (size_t i = 0; i < COUNT_OF(walks); i++) {
        if (!walks[i]->active)
            continue;
        json_object *job = json_append(jobs, json_object_new_object());
        json_set_text(job, "name", names[i]);
        json_set_count(job, "done", MIN(walks[i]->blocks_done, total) * BLOCK_BYTES);
        json_set_count(job, "total", total * BLOCK_BYTES);
    }
    json_object *scrub = json_set(object, "scrub", json_object_new_object());
    json_set_count(scrub, "ended", state->scrub_ended_s);
    json_set_count(scrub, "repaired", state->scrub_repaired_bytes);
    json_set_count(scrub, "lost", state->scrub_lost_bytes);
    if (status->learning.bytes_to_move == 0)
        return;
    json_object *job = json_append(jobs, json_object_new_object());
    json_set_text(job, "name", "migration");
    json_set_count(job, "done", status->learning.bytes_moved);
    json_set_count(job, "total", status->learning.bytes_to_move);
}

static void add_learning(json_object *object, const struct learning_status *status)
{
    json_object *learning = json_set(object, "learning", json_object_new_object());
    json_set_count(learning, "samples", status->samples);
    json_set_count(learning, "dropped", status->dropped);
    json_set_count(learning, "prefetched", status->prefetched);
    json_set_count(learning, "prefetch_hits", status->prefetch_hits);
}

json_object *status_json(const struct fs_status *status, json_object *damaged_files, const char *mountpoint)
{
    unsigned out = drives_out(status);
    json_object *object = json_object_new_object();
    json_set_text(object, "state",
                  status->too_few_drives || status->failure ? "failed"
                  : out || status->totals.damaged_files     ? "degraded"
                                                            : "healthy");
    json_set_text(object, "uuid", format_uuid(status->pool_uuid).text);
    json_set_flag(object, "mounted", status->mounted);
    json_set_flag(object, "index_rebuilding", status->index_is_rebuilding);
    json_set_flag(object, "writable", status->writable && !status->failure && !status->too_few_drives);
    json_set_flag(object, "waiting", status->is_waiting);
    if (mountpoint)
        json_set(object, "mountpoint", json_name(mountpoint));
    if (status->mounted)
        json_set_text(object, "io_engine", drive_engine_name());
    json_set_count(object, "may_fail", FULL_SPARES - MIN(out, FULL_SPARES));
    json_object *drives = json_set(object, "drives", json_object_new_array());
    for (unsigned i = 0; i < status->drive_count; i++)
        json_append(drives, drive_json(&status->drives[i]));
    json_set(object, "problems", problems_json(status, mountpoint));
    add_data(object, status);
    add_jobs(object, status);
    add_learning(object, &status->learning);
    json_set(object, "damaged_files", damaged_files ? damaged_files : json_object_new_array());
    return object;
}
