#include "tools/report/page.h"

#include "raid/drive/geometry.h"
#include "tools/cli/units.h"
#include "tools/pool/status.h"
#include "tools/report/html.h"

#include <string.h>
#include <time.h>

static void write_time(FILE *out, time_t when)
{
    struct tm local;
    char text[64];
    if (localtime_r(&when, &local) && strftime(text, sizeof text, "%F %R %Z", &local))
        html_text(out, "", text, "");
}

static void write_state(FILE *out, const char *state)
{
    bool good = !strcmp(state, "healthy") || !strcmp(state, "ok");
    html_text(out, good ? "<span class=\"state good\">" : "<span class=state>", state, "</span>");
}

static void write_problems(FILE *out, const json_object *status)
{
    const json_object *problems = json_at(status, "problems"), *damaged = json_at(status, "damaged_files");
    for (size_t i = 0; i < json_length(problems); i++) {
        const json_object *problem = json_object_array_get_idx(problems, i);
        html_text(out, "<div class=\"problem name\"><b>", json_text(problem, "what"), "</b> ");
        html_text(out, "", json_text(problem, "meaning"), "<br>");
        html_text(out, "Next: ", json_text(problem, "action"), "</div>\n");
    }
    if (json_length(damaged) == 0)
        return;
    fputs("<h3>Damaged files</h3><ul>\n", out);
    for (size_t i = 0; i < json_length(damaged); i++)
        html_text(out, "<li class=name>", json_object_get_string(json_object_array_get_idx(damaged, i)), "</li>\n");
    fputs("</ul>", out);
}

static void write_health(FILE *out, const json_object *status)
{
    const json_object *scrub = json_at(status, "scrub"), *jobs = json_at(status, "jobs");
    fputs("<div id=health><h2>Health</h2><p>", out);
    write_state(out, json_text(status, "state"));
    fprintf(out, " %s%s</p>\n<p>Last scrub: ", margin_text(status), json_flag(status, "writable") ? "" : "; read-only");
    if (json_count(scrub, "ended")) {
        write_time(out, (time_t)json_count(scrub, "ended"));
        fprintf(out, ", %s repaired, %s lost</p>\n", format_size(json_count(scrub, "repaired")).text,
                format_size(json_count(scrub, "lost")).text);
    } else {
        fputs("none yet</p>\n", out);
    }
    for (size_t i = 0; i < json_length(jobs); i++) {
        const json_object *job = json_object_array_get_idx(jobs, i);
        html_text(out, "<p>Running: ", json_text(job, "name"), ", ");
        fprintf(out, "%.0f%% done</p>\n", percent(json_count(job, "done"), json_count(job, "total")));
    }
    write_problems(out, status);
    fputs("</div>\n", out);
}

static void write_size_slice(FILE *out, const char *colour, uint64_t bytes, uint64_t whole)
{
    html_slice(out, colour, bytes, whole, format_size(bytes).text);
}

static void write_space(FILE *out, const json_object *status)
{
    const json_object *bytes = json_at(status, "bytes"), *reduced = json_at(status, "reduced_protection");
    uint64_t raid6 = json_count(bytes, "raid6"), raid10 = json_count(bytes, "raid10");
    uint64_t free_bytes = json_count(status, "free");
    fprintf(out, "<div id=space><h2>Space</h2><p>%s in RAID 6, %s in RAID 10, and room for %s more</p>\n",
            format_size(raid6).text, format_size(raid10).text, format_size(free_bytes).text);
    fputs("<div class=bar>", out);
    write_size_slice(out, "raid6", raid6, raid6 + raid10 + free_bytes);
    write_size_slice(out, "raid10", raid10, raid6 + raid10 + free_bytes);
    fputs("</div>\n", out);
    if (json_count(reduced, "tolerate_0") || json_count(reduced, "tolerate_1"))
        fprintf(out, "<p>By its policy, %s survives only one lost drive, and %s none.</p>\n",
                format_size(json_count(reduced, "tolerate_1")).text,
                format_size(json_count(reduced, "tolerate_0")).text);
    fputs("</div>\n", out);
}

static const json_object *contents_of(const json_object *drive, const json_object *contents)
{
    for (size_t i = 0; i < json_length(contents); i++)
        if (!strcmp(json_text(json_object_array_get_idx(contents, i), "name"), json_text(drive, "name")))
            return json_object_array_get_idx(contents, i);
    return NULL;
}

static void write_drive(FILE *out, const json_object *drive, const json_object *contents, uint64_t largest_bytes)
{
    static const char *const kinds[] = {"raid6", "parity", "raid10"};
    uint64_t size = json_count(drive, "size"), rest = json_count(drive, "used");
    html_text(out, "<tr><td class=name>", json_text(drive, "name"), "");
    html_text(out, "<td>", json_text(drive, "kind"), "<td>");
    write_state(out, json_text(drive, "state"));
    fprintf(out, "<td class=wide><div class=bar style=\"width:%.1f%%\">", percent(size, largest_bytes));
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        write_size_slice(out, kinds[i], json_count(contents, kinds[i]), size);
        rest -= MIN(rest, json_count(contents, kinds[i]));
    }
    write_size_slice(out, "other", rest, size);
    fprintf(out, "</div><td class=number>%s of %s<td class=number>%llu\n", format_size(json_count(drive, "used")).text,
            format_size(size).text, (unsigned long long)drive_errors(drive));
}

