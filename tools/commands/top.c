/* Each frame is the difference between two statuses. */
#include "raid/util/os.h"
#include "tools/cli/options.h"
#include "tools/cli/table.h"
#include "tools/cli/units.h"
#include "tools/control/client.h"
#include "tools/pool/status.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

struct top {
    double interval_s;
    uint64_t frames;
    bool as_json, redraws, reads_keys;
    struct termios terminal; /* as it was found */
};

struct interval {
    json_object *before, *now;
    double seconds;
};

static volatile sig_atomic_t stopped;

static void stop(int number)
{
    (void)number;
    stopped = true;
}

static uint64_t growth(const json_object *before, const json_object *now, const char *key)
{
    return json_count(now, key) - MIN(json_count(before, key), json_count(now, key));
}

static const json_object *earlier_drive(const struct interval *interval, const json_object *drive)
{
    const json_object *drives = json_at(interval->before, "drives");
    for (size_t i = 0; i < json_length(drives); i++)
        if (!strcmp(json_text(json_object_array_get_idx(drives, i), "uuid"), json_text(drive, "uuid")))
            return json_object_array_get_idx(drives, i);
    return NULL;
}

static const char *const rate_keys[] = {"reads", "writes", "read_bytes", "written_bytes"};

/* Gives each drive its `per_second` and its `latency_ns`. */
static void add_rates(const struct interval *interval)
{
    const json_object *drives = json_at(interval->now, "drives");
    for (size_t i = 0; i < json_length(drives); i++) {
        json_object *drive = json_object_array_get_idx(drives, i);
        json_object *rates = json_set(drive, "per_second", json_object_new_object());
        const json_object *before = earlier_drive(interval, drive);
        for (size_t key = 0; key < COUNT_OF(rate_keys); key++)
            json_set_count(rates, rate_keys[key],
                           (uint64_t)((double)growth(before, drive, rate_keys[key]) / interval->seconds));
        uint64_t requests =
            growth(before, drive, "reads") + growth(before, drive, "writes") + growth(before, drive, "flushes");
        json_set_count(drive, "latency_ns", requests ? growth(before, drive, "waited_ns") / requests : 0);
    }
}

static void add_drive_row(struct text_table *table, const json_object *drive)
{
    const json_object *rates = json_at(drive, "per_second");
    uint64_t latency_ns = json_count(drive, "latency_ns");
    text_table_add(table, "%s", json_text(drive, "name"));
    text_table_add(table, "%s", json_text(drive, "state"));
    text_table_add(table, "%.0f%%", percent(json_count(drive, "used"), json_count(drive, "size")));
    text_table_add(table, "%llu", (unsigned long long)json_count(rates, "reads"));
    text_table_add(table, "%llu", (unsigned long long)json_count(rates, "writes"));
    text_table_add(table, "%9s", format_size(json_count(rates, "read_bytes")).text);
    text_table_add(table, "%9s", format_size(json_count(rates, "written_bytes")).text);
    if (latency_ns)
        text_table_add(table, "%.2f ms", (double)latency_ns / 1e6);
    else
        text_table_add(table, "-");
    text_table_add(table, "%llu", (unsigned long long)drive_errors(drive));
}

static void print_counter(const char *name, const json_object *before, const json_object *now, const char *key)
{
    printf("%s %llu (+%llu)", name, (unsigned long long)json_count(now, key),
           (unsigned long long)growth(before, now, key));
}

static void print_overview(const struct interval *interval)
{
    const json_object *now = interval->now, *bytes = json_at(now, "bytes"), *jobs = json_at(now, "jobs");
    uint64_t raid6 = json_count(bytes, "raid6"), raid10 = json_count(bytes, "raid10");
    printf("%s: %s; %s\n", json_text(now, "mountpoint"), json_text(now, "state"), margin_text(now));
    printf("Space:     %s free of %s; %s waiting in memory\n", format_size(json_count(now, "free")).text,
           format_size(json_count(now, "capacity")).text, format_size(json_count(now, "dirty")).text);
    printf("Layout:    RAID 6 %s (%.0f%%), RAID 10 %s (%.0f%%)\n", format_size(raid6).text,
           percent(raid6, raid6 + raid10), format_size(raid10).text, percent(raid10, raid6 + raid10));
    print_counter("Adapting:  splits", interval->before, now, "splits");
    print_counter(", merges", interval->before, now, "merges");
    print_counter(", moves", interval->before, now, "moves");
    print_counter("\nPrefetch:  chunks", json_at(interval->before, "learning"), json_at(now, "learning"), "prefetched");
    print_counter(", hits", json_at(interval->before, "learning"), json_at(now, "learning"), "prefetch_hits");
    putchar('\n');
    for (size_t i = 0; i < json_length(jobs); i++) {
        const json_object *job = json_object_array_get_idx(jobs, i);
        printf("Job:       %s, %.0f%% done\n", json_text(job, "name"),
               percent(json_count(job, "done"), json_count(job, "total")));
    }
}

