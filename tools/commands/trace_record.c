/* Writes fio's iolog, version 3, whose times are in microseconds. */
#include "raid/util/os.h"
#include "tools/cli/options.h"
#include "tools/control/client.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { POLL_EVERY_US = 20000, NS_PER_US = 1000, MOST_SECONDS = 1000 * 1000 * 1000 };
enum field { TIME_NS, INO, WRITE, OFFSET, LENGTH };

struct recorder {
    struct client client;
    const char *path;
    FILE *out;
    int write_error;
    uint64_t own_ino;   /* of the trace, if it is written into the pool that it is of */
    json_object *names; /* by inode: the files that the trace has opened */
    uint64_t ticket, first_ns, latest_ns, requests, dropped;
};

static volatile sig_atomic_t stopped;

static void on_stop(int number)
{
    (void)number;
    stopped = true;
}

static uint64_t field_of(const json_object *row, enum field field)
{
    return json_object_get_uint64(json_object_array_get_idx(row, field));
}

static uint64_t elapsed_us(const struct recorder *recorder)
{
    return (recorder->latest_ns - recorder->first_ns) / NS_PER_US;
}

static void write_request(struct recorder *recorder, const json_object *names, const json_object *row)
{
    char ino[24];
    snprintf(ino, sizeof ino, "%" PRIu64, field_of(row, INO));
    if (recorder->requests++ == 0)
        recorder->first_ns = field_of(row, TIME_NS);
    recorder->latest_ns = MAX(recorder->latest_ns, field_of(row, TIME_NS));
    uint64_t time_us = elapsed_us(recorder);
    if (!json_at(recorder->names, ino)) {
        const char *name = json_text(names, ino);
        json_set_text(recorder->names, ino, name);
        fprintf(recorder->out, "%" PRIu64 " %s add\n%" PRIu64 " %s open\n", time_us, name, time_us, name);
    }
    fprintf(recorder->out, "%" PRIu64 " %s %s %" PRIu64 " %" PRIu64 "\n", time_us, json_text(recorder->names, ino),
            field_of(row, WRITE) ? "write" : "read", field_of(row, OFFSET), field_of(row, LENGTH));
}

static bool poll_daemon(struct recorder *recorder, bool done)
{
    json_object *request = request_new("record");
    json_set_count(request, "ticket", recorder->ticket);
    json_set_flag(request, "done", done);
    json_object *reply = client_ask(&recorder->client, request);
    if (!reply)
        return false;
    recorder->ticket = json_count(reply, "ticket");
    recorder->dropped = json_count(reply, "dropped");
    const json_object *rows = json_at(reply, "requests");
    for (size_t i = 0; recorder->out && i < json_length(rows); i++)
        if (field_of(json_object_array_get_idx(rows, i), INO) != recorder->own_ino)
            write_request(recorder, json_at(reply, "names"), json_object_array_get_idx(rows, i));
    json_object_put(reply);
    return true;
}

static int cannot_write(const struct recorder *recorder)
{
    return cli_fail("cannot write %s: %s", recorder->path, strerror(recorder->write_error));
}

static bool flush_trace(struct recorder *recorder)
{
    errno = 0;
    if (!recorder->write_error && (fflush(recorder->out) != 0 || ferror(recorder->out)))
        recorder->write_error = errno ? errno : EIO;
    return !recorder->write_error;
}

static bool open_trace(struct recorder *recorder)
{
    struct stat file;
    recorder->out = strcmp(recorder->path, "-") == 0 ? stdout : fopen(recorder->path, "we");
    recorder->write_error = recorder->out ? 0 : errno;
    if (!recorder->out)
        return false;
    if (fstat(fileno(recorder->out), &file) == 0 && file.st_dev == recorder->client.mount.device)
        recorder->own_ino = file.st_ino;
    fputs("fio version 3 iolog\n", recorder->out);
    return true;
}

static bool close_trace(struct recorder *recorder)
{
    json_object_iter file;
    json_object_object_foreachC(recorder->names, file)
        fprintf(recorder->out, "%" PRIu64 " %s close\n", elapsed_us(recorder), json_object_get_string(file.val));
    bool flushed = flush_trace(recorder);
    if (recorder->out != stdout && fclose(recorder->out) != 0 && flushed)
        recorder->write_error = errno;
    return !recorder->write_error;
}

/* The file is opened only once the daemon has agreed, so a refusal leaves an earlier trace as it is. */
static int record(struct recorder *recorder, double seconds)
{
    uint64_t end_ns = monotonic_ns() + (uint64_t)(seconds * NS_PER_S);
    if (!poll_daemon(recorder, false))
        return EXIT_FAILURE;
    if (!open_trace(recorder)) {
        int status = cannot_write(recorder);
        poll_daemon(recorder, true);
        return status;
    }
    if (isatty(STDERR_FILENO))
        fputs("Recording. Press Ctrl-C to stop.\n", stderr);
    bool connected = true;
    for (bool done = false; connected && !done;) {
        done = !flush_trace(recorder);
        usleep(POLL_EVERY_US);
        done |= stopped || monotonic_ns() >= end_ns;
        connected = poll_daemon(recorder, done);
    }
    if (!close_trace(recorder))
        return cannot_write(recorder);
    fprintf(stderr, "Requests recorded: %" PRIu64 ".\n", recorder->requests);
    if (recorder->dropped)
        fprintf(stderr, "adaptfs: warning: %" PRIu64 " more came too fast, and are missing\n", recorder->dropped);
    return connected ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int run(const struct arguments *arguments)
{
    struct recorder recorder = {.path = cli_value(arguments, "output")};
    double seconds = MOST_SECONDS;
    if (!recorder.path)
        return cli_usage(arguments, "say where the trace goes, with -o FILE");
    if (!option_number(arguments, "seconds", 0.01, MOST_SECONDS, &seconds))
        return EXIT_USAGE;
    struct sigaction stop = {.sa_handler = on_stop, .sa_flags = SA_RESTART};
    if (sigaction(SIGINT, &stop, NULL) != 0 || sigaction(SIGTERM, &stop, NULL) != 0)
        return cli_fail("cannot catch signals: %s", strerror(errno));
    if (!client_open(arguments->operands[0], &recorder.client))
        return EXIT_FAILURE;
    recorder.names = json_object_new_object();
    int status = recorder.names ? record(&recorder, seconds) : cli_fail("out of memory");
    json_object_put(recorder.names);
    client_close(&recorder.client);
    return status;
}

const struct command trace_record_command = {
    .name = "trace record",
    .operands = "MOUNTPOINT",
    .summary = "Record the reads and writes that reach a mounted pool",
    .details =
        "Runs until Ctrl-C. The other trace commands read the result, and 'fio --name=replay --read_iolog=FILE'\n"
        "replays it. A replay overwrites the files that were written, so run it on a copy.",
    .options =
        (const struct cli_option[]){
            {"output", 'o', "FILE", "where the trace goes; - is standard output"},
            {"seconds", 0, "N", "stop after this long"},
            {0},
        },
    .run = run,
};
