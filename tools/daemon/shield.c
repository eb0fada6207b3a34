#include "tools/daemon/shield.h"

#include <fcntl.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#ifndef PR_SET_IO_FLUSHER
#define PR_SET_IO_FLUSHER 57 /* since Linux 5.6 */
#endif

static char former_oom_score[16];

static void hide_from_oom_killer(void)
{
    static const char never_killed[] = "-1000";
    char score[sizeof former_oom_score] = "";
    int file = open("/proc/self/oom_score_adj", O_RDWR | O_CLOEXEC);
    if (file < 0)
        return;
    if (read(file, score, sizeof score - 1) > 0 && write(file, never_killed, strlen(never_killed)) > 0)
        memcpy(former_oom_score, score, strcspn(score, "\n"));
    (void)close(file);
}

void shield_raise(void)
{
    shield_set_flusher(true);
    hide_from_oom_killer();
}

void shield_set_flusher(bool is_flusher)
{
    (void)prctl(PR_SET_IO_FLUSHER, (unsigned long)is_flusher, 0UL, 0UL, 0UL); /* fails where it is not allowed */
}

const char *shield_former_oom_score(void)
{
    return *former_oom_score ? former_oom_score : NULL;
}
