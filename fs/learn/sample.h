/* One read or write of a user's, as the monitor sees it. A plain value. */
#pragma once

#include <stdint.h>

struct sample {
    uint64_t ino, offset;
    uint64_t time_ns;    /* when it came */
    uint32_t latency_ns; /* 0 for a write */
    uint32_t length : 30, write : 1, in_sequence : 1;
};
