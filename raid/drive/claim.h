/* Private to this folder: what libblkid is asked about a drive. The caller owns the probe, and needs no lock. */
#pragma once

#include <blkid/blkid.h>
#include <stdbool.h>
#include <stdint.h>

/* Sets the probe up to find filesystems and partition tables in a part of the file. A size of 0 means all the rest. */
int signatures_probe(blkid_probe probe, int fd, uint64_t offset, uint64_t size_bytes);
bool table_is_our_frame(blkid_probe probe);
