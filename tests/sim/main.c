/*
 * The simulator: the whole filesystem below FUSE, on simulated disks, against a model.
 *
 *   simulate cuts|allocations|transfers|glitches [--seed N] [--seeds N] [--cuts N] [--faults N] [--jobs N]
 *                                                [--one-in N] [--scenario NAME] [--only N] [--verbose]
 *
 * `cuts` cuts the power at the scenarios' writes and flushes. The next two fail each allocation, or each transfer, in
 * turn, and `glitches` starts a passing fault at each transfer. --one-in thins those points out, --cuts and --faults go
 * on to further seeds until so many are done, --jobs works on so many seeds at once, and --only repeats the one point
 * that a failure names.
 */
#include "tests/sim/glitch.h"
#include "tests/sim/scenarios.h"
#include "tests/sim/scheduler.h"
#include "tests/sim/world.h"

#include <ftw.h>
#include <getopt.h>
#include <malloc.h>
#include <sanitizer/lsan_interface.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum mode { CUTS, ALLOCATIONS, TRANSFERS, GLITCHES, MODES };
enum { EXIT_NOTHING_LEFT_TO_FAIL = 77 };
static const char *const mode_names[] = {"cuts", "allocations", "transfers", "glitches"};

static struct {
    enum mode mode;
    uint64_t seed, seeds, cuts, faults, one_in, only, jobs;
    const char *scenario;
} options = {.seed = 1, .seeds = 1, .one_in = 1, .jobs = 1};

static const struct scenario *running;
static uint64_t failing_point;

static void arm(void)
{
    if (options.mode == CUTS)
        world.cut_one_in = running->cut_one_in * (unsigned)options.one_in;
    else if (options.mode == GLITCHES)
        world_arm_glitches(failing_point);
    else
        options.mode == ALLOCATIONS ? fail_allocation(failing_point) : fail_transfer(failing_point);
}

static _Noreturn void run_scenario(uint64_t seed)
{
    scheduler_reset(seed * 1000 + (uint64_t)(running - scenarios));
    world.options = fs_default_options();
    world.options.timeout_ms = 2000;
    world.only_event = options.mode == CUTS ? options.only : 0;
    running->run(arm);
    world_finish();
#if defined(__SANITIZE_ADDRESS__)
    if (world.depth == 0) /* a crash leaves the old mount's memory behind */
        __lsan_do_leak_check();
#endif
    _exit(options.mode == CUTS || fault_was_injected() ? EXIT_SUCCESS : EXIT_NOTHING_LEFT_TO_FAIL);
}

static int run_apart(uint64_t seed)
{
    int status;
    pid_t child = fflush(stdout) == 0 ? fork() : -1;
    if (child == 0)
        run_scenario(seed);
    if (child < 0 || waitpid(child, &status, 0) != child)
        return EXIT_FAILURE;
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE;
}

static bool run_seed(uint64_t seed)
{
    int status = EXIT_SUCCESS;
    failing_point = options.only ? options.only : 1 + seed % options.one_in;
    for (bool more = true; more; failing_point += more ? options.one_in : 0) {
        status = run_apart(seed);
        world.tally->faults += options.mode != CUTS && options.mode != GLITCHES && status == EXIT_SUCCESS;
        more = options.mode != CUTS && status == EXIT_SUCCESS && !options.only;
    }
    if (status == EXIT_SUCCESS || status == EXIT_NOTHING_LEFT_TO_FAIL)
        return true;
    printf("FAILED: simulate %s --seed %llu --one-in %llu --scenario %s --verbose --only ", mode_names[options.mode],
           (unsigned long long)seed, (unsigned long long)options.one_in, running->name);
    options.mode == CUTS ? puts("CUT") : printf("%llu\n", (unsigned long long)failing_point);
    return false;
}

/* The long scenarios would take hours, a point at a time, and bring faults of their own. */
static bool is_chosen(const struct scenario *scenario, uint64_t seed)
{
    enum { COSTLY_FROM_ONE_IN = 1000, COSTLY_EVERY_SEEDS = 8 };
    if (!options.scenario && scenario->cut_one_in >= COSTLY_FROM_ONE_IN && seed % COSTLY_EVERY_SEEDS != 1)
        return false;
    return options.scenario ? !strcmp(options.scenario, scenario->name)
                            : options.mode == CUTS || (scenario->cut_one_in == 1 && scenario != scenarios);
}

