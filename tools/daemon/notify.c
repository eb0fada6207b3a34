#include "tools/daemon/notify.h"

#include "raid/util/os.h"
#include "tools/daemon/shield.h"

#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *words[3];

static void *reap(void *argument)
{
    pid_t *child = argument;
    int status;
    if (waitpid(*child, &status, 0) == *child && status != 0)
        log_event(LOG_WARNING, "the notify program %s failed", words[0]);
    free(child);
    return NULL;
}

static int spawn_with(pid_t *child, const char *const *command, const posix_spawn_file_actions_t *actions)
{
    posix_spawnattr_t attributes;
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    int result = posix_spawnattr_init(&attributes);
    if (result != 0)
        return result;
    result = posix_spawnattr_setsigmask(&attributes, &none);
    result = result ? result : posix_spawnattr_setsigdefault(&attributes, &all);
    result = result ? result : posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    result = result ? result : posix_spawn(child, command[0], actions, &attributes, (char *const *)command, environ);
    (void)posix_spawnattr_destroy(&attributes);
    return result;
}

/* LMDB leaves the index open across exec, and the program has no business with it. */
static int spawn(pid_t *child, const char *const *command)
{
    posix_spawn_file_actions_t actions;
    int result = posix_spawn_file_actions_init(&actions);
    if (result != 0)
        return result;
    result = posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    result = result ? result : spawn_with(child, command, &actions);
    (void)posix_spawn_file_actions_destroy(&actions);
    return result;
}

/* posix_spawn cannot set the OOM score, so a shell does that and then becomes the program. */
static int spawn_unshielded(pid_t *child, const char *event, const char *detail)
{
    enum { SHELL_WORDS = 4 };
    static const char script[] = "echo \"$0\" >/proc/self/oom_score_adj; exec \"$@\"";
    const char *score = shield_former_oom_score();
    const char *const command[] = {"/bin/sh", "-c", script, score, words[0], event, detail, words[1], words[2], NULL};
    shield_set_flusher(false);
    int result = spawn(child, score ? command : command + SHELL_WORDS);
    shield_set_flusher(true);
    return result;
}

static void run_program(const char *event, const char *detail)
{
    pid_t *child = malloc(sizeof *child);
    pthread_t reaper;
    int result = child ? spawn_unshielded(child, event, detail) : ENOMEM;
    if (result != 0)
        log_event(LOG_ERR, "cannot run the notify program %s: %s", words[0], strerror(result));
    if (result == 0 && pthread_create(&reaper, NULL, reap, child) == 0)
        (void)pthread_detach(reaper);
    else
        free(child);
}

notifier *notify_through(const char *program, const char *pool, const char *mountpoint)
{
    words[0] = program;
    words[1] = pool;
    words[2] = mountpoint;
    return run_program;
}
