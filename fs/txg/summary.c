#include "fs/txg/summary.h"

/* One walk over the fields serves both directions, so that they cannot drift apart. */
struct codec {
    struct reader *in;
    struct writer *out;
};

static uint64_t number(struct codec codec, size_t bytes, uint64_t value)
{
    if (codec.in)
        return get_number(codec.in, bytes);
    put_number(codec.out, bytes, value);
    return value;
}

static void words(struct codec codec, uint64_t *const *fields, size_t count)
{
    for (size_t i = 0; i < count; i++)
        *fields[i] = number(codec, 8, *fields[i]);
}

#define WORDS(codec, ...) words(codec, (uint64_t *const[]){__VA_ARGS__}, COUNT_OF(((uint64_t *const[]){__VA_ARGS__})))

static void code_walk(struct codec codec, struct walk *walk)
{
    walk->active = number(codec, 1, walk->active);
    WORDS(codec, &walk->ino, &walk->chunk, &walk->blocks_done);
}

static void code_costs(struct codec codec, struct costs *costs)
{
    for (unsigned layout = 0; layout < LAYOUTS; layout++) {
        for (unsigned column = 0; column < COST_COLUMNS; column++)
            costs->write_points[layout][column] = (uint16_t)number(codec, 2, costs->write_points[layout][column]);
        costs->leave_above[layout] = (uint16_t)number(codec, 2, costs->leave_above[layout]);
        costs->leave_points[layout] = (uint16_t)number(codec, 2, costs->leave_points[layout]);
    }
}

static void code_run(struct codec codec, struct run_pointer *run)
{
    WORDS(codec, &run->blob_count);
    if (run->blob_count == 0)
        return;
    WORDS(codec, &run->item_count, &run->generation);
    if (codec.in)
        blob_decode(codec.in, &run->last_directory);
    else
        blob_encode(codec.out, &run->last_directory);
}

static bool code_summary(struct codec codec, struct summary *summary, member_set members)
{
    struct totals *totals = &summary->totals;
    struct job_state *jobs = &summary->jobs;
    WORDS(codec, &summary->generation, &summary->contents_id, &summary->previous_id, &summary->next_ino);
    WORDS(codec, &totals->inodes, &totals->damaged_files, &totals->by_level[0], &totals->by_level[1],
          &totals->by_spares[0], &totals->by_spares[1], &totals->by_spares[2], &totals->raw_blocks);
    code_walk(codec, &jobs->scrub);
    code_walk(codec, &jobs->resync);
    code_walk(codec, &jobs->reshape);
    WORDS(codec, &jobs->resync_round, &jobs->scrub_repaired_bytes, &jobs->scrub_lost_bytes, &jobs->scrub_ended_s,
          &jobs->splits, &jobs->merges, &jobs->moves);
    for (unsigned media = 0; media < MEDIA_KINDS; media++)
        code_costs(codec, &summary->costs[media]);
    WORDS(codec, &summary->log.nonce, &summary->log.sequence, &summary->log.previous_sum, &summary->log.end, &members);
    for_each_member (member, members)
        WORDS(codec, &summary->log.offsets[member], &summary->used_blocks[member]);
    code_run(codec, &summary->images);
    summary->run_count = number(codec, 1, summary->run_count);
    bool sound = summary->run_count <= MAX_RUNS;
    for (size_t i = 0; sound && i < summary->run_count; i++) {
        code_run(codec, &summary->runs[i]);
        sound = summary->runs[i].blob_count > 0;
    }
    return sound;
}

size_t summary_encode(const struct summary *summary, member_set members, uint8_t bytes[MAX_PAYLOAD_BYTES])
{
    struct writer out = writer_of(bytes, MAX_PAYLOAD_BYTES);
    struct summary copy = *summary;
    /* A ring's offset outlives its member, since the next drive in that position goes on from there. */
    for (unsigned member = 0; member < MAX_MEMBERS; member++)
        members |= (member_set)(summary->log.offsets[member] != 0) << member;
    (void)code_summary((struct codec){.out = &out}, &copy, members);
    return writer_length(&out);
}

int summary_decode(const uint8_t *bytes, size_t length, struct summary *summary)
{
    struct reader in = reader_of(bytes, length);
    memset(summary, 0, sizeof *summary);
    bool sound = code_summary((struct codec){.in = &in}, summary, 0);
    return sound && !in.bad && summary->generation < MAX_ID && summary->next_ino <= MAX_ID ? 0 : -EUCLEAN;
}
