/* The request for a file's layout. A reply has a bounded number of segments, and says where the next one starts. */
#include "tools/daemon/requests.h"

#include "tools/pool/status_json.h"

enum { SEGMENTS_PER_REPLY = 1024 };

struct describing {
    const struct fs_layout *layout;
    json_object *names[MAX_MEMBERS];
    json_object *segments;
    uint64_t next_chunk; /* 0 at the end of the file */
};

static const char *reason_for(const struct describing *describing, const struct record *record)
{
    const struct file_policy *policy = &describing->layout->policy;
    bool is_mirror = record->stripe.level == LEVEL_MIRROR;
    if (record->stripe.unwritten)
        return "set aside, not written yet";
    if (record->queue == QUEUE_DUE)
        return is_mirror ? "due to be merged" : "due to be split";
    if (is_mirror && record->score.layout == LAYOUT_RAID6)
        return describing->layout->size <= CHUNK_BYTES ? "small file" : "too few drives had room for parity";
    if (policy->level != CHOOSE_AUTO || policy->goal == GOAL_SPACE)
        return "pinned by the policy";
    return is_mirror              ? "small writes"
           : record->score.points ? "some small writes, too few to split it"
                                  : "large writes, or cold";
}

static void add_name(const struct describing *describing, json_object *names, place where)
{
    json_object *name = describing->names[place_member(where)];
    json_append(names, name ? json_object_get(name) : json_object_new_string("?"));
}

static void add_segment(struct describing *describing, uint64_t first_chunk, const struct record *record,
                        unsigned index, enum media media)
{
    const struct stripe *stripe = &record->stripe;
    unsigned first = segment_start(stripe, index), end = segment_end(stripe, index);
    while (first < end && stripe->chunks[first].blocks == 0)
        first++;
    while (first < end && stripe->chunks[end - 1].blocks == 0)
        end--;
    if (first == end)
        return;
    uint64_t offset = (first_chunk + first) * CHUNK_BYTES, size = describing->layout->size;
    uint64_t stop = (first_chunk + end - 1) * CHUNK_BYTES + stripe->chunks[end - 1].blocks * BLOCK_BYTES;
    json_object *segment = json_append(describing->segments, json_object_new_object());
    json_set_count(segment, "offset", offset);
    json_set_count(segment, "length", (size > offset ? MIN(stop, size) : stop) - offset);
    json_set_text(segment, "level", level_name(stripe->level));
    json_set_count(segment, "tolerate", stripe->spares);
    json_set_count(segment, "score", record->score.points);
    json_set_count(segment, "threshold", describing->layout->costs[media].leave_above[record->score.layout]);
    json_set_text(segment, "why", reason_for(describing, record));
    json_object *data = json_set(segment, "data", json_object_new_array());
    for (unsigned chunk = first; chunk < end; chunk++) {
        json_object *copies = json_append(data, json_object_new_array());
        for (unsigned copy = 0; stripe->chunks[chunk].blocks && copy < stripe_copies(stripe); copy++)
            add_name(describing, copies, stripe->chunks[chunk].copies[copy]);
    }
    json_object *parity = json_set(segment, "parity", json_object_new_array());
    for (unsigned which = 0; stripe->level == LEVEL_PARITY && which < stripe->spares; which++)
        add_name(describing, parity, stripe->parities[index][which].where);
}

static bool add_stripe(void *state, uint64_t first_chunk, const struct record *record, enum media media)
{
    struct describing *describing = state;
    if (json_length(describing->segments) >= SEGMENTS_PER_REPLY) {
        describing->next_chunk = first_chunk;
        return false;
    }
    for (unsigned index = 0; segment_start(&record->stripe, index) < record->stripe.width; index++)
        add_segment(describing, first_chunk, record, index, media);
    return true;
}

static int add_overview(struct fs *fs, uint64_t ino, const struct fs_layout *layout, json_object *reply)
{
    uint64_t sums[2];
    int result = fs_bytes_by_level(fs, ino, sums);
    json_object *policy = json_set(reply, "policy", json_object_new_object());
    json_set_text(policy, "level", level_choice_names[layout->policy.level]);
    json_set_count(policy, "tolerate", layout->policy.tolerate);
    json_set_count(policy, "width", layout->policy.width);
    json_set_text(policy, "goal", goal_names[layout->policy.goal]);
    json_set_flag(reply, "directory", layout->is_directory);
    json_set_count(reply, "size", layout->size);
    json_object *bytes = json_set(reply, "bytes", json_object_new_object());
    for (enum level level = LEVEL_PARITY; level <= LEVEL_MIRROR; level++)
        json_set_count(bytes, level_name(level), sums[level]);
    return result;
}

int answer_layout(const struct mounted *mounted, const json_object *request, json_object **reply, struct error *error)
{
    struct fs_status status;
    struct fs_layout layout;
    struct describing describing = {.layout = &layout,
                                    .segments = json_set(*reply, "segments", json_object_new_array())};
    fs_status(mounted->fs, &status);
    for (unsigned i = 0; i < status.drive_count; i++)
        describing.names[status.drives[i].member] = json_name(status.drives[i].record.name);
    uint64_t ino = json_count(request, "ino"), first_chunk = json_count(request, "from");
    int result = fs_layout(mounted->fs, ino, first_chunk, &layout, add_stripe, &describing);
    for (unsigned member = 0; member < MAX_MEMBERS; member++)
        json_object_put(describing.names[member]);
    json_set_count(*reply, "next", describing.next_chunk);
    if (result == 0 && first_chunk == 0)
        result = add_overview(mounted->fs, ino, &layout, *reply);
    return result ? FAIL(error, -result, "cannot read the layout: %s", strerror(-result)) : 0;
}
