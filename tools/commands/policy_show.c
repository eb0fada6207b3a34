#include "tools/cli/command.h"
#include "tools/cli/units.h"
#include "tools/control/client.h"

#include <stdlib.h>
#include <string.h>

enum { MAP_CELLS = 64, MOST_ROWS = 20, HAS_RAID6 = 1, HAS_RAID10 = 2 };

/* Neighbouring segments of one level, for one reason. */
struct row {
    uint64_t offset, end, top_score, threshold;
    char level[8], why[64];
};

struct picture {
    uint64_t size, row_count;
    struct row rows[MOST_ROWS + 1]; /* the last one takes the overflow */
    uint8_t cells[MAP_CELLS];
};

static void add_to_picture(struct picture *picture, const json_object *segment)
{
    struct row row = {json_count(segment, "offset"),
                      json_count(segment, "offset") + json_count(segment, "length"),
                      json_count(segment, "score"),
                      json_count(segment, "threshold"),
                      "",
                      ""};
    snprintf(row.level, sizeof row.level, "%s", json_text(segment, "level"));
    snprintf(row.why, sizeof row.why, "%s", json_text(segment, "why"));
    uint64_t cell_bytes = (picture->size + MAP_CELLS - 1) / MAP_CELLS;
    for (uint64_t cell = cell_bytes ? row.offset / cell_bytes : MAP_CELLS;
         cell < MAP_CELLS && cell * cell_bytes < row.end; cell++)
        picture->cells[cell] |= strcmp(row.level, "raid6") ? HAS_RAID10 : HAS_RAID6;

    uint64_t shown = picture->row_count < MOST_ROWS ? picture->row_count : MOST_ROWS;
    struct row *last =
        picture->row_count ? &picture->rows[picture->row_count > MOST_ROWS ? MOST_ROWS : shown - 1] : NULL;
    if (last && last->end == row.offset && !strcmp(last->level, row.level) && !strcmp(last->why, row.why)) {
        last->end = row.end;
        last->top_score = row.top_score > last->top_score ? row.top_score : last->top_score;
    } else {
        picture->rows[shown] = row;
        picture->row_count++;
    }
}

static void print_picture(const struct picture *picture)
{
    if (picture->row_count == 0)
        return;
    fputs("\n  [", stdout);
    for (unsigned cell = 0; cell < MAP_CELLS; cell++)
        putchar(" =#+"[picture->cells[cell]]);
    printf("]\n  = RAID 6   # RAID 10   + both   blank: hole\n\n  %10s  %10s  %-6s  %9s  %s\n", "OFFSET", "LENGTH",
           "LEVEL", "SCORE", "WHY");
    for (const struct row *row = picture->rows;
         row < picture->rows + MOST_ROWS && row < picture->rows + picture->row_count; row++) {
        char score[48];
        snprintf(score, sizeof score, "%llu/%llu", (unsigned long long)row->top_score,
                 (unsigned long long)row->threshold);
        printf("  %10s  %10s  %-6s  %9s  %s\n", format_size(row->offset).text, format_size(row->end - row->offset).text,
               row->level, score, row->why);
    }
    if (picture->row_count > MOST_ROWS)
        printf("  and %llu more ranges; --json lists every segment\n",
               (unsigned long long)(picture->row_count - MOST_ROWS));
}

static void print_overview(const char *path, const json_object *reply)
{
    const json_object *policy = json_at(reply, "policy"), *bytes = json_at(reply, "bytes");
    json_object *name = json_name(path);
    printf("%s: %s in RAID 6, %s in RAID 10\n  level=%s tolerate=%u width=%s goal=%s\n",
           name ? json_object_get_string(name) : "", format_size(json_count(bytes, "raid6")).text,
           format_size(json_count(bytes, "raid10")).text, json_text(policy, "level"),
           (unsigned)json_count(policy, "tolerate"),
           json_count(policy, "width") ? json_object_get_string(json_at(policy, "width")) : "auto",
           json_text(policy, "goal"));
    json_object_put(name);
}

/* A large file has millions of segments, so they are printed as they come. */
static void open_json(const json_object *reply)
{
    static const char *const keys[] = {"policy", "size", "bytes"};
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
        printf("%s\n  \"%s\": %s", i ? "," : "{", keys[i], json_object_to_json_string(json_at(reply, keys[i])));
    if (!json_flag(reply, "directory"))
        fputs(",\n  \"segments\": [", stdout);
}

static json_object *ask_for_layout(struct client *client, uint64_t first_chunk)
{
    json_object *request = request_new("layout");
    json_set_count(request, "ino", client->ino);
    json_set_count(request, "from", first_chunk);
    return client_ask(client, request);
}

static bool show(struct client *client, const char *path, bool as_json)
{
    json_object *reply = ask_for_layout(client, 0);
    if (!reply)
        return false;
    struct picture picture = {.size = json_count(reply, "size")};
    bool is_directory = json_flag(reply, "directory");
    as_json ? open_json(reply) : print_overview(path, reply);
    for (uint64_t count = 0, next = 1; next;) {
        const json_object *segments = json_at(reply, "segments");
        for (size_t i = 0; i < json_length(segments); i++) {
            json_object *segment = json_object_array_get_idx(segments, i);
            if (as_json)
                printf("%s\n    %s", count++ ? "," : "", json_object_to_json_string(segment));
            else
                add_to_picture(&picture, segment);
        }
        next = json_count(reply, "next");
        json_object_put(reply);
        if (next && !(reply = ask_for_layout(client, next)))
            return false;
    }
    as_json ? (void)puts(is_directory ? "\n}" : "\n  ]\n}") : print_picture(&picture);
    return true;
}

static int run(const struct arguments *arguments)
{
    struct client client;
    if (!client_open(arguments->operands[0], &client))
        return EXIT_FAILURE;
    bool shown = show(&client, arguments->operands[0], cli_value(arguments, "json"));
    client_close(&client);
    return shown ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command policy_show_command = {
    .name = "policy show",
    .operands = "PATH",
    .summary = "Show which parts of a file are in which layout, and why",
    .details = "For a directory, adds up everything under it. A stripe changes its layout when its score passes the "
               "threshold.",
    .options = (const struct cli_option[]){JSON_OPTION, {0}},
    .run = run,
};
