#include "tests/unit/unit.h"
#include "tools/trace/fields.h"
#include "tools/trace/reader.h"

#include <stdio.h>
#include <string.h>

static struct trace_reader *open_file(FILE *file)
{
    char path[32];
    assert_int_equal(fflush(file), 0);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fileno(file));
    struct trace_reader *reader = trace_open(path);
    assert_non_null(reader);
    assert_int_equal(fclose(file), 0);
    return reader;
}

/* Each request is expected as "VOLUME r|w OFFSET+LENGTH @TIME_NS ~LATENCY_NS;". */
static void expect(const char *text, const char *format, const char *requests)
{
    FILE *file = tmpfile();
    assert_true(file && fputs(text, file) >= 0);
    struct trace_reader *reader = open_file(file);
    char found[1024] = "", *end = found;
    for (struct trace_request request; trace_next(reader, &request);)
        end += sprintf(end, "%s %c %llu+%u @%llu ~%llu;", trace_volume_name(reader, request.volume),
                       request.write ? 'w' : 'r', (unsigned long long)request.offset, request.length,
                       (unsigned long long)request.time_ns, (unsigned long long)request.latency_ns);
    assert_string_equal(trace_error(reader) ? trace_error(reader) : found, requests);
    assert_string_equal(trace_summary(reader).format, format);
    trace_close(reader);
}

TEST(msr_counts_in_100_ns_and_time_never_runs_backwards)
{
    expect("128166372003061629,hm,0,Write,1024,4096,26\n128166372003061729,hm,1,Read,0,512,0\n"
           "128166372003061700,hm,0,Read,512,512,1\n",
           "MSR Cambridge", "hm:0 w 1024+4096 @0 ~2600;hm:1 r 0+512 @10000 ~0;hm:0 r 512+512 @10000 ~100;");
}

TEST(spc_counts_in_sectors_and_seconds)
{
    expect("0,20,8192,W,0.5\n1,3,512,r,0.750001,extra,7\n", "SPC", "0 w 10240+8192 @0 ~0;1 r 1536+512 @250001000 ~0;");
}

TEST(fio_logs_name_files_with_spaces_and_wait)
{
    expect("fio version 3 iolog\n1 my file add\n10 my file write 0 100\n11 my file trim 0 9\n25 b read 7 1\n",
           "fio iolog 3", "my file w 0+100 @0 ~0;b r 7+1 @15000 ~0;");
    expect("fio version 2 iolog\nf open\nf write 0 512\nf wait 500 0\nf sync 0 0\nf read 0 512\nf close\n",
           "fio iolog 2", "f w 0+512 @0 ~0;f r 0+512 @1500000 ~0;");
}

TEST(a_header_gives_the_order_and_the_units)
{
    expect("Size (KiB),LBA,note,Latency [µs],R/W,time_ms\n4,2,\"a, b\",30,WS,1.5\n1,0,,,read,4\n", "CSV",
           " w 1024+4096 @0 ~30000; r 0+1024 @2500000 ~0;");
    expect("time;op;offset;size\n2024-02-28 23:59:59,5;r;0;1\n2024-02-29T01:00:00+01:00;r;0;1\n", "CSV",
           " r 0+1 @0 ~0; r 0+1 @500000000 ~0;");
    expect("timestamp,op,offset,size\n1700000000000,r,0,1\n1700000000002,r,0,1\n", "CSV",
           " r 0+1 @0 ~0; r 0+1 @2000000 ~0;");
    expect("Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n5,h,0,Read,0,1,2\n6,h,0,Read,0,1,2\n", "CSV",
           "h:0 r 0+1 @0 ~200;h:0 r 0+1 @100 ~200;");
}

