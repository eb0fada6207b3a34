/* How a higher layer hears of users' reads and writes. Its functions get the filesystem's lock, and keep it. */
#pragma once

#include <stdint.h>

struct sample {
    uint64_t ino, offset;
    uint64_t time_ns;    /* when it came */
    uint32_t latency_ns; /* 0 for a write */
    uint32_t length : 30, write : 1, in_sequence : 1;
};

struct fs;

struct observer {
    void (*before_read)(struct fs *fs, const struct sample *read);
    void (*after_request)(struct fs *fs, struct sample sample);
};
