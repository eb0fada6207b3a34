/* What the fuzzers of on-disk bytes and the maker of their seeds agree on. An input's first byte picks one of these. */
#pragma once

#include "tests/unit/image_pool.h"

enum record_parser {
    PARSE_INODE,
    PARSE_ENTRY,
    PARSE_STRIPE,
    PARSE_SPACE_MAP,
    PARSE_ACL,
    PARSE_DIRECTORY,
    PARSE_PAGE,
    PARSE_LOG_RECORD,
    PARSERS
};

enum pool_part { PART_RUN_PAGE, PART_LOG_ENTRIES, PART_IMAGES_PAGE, POOL_PARTS };

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);