TEST(blkparse_is_sorted_and_completions_give_latencies)
{
    expect("8,0 1 3 0.000000900 0 C WS 8 + 8 [0]\n8,16 0 4 0.000000300 7 D R 0 + 1 [a b]\n"
           "8,0 1 1 0.000000050 7 Q WS 8 + 8 [dd]\n8,0 1 2 0.000000100 7 D WS 8 + 8 [dd]\n"
           "8,0 1 5 0.000001000 7 D FWS [dd]\n8,0 1 6 0.000001100 7 D DS 0 + 64 [dd]\nTotal (8,0):\n Reads Queued: 0\n",
           "blkparse", "8,0 w 4096+4096 @0 ~800;8,16 r 0+512 @200 ~0;");
}

TEST(blkparse_counts_a_requeued_request_once_and_falls_back_on_queue_events)
{
    expect("8,0 0 1 1.0 7 D R 8 + 8 [a]\n8,0 0 2 2.0 7 R R 8 + 8 [0]\n8,0 0 3 3.0 7 D R 8 + 8 [a]\n", "blkparse",
           "8,0 r 4096+4096 @0 ~0;");
    expect("253,1 0 1 1.0 7 Q W 8 + 8 [a]\n253,1 0 2 1.5 0 C W 8 + 8 [0]\n", "blkparse",
           "253,1 w 4096+4096 @0 ~500000000;");
}

/* Writes events in time order, but for the first, which comes after `displacement` others. */
static struct trace_reader *open_displaced(int displacement)
{
    FILE *file = tmpfile();
    assert_non_null(file);
    for (int line = 0; line < TRACE_REORDER_EVENTS + 2000; line++) {
        int event = line < displacement ? line + 1 : line == displacement ? 0 : line;
        assert_true(fprintf(file, "8,0 0 1 0.%09d 7 D R %d + 1 [a]\n", event, event) > 0);
    }
    return open_file(file);
}

TEST(blkparse_is_sorted_up_to_its_limit_and_refused_past_it)
{
    struct trace_reader *reader = open_displaced(TRACE_REORDER_EVENTS - 1);
    struct trace_request request;
    uint64_t count = 0;
    while (trace_next(reader, &request))
        assert_int_equal(request.offset, SECTOR_BYTES * count++);
    assert_int_equal(count, TRACE_REORDER_EVENTS + 2000);
    trace_close(reader);

    reader = open_displaced(TRACE_REORDER_EVENTS);
    while (trace_next(reader, &request))
        continue;
    assert_non_null(strstr(trace_error(reader), "out of time order"));
    trace_close(reader);
}

TEST(whole_numbers_are_read_in_every_exact_spelling)
{
    const char *const spellings[] = {"4096",  "+4096", "04096", "4096.0",    "4096,00",
                                     "4,096", "4 096", "4'096", "4.096E+03", "0x1000"};
    for (size_t i = 0; i < sizeof spellings / sizeof *spellings; i++) {
        uint64_t number = 0;
        assert_null(read_whole((struct text){spellings[i], strlen(spellings[i])}, ',', &number));
        assert_int_equal(number, 4096);
    }
}

TEST(inexact_or_ambiguous_numbers_are_refused)
{
    const char *const spellings[] = {"",   "-1", "1.5", "4.1E+03", "64.000", "1,23,4", "4k", "99999999999999999999",
                                     "1e", "0x"};
    uint64_t number;
    for (size_t i = 0; i < sizeof spellings / sizeof *spellings; i++)
        assert_non_null(read_whole((struct text){spellings[i], strlen(spellings[i])}, ';', &number));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(msr_counts_in_100_ns_and_time_never_runs_backwards),
        cmocka_unit_test(spc_counts_in_sectors_and_seconds),
        cmocka_unit_test(fio_logs_name_files_with_spaces_and_wait),
        cmocka_unit_test(a_header_gives_the_order_and_the_units),
        cmocka_unit_test(blkparse_is_sorted_and_completions_give_latencies),
        cmocka_unit_test(blkparse_counts_a_requeued_request_once_and_falls_back_on_queue_events),
        cmocka_unit_test(blkparse_is_sorted_up_to_its_limit_and_refused_past_it),
        cmocka_unit_test(whole_numbers_are_read_in_every_exact_spelling),
        cmocka_unit_test(inexact_or_ambiguous_numbers_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