static bool print_frame(const struct top *top, const struct interval *interval)
{
    static const char *const headings[] = {"DRIVE",  "STATE",     "USED",    "READS/S", "WRITES/S",
                                           "READ/S", "WRITTEN/S", "LATENCY", "ERRORS",  NULL};
    add_rates(interval);
    if (top->as_json) {
        const char *line = json_object_to_json_string_ext(interval->now, JSON_C_TO_STRING_NOSLASHESCAPE);
        return line && puts(line) >= 0;
    }
    if (top->redraws)
        fputs("\033[H\033[J", stdout);
    print_overview(interval);
    putchar('\n');
    const json_object *drives = json_at(interval->now, "drives");
    struct text_table table = text_table_start(headings, 2);
    for (size_t i = 0; i < json_length(drives); i++)
        add_drive_row(&table, json_object_array_get_idx(drives, i));
    text_table_print(&table);
    return puts(top->reads_keys ? "\nq quits." : "") >= 0;
}

/* Returns false when the user has had enough. */
static bool wait_until(const struct top *top, uint64_t deadline_ns)
{
    for (uint64_t now_ns; !stopped && (now_ns = monotonic_ns()) < deadline_ns;) {
        char key;
        struct pollfd keyboard = {top->reads_keys ? STDIN_FILENO : -1, POLLIN, 0};
        if (poll(&keyboard, 1, (int)((deadline_ns - now_ns) / 1000000 + 1)) > 0 &&
            (read(STDIN_FILENO, &key, 1) != 1 || key == 'q' || key == 'Q'))
            return false;
    }
    return !stopped;
}

static int show_frames(const struct top *top, struct client *client)
{
    struct interval interval = {.now = client_ask(client, request_new("status"))};
    uint64_t asked_ns = monotonic_ns();
    bool going = interval.now != NULL;
    for (uint64_t frame = 0; going && frame < top->frames; frame++) {
        if (!wait_until(top, asked_ns + (uint64_t)(top->interval_s * NS_PER_S)))
            break;
        json_object_put(interval.before);
        interval.before = interval.now;
        interval.now = client_ask(client, request_new("status"));
        uint64_t now_ns = monotonic_ns();
        interval.seconds = (double)(now_ns - asked_ns) / NS_PER_S;
        asked_ns = now_ns;
        going = interval.now && print_frame(top, &interval) && fflush(stdout) == 0;
    }
    json_object_put(interval.before);
    json_object_put(interval.now);
    return going ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* Keys arrive at once and unseen. A signal ends the loop, so that the terminal is put back; a second one kills. */
static bool take_keyboard(struct top *top)
{
    struct sigaction action = {.sa_handler = stop, .sa_flags = SA_RESETHAND};
    if (tcgetpgrp(STDIN_FILENO) != getpgrp() || tcgetattr(STDIN_FILENO, &top->terminal) != 0 ||
        sigaction(SIGINT, &action, NULL) != 0 || sigaction(SIGTERM, &action, NULL) != 0)
        return false;
    struct termios raw = top->terminal;
    raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    raw.c_cc[VMIN] = 1;
    return tcsetattr(STDIN_FILENO, TCSANOW, &raw) == 0;
}

static int run(const struct arguments *arguments)
{
    struct top top = {.interval_s = 1, .as_json = cli_value(arguments, "json")};
    top.redraws = !top.as_json && isatty(STDOUT_FILENO);
    top.frames = top.redraws ? UINT64_MAX : 1;
    if (!option_number(arguments, "interval", 0.1, 3600, &top.interval_s) ||
        !option_count(arguments, "count", 1, UINT32_MAX, &top.frames))
        return EXIT_USAGE;
    struct client client;
    if (!client_open(arguments->operands[0], &client))
        return EXIT_FAILURE;
    top.reads_keys = top.redraws && take_keyboard(&top);
    int status = show_frames(&top, &client);
    if (top.reads_keys)
        (void)tcsetattr(STDIN_FILENO, TCSANOW, &top.terminal); /* fails only if the terminal is gone */
    client_close(&client);
    return status;
}

const struct command top_command = {
    .name = "top",
    .operands = "MOUNTPOINT",
    .summary = "Watch each drive's load, and the pool adapting",
    .details =
        "On a terminal it runs until q is pressed; otherwise it prints one frame. Latency is the mean time of a\n"
        "drive's requests in the interval, their wait in its queue included.",
    .options =
        (const struct cli_option[]){
            {"interval", 'd', "SECONDS", "between frames (1)"},
            {"count", 'n', "N", "stop after so many frames"},
            {"json", 0, NULL, "print a line of JSON for each frame"},
            {0},
        },
    .run = run,
};