static bool parse_options(int argc, char **argv)
{
    static const struct option table[] = {{"seed", 1, NULL, 0},      {"seeds", 1, NULL, 1},
                                          {"cuts", 1, NULL, 2},      {"one-in", 1, NULL, 3},
                                          {"only", 1, NULL, 4},      {"jobs", 1, NULL, 5},
                                          {"faults", 1, NULL, 6},    {"scenario", 1, NULL, 's'},
                                          {"verbose", 0, NULL, 'v'}, {0}};
    uint64_t *const numbers[] = {&options.seed, &options.seeds, &options.cuts,  &options.one_in,
                                 &options.only, &options.jobs,  &options.faults};
    for (int code; (code = getopt_long(argc, argv, "", table, NULL)) != -1;) {
        if (code < (int)COUNT_OF(numbers))
            *numbers[code] = strtoull(optarg, NULL, 10);
        else if (code == 's')
            options.scenario = optarg;
        else if (code == 'v')
            sim_verbose = true;
        else
            return false;
    }
    while (optind == argc - 1 && options.mode < MODES && strcmp(argv[optind], mode_names[options.mode]) != 0)
        options.mode++;
    return optind == argc - 1 && options.mode < MODES && options.one_in > 0 && options.jobs > 0;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *position)
{
    (void)status, (void)type, (void)position;
    return remove(path);
}

static _Noreturn void run_job(const char *parent)
{
    enum { MOST_FAILURES = 10 };
    struct tally *tally = world.tally;
    char scratch[PATH_MAX];
    snprintf(scratch, sizeof scratch, "%s/job-XXXXXX", parent);
    EXPECT((world.scratch = mkdtemp(scratch)) && setenv("TMPDIR", scratch, 1) == 0, "cannot make %s", scratch);
    while ((tally->seeds < options.seeds || tally->cuts < options.cuts || tally->faults < options.faults) &&
           tally->failures < MOST_FAILURES) {
        uint64_t seed = options.seed + tally->seeds++;
        for (running = scenarios; running < scenarios + scenario_count; running++) {
            tally->runs += is_chosen(running, seed);
            tally->failures += is_chosen(running, seed) && !run_seed(seed);
        }
    }
    _exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

static void run_jobs(const char *scratch)
{
    for (uint64_t job = 0; job < options.jobs; job++) {
        pid_t child = fork();
        EXPECT(child >= 0, "cannot fork");
        if (child == 0)
            run_job(scratch);
    }
    for (int status; wait(&status) > 0;)
        world.tally->failures += status != 0;
}

int main(int argc, char **argv)
{
    char scratch[] = "/dev/shm/adaptfs-sim-XXXXXX";
    world.tally = mmap(NULL, sizeof *world.tally, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (!parse_options(argc, argv) || world.tally == MAP_FAILED || !mkdtemp(scratch)) {
        fputs("usage: simulate cuts|allocations|transfers|glitches [OPTIONS]; tests/sim/main.c lists them\n", stderr);
        return 2;
    }
    /* Page faults are most of a cut's cost: huge pages, and zeroing memory that is never used, add to them. */
    (void)prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    (void)mallopt(M_MMAP_THRESHOLD, 96 << 10);
    run_jobs(scratch);
    const struct tally *tally = world.tally;
    printf("seeds %llu to %llu: %llu runs, %llu of them failed; %llu power cuts (%llu during recovery), %llu drives "
           "lost, %llu other faults\n",
           (unsigned long long)options.seed, options.seed + tally->seeds - 1, tally->runs, tally->failures, tally->cuts,
           tally->cuts_in_recovery, tally->drives_lost, tally->faults);
    return nftw(scratch, remove_entry, 8, FTW_DEPTH | FTW_PHYS) != 0 || tally->failures > 0 ||
           tally->cuts + tally->faults == 0;
}
