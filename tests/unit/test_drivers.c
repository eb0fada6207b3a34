/* Drives of two drivers in one batch: local image files, and made-up ones that start and finish apart. */
#include "raid/drive/host.h"
#include "tests/unit/unit.h"

#include <fcntl.h>
#include <unistd.h>

enum { TIMEOUT_MS = 60000, UNANSWERED = 1, TRANSFERS = 4 };

static unsigned starts, finishes;
static const struct driver far_driver;

static void *far_start(struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    (void)timeout_ms;
    for (size_t i = 0; i < count; i++)
        assert_int_equal(transfers[i].result, UNANSWERED);
    starts++;
    return &starts;
}

static void far_finish(void *flight, struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    (void)timeout_ms;
    assert_ptr_equal(flight, &starts);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(transfers[i].result, driver_owns(&far_driver, &transfers[i]) ? UNANSWERED : 0);
        transfers[i].result = 0;
    }
    finishes++;
}

static const struct driver far_driver = {.start = far_start, .finish = far_finish};

static struct drive *open_image(void)
{
    char path[] = "/tmp/adaptfs-driver-XXXXXX";
    struct drive *drive;
    struct error error;
    int fd = mkstemp(path);
    assert_true(fd >= 0 && ftruncate(fd, BLOCK_BYTES) == 0 && close(fd) == 0);
    assert_int_equal(drive_open(AT_FDCWD, path, true, &drive, &error), 0);
    assert_int_equal(unlink(path), 0);
    return drive;
}

static void read_from_both(void (*run)(struct transfer *transfers, size_t count, unsigned timeout_ms))
{
    struct drive far[2] = {{.driver = &far_driver}, {.driver = &far_driver}};
    struct drive *drives[TRANSFERS] = {&far[0], open_image(), &far[1], open_image()};
    struct page *pages[TRANSFERS];
    struct transfer reads[TRANSFERS];
    assert_int_equal(pages_alloc(pages, TRANSFERS), 0);
    for (size_t i = 0; i < TRANSFERS; i++)
        reads[i] = (struct transfer){.drive = drives[i], .pages = &pages[i], .count = 1, .result = UNANSWERED};
    starts = finishes = 0;
    run(reads, TRANSFERS, TIMEOUT_MS);
    assert_true(starts == 1 && finishes == 1);
    pages_release(pages, TRANSFERS);
    drive_close(drives[1]);
    drive_close(drives[3]);
}

TEST(local_transfers_run_while_the_others_are_in_flight)
{
    read_from_both(drives_transfer);
}

static void run_on_threads(struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    void *flight = far_start(transfers, count, timeout_ms);
    threads_transfer(transfers, count, timeout_ms);
    far_finish(flight, transfers, count, timeout_ms);
}

TEST(the_thread_engine_leaves_other_drivers_transfers_alone)
{
    read_from_both(run_on_threads);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(local_transfers_run_while_the_others_are_in_flight),
        cmocka_unit_test(the_thread_engine_leaves_other_drivers_transfers_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
