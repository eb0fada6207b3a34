#include "tools/cli/command.h"
#include "tools/control/client.h"
#include "tools/report/page.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_FILES = 12, MAP_PARTS = 128 };

static bool add_reply(struct client *client, json_object *request, json_object *parent, const char *key)
{
    json_object *reply = client_ask(client, request);
    return reply && json_set(parent, key, reply);
}

static bool add_maps(struct client *client, const json_object *files)
{
    bool added = true;
    for (size_t i = 0; added && i < json_length(files) && i < MOST_FILES; i++) {
        json_object *file = json_object_array_get_idx(files, i), *request = request_new("file map");
        json_set_count(request, "ino", json_count(file, "ino"));
        json_set_count(request, "parts", MAP_PARTS);
        added = add_reply(client, request, file, "map");
    }
    return added;
}

/* The status comes after the contents, which wait until what is in memory has been stored. */
static bool gather(const char *path, json_object *facts)
{
    struct client client;
    if (!client_open(path, &client))
        return false;
    bool gathered = add_reply(&client, request_new("drive contents"), facts, "contents") &&
                    add_reply(&client, request_new("status"), facts, "status") &&
                    add_reply(&client, request_new("activity"), facts, "activity") &&
                    add_maps(&client, json_at(json_at(facts, "activity"), "hot_files"));
    client_close(&client);
    return gathered;
}

static void write_facts(FILE *out, json_object *facts, bool as_json)
{
    if (as_json)
        json_write(out, facts);
    else
        write_page(out, facts);
}

static int save(const char *path, json_object *facts, bool as_json)
{
    if (!strcmp(path, "-")) {
        write_facts(stdout, facts, as_json);
        return EXIT_SUCCESS;
    }
    FILE *out = fopen(path, "we");
    if (!out)
        return cli_fail("cannot create %s: %s", path, strerror(errno));
    write_facts(out, facts, as_json);
    bool failed = ferror(out);
    return fclose(out) != 0 || failed ? cli_fail("cannot write %s: %s", path, strerror(errno)) : EXIT_SUCCESS;
}

static int run(const struct arguments *arguments)
{
    const char *output = cli_value(arguments, "output");
    bool as_json = cli_value(arguments, "json");
    if (!output && !as_json)
        return cli_usage(arguments, "name the page with -o FILE.html, or -o - for standard output");
    json_object *facts = json_object_new_object();
    int status = gather(arguments->operands[0], facts) ? save(output ? output : "-", facts, as_json) : EXIT_FAILURE;
    json_object_put(facts);
    return status;
}

const struct command report_command = {
    .name = "report",
    .operands = "MOUNTPOINT",
    .summary = "Write a web page of a pool's health, contents and activity",
    .details = "The page is one file, with no scripts and no links. It names the busiest files.",
    .options =
        (const struct cli_option[]){
            {"output", 'o', "FILE", "where to write it; - is standard output"},
            {"json", 0, NULL, "write the page's figures as JSON"},
            {0},
        },
    .run = run,
};
