#include "raid/util/os.h"
#include "tools/cli/units.h"
#include "tools/report/html.h"
#include "tools/report/page.h"

enum { MOST_CORRELATIONS = 10 };

/* A map is 100 units wide. Its heat is a bar chart, which stands on the strip of its layout. */
enum { HEAT_HEIGHT = 16, STRIP_TOP = 18, STRIP_HEIGHT = 10 };

static uint64_t count_at(const json_object *array, size_t i)
{
    return json_object_get_uint64(json_object_array_get_idx(array, i));
}

static void draw_part(FILE *out, const char *colour, size_t part, size_t parts, double top, double height)
{
    if (height > 0)
        fprintf(out, "<rect class=%s x=%.5f y=%.2f width=%.5f height=%.2f />", colour, percent(part, parts), top,
                percent(1, parts), height);
}

static void draw_heat(FILE *out, const json_object *heat)
{
    uint64_t hottest = 0;
    for (size_t i = 0; i < json_length(heat); i++)
        hottest = MAX(hottest, count_at(heat, i));
    for (size_t i = 0; i < json_length(heat); i++) {
        double height = count_at(heat, i) ? 1 + (HEAT_HEIGHT - 1) * percent(count_at(heat, i), hottest) / 100 : 0;
        draw_part(out, "heat", i, json_length(heat), HEAT_HEIGHT - height, height);
    }
}

/* A part with both layouts is divided between them, and one that is all hole shows the track. */
static void draw_layout(FILE *out, const json_object *raid6, const json_object *raid10)
{
    size_t parts = MIN(json_length(raid6), json_length(raid10));
    draw_part(out, "track", 0, 1, STRIP_TOP, STRIP_HEIGHT);
    for (size_t i = 0; i < parts; i++) {
        uint64_t data = count_at(raid6, i) + count_at(raid10, i);
        double mirrored = STRIP_HEIGHT * percent(count_at(raid10, i), data) / 100;
        draw_part(out, "raid10", i, parts, STRIP_TOP, mirrored);
        draw_part(out, "raid6", i, parts, STRIP_TOP + mirrored, data ? STRIP_HEIGHT - mirrored : 0);
    }
}

static void write_file(FILE *out, const json_object *file, const json_object *map)
{
    html_text(out, "<tr><td class=name>", json_text(file, "path"), "<td class=wide>");
    fprintf(out,
            "<svg viewBox=\"0 0 100 %d\" preserveAspectRatio=none shape-rendering=crispEdges role=img "
            "aria-label=\"heat and layout along the file\">",
            STRIP_TOP + STRIP_HEIGHT);
    draw_heat(out, json_at(file, "heat"));
    draw_layout(out, json_at(map, "raid6"), json_at(map, "raid10"));
    fprintf(out, "</svg><td class=number>%s<td class=number>%llu<td class=number>%llu\n",
            format_size(json_count(map, "size")).text, (unsigned long long)json_count(file, "reads"),
            (unsigned long long)json_count(file, "writes"));
}

static void write_files(FILE *out, const json_object *files)
{
    fputs("<table><tr><th>File<th>From its start to its end<th class=number>Size<th class=number>Reads"
          "<th class=number>Writes\n",
          out);
    for (size_t i = 0; i < json_length(files); i++) {
        const json_object *file = json_object_array_get_idx(files, i);
        if (json_at(file, "map"))
            write_file(out, file, json_at(file, "map"));
    }
    fputs("</table><p class=legend>", out);
    html_key(out, "heat", "requests");
    html_key(out, "raid6", "RAID 6");
    html_key(out, "raid10", "RAID 10");
    fputs("</p>", out);
}

static void write_place(FILE *out, const json_object *place)
{
    html_text(out, "<td class=name>", json_text(place, "path"), "");
    /* Rounded, neighbouring chunks would look alike. */
    fprintf(out, " <span class=dim>at %llu KiB</span>", (unsigned long long)json_count(place, "offset") >> 10);
}

static void write_correlations(FILE *out, const json_object *pairs)
{
    fputs("<table><tr><th>This<th>is used together with<th class=number>Weight\n", out);
    for (size_t i = 0; i < MIN(json_length(pairs), MOST_CORRELATIONS); i++) {
        const json_object *pair = json_object_array_get_idx(pairs, i);
        fputs("<tr>", out);
        write_place(out, json_at(pair, "a"));
        write_place(out, json_at(pair, "b"));
        fprintf(out, "<td class=number>%.0f\n", json_object_get_double(json_at(pair, "weight")));
    }
    fputs("</table>", out);
}

void write_activity(FILE *out, const json_object *activity)
{
    const json_object *files = json_at(activity, "hot_files"), *pairs = json_at(activity, "correlations");
    fputs("<section id=files><h2>Busiest files</h2>", out);
    if (json_length(files) > 0)
        write_files(out, files);
    else
        fputs("<p class=dim>No file has been read or written lately.</p>", out);
    fputs("</section>\n<section id=correlations><h2>Strongest correlations</h2>", out);
    if (json_length(pairs) > 0)
        write_correlations(out, pairs);
    else
        fputs("<p class=dim>None found yet.</p>", out);
    fputs("</section>\n", out);
}