static void write_drives(FILE *out, const json_object *drives, const json_object *contents)
{
    uint64_t largest_bytes = 0;
    for (size_t i = 0; i < json_length(drives); i++)
        largest_bytes = MAX(largest_bytes, json_count(json_object_array_get_idx(drives, i), "size"));
    fputs("<section id=drives><h2>Drives</h2><table><tr><th>Name<th>Kind<th>State<th>Contents"
          "<th class=number>Used<th class=number>Errors\n",
          out);
    for (size_t i = 0; i < json_length(drives); i++) {
        const json_object *drive = json_object_array_get_idx(drives, i);
        write_drive(out, drive, contents_of(drive, contents), largest_bytes);
    }
    fputs("</table><p class=legend>", out);
    html_key(out, "raid6", "RAID 6 data");
    html_key(out, "parity", "parity");
    html_key(out, "raid10", "RAID 10 copies");
    html_key(out, "other", "metadata");
    fputs("</p></section>\n", out);
}

static void write_comparison(FILE *out, const char *name, const char *colour, uint64_t amount, uint64_t most,
                             const char *text)
{
    fprintf(out, "<tr><td>%s<td class=wide><div class=bar>", name);
    html_slice(out, colour, amount, most, text);
    fprintf(out, "</div><td class=number>%s\n", text);
}

static void write_verdict(FILE *out, const char *subject, uint64_t amount, uint64_t otherwise, const char *rival)
{
    fprintf(out, "<h3>%s: %.0f%% %s than in %s alone</h3>\n", subject,
            percent(MAX(amount, otherwise) - MIN(amount, otherwise), otherwise), amount > otherwise ? "more" : "less",
            rival);
}

static void write_points_saved(FILE *out, const json_object *overwrites)
{
    static const struct {
        const char *name, *colour, *key;
    } rows[] = {{"This pool", "adaptive", "points"},
                {"RAID 6", "raid6", "points_if_raid6"},
                {"RAID 10", "raid10", "points_if_raid10"}};
    if (json_count(overwrites, "count") == 0) {
        fputs("<h3>Cost of overwrites</h3><p class=dim>Nothing has been overwritten since the mount.</p>\n", out);
        return;
    }
    uint64_t most = 0;
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        most = MAX(most, json_count(overwrites, rows[i].key));
    write_verdict(out, "Cost of overwrites", json_count(overwrites, "points"),
                  json_count(overwrites, "points_if_raid6"), "RAID 6");
    fputs("<table>", out);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        char text[32];
        snprintf(text, sizeof text, "%llu points", (unsigned long long)json_count(overwrites, rows[i].key));
        write_comparison(out, rows[i].name, rows[i].colour, json_count(overwrites, rows[i].key), most, text);
    }
    fprintf(out,
            "</table><p class=dim>An estimate from the table of costs, for %llu overwrites since the mount. "
            "It includes the splits and merges.</p>\n",
            (unsigned long long)json_count(overwrites, "count"));
}

/* Data that is to survive fewer lost drives would have fewer copies as RAID 10, too. */
static void write_space_saved(FILE *out, const json_object *status)
{
    const json_object *bytes = json_at(status, "bytes"), *reduced = json_at(status, "reduced_protection");
    uint64_t raw = json_count(bytes, "raw");
    uint64_t mirrored = MAX_COPIES * (json_count(bytes, "raid6") + json_count(bytes, "raid10")) -
                        json_count(reduced, "tolerate_1") - 2 * json_count(reduced, "tolerate_0");
    write_verdict(out, "Space taken", raw, mirrored, "RAID 10");
    fputs("<table>", out);
    write_comparison(out, "This pool", "adaptive", raw, MAX(raw, mirrored), format_size(raw).text);
    write_comparison(out, "RAID 10", "raid10", mirrored, MAX(raw, mirrored), format_size(mirrored).text);
    fputs("</table>\n", out);
}

static void write_savings(FILE *out, const json_object *status)
{
    const json_object *learning = json_at(status, "learning");
    fputs("<section id=savings><h2>What adapting has saved</h2><div class=pair><div>\n", out);
    write_points_saved(out, json_at(status, "overwrites"));
    fputs("</div><div>", out);
    write_space_saved(out, status);
    fprintf(out,
            "<p class=dim>Splits: %llu. Merges: %llu. Moves: %llu. Prefetch hits: %llu of "
            "%llu.</p></div></div></section>\n",
            (unsigned long long)json_count(status, "splits"), (unsigned long long)json_count(status, "merges"),
            (unsigned long long)json_count(status, "moves"), (unsigned long long)json_count(learning, "prefetch_hits"),
            (unsigned long long)json_count(learning, "prefetched"));
}

void write_page(FILE *out, const json_object *facts)
{
    const json_object *status = json_at(facts, "status");
    html_start(out, json_text(status, "mountpoint"));
    html_text(out, "<h1 class=name>", json_text(status, "mountpoint"), "</h1>\n");
    html_text(out, "<p class=dim>adaptfs " ADAPTFS_VERSION ", pool ", json_text(status, "uuid"), ", ");
    write_time(out, time(NULL));
    fputs("</p>\n<section class=pair>", out);
    write_health(out, status);
    write_space(out, status);
    fputs("</section>\n", out);
    write_drives(out, json_at(status, "drives"), json_at(json_at(facts, "contents"), "drives"));
    write_savings(out, status);
    write_activity(out, json_at(facts, "activity"));
    fputs("</body></html>\n", out);
}
