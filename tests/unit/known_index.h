/* An index of known items, with pages of every kind, for tests that then damage its file. Any failure aborts. */
#pragma once

#include "tests/unit/image_pool.h"

#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

enum { KNOWN_ITEMS = 200, MAX_KNOWN_FILE_BYTES = 1 << 17 };

/* What LMDB had allocated when the guard left it is lost, as guard.h says. */
const char *__lsan_default_suppressions(void); /* NOLINT(bugprone-reserved-identifier) */
const char *__lsan_default_suppressions(void)  /* NOLINT(bugprone-reserved-identifier) */
{
    return "leak:liblmdb";
}

/* cmocka puts handlers of its own in the guard's place, before each test. The first call notes the guard's. */
static inline void restore_guard(void)
{
    static const int fatal_signals[] = {SIGSEGV, SIGBUS, SIGFPE};
    static struct sigaction guards[COUNT_OF(fatal_signals)];
    static bool noted;
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++)
        MUST(sigaction(fatal_signals[i], noted ? &guards[i] : NULL, noted ? NULL : &guards[i]) == 0);
    noted = true;
}

struct known_index {
    char path[sizeof "/dev/shm/adaptfs-unit-XXXXXX"];
    int directory, file;
    size_t length;
    uint8_t bytes[MAX_KNOWN_FILE_BYTES];
};

/* The keys are the odd numbers, so that there is a missing one between any two. */
static inline struct item known_item(unsigned number)
{
    static struct key key;
    static uint8_t value[5000];
    size_t length = number == KNOWN_ITEMS / 2 ? sizeof value : number % 100;
    key = key_of(KEY_INODE, 2 * number + 1);
    fill_pattern(value, 0, length, number);
    return (struct item){span_of(&key), {value, length}};
}

static inline int next_known_item(void *state, struct item *item)
{
    unsigned *number = state;
    *item = known_item(*number);
    return (*number)++ < KNOWN_ITEMS ? 0 : -ENOENT;
}

static inline void known_index_make(struct known_index *known)
{
    struct index *index;
    strcpy(known->path, "/dev/shm/adaptfs-unit-XXXXXX");
    MUST(mkdtemp(known->path) && (known->directory = open(known->path, O_RDONLY | O_DIRECTORY)) >= 0);
    MUST(index_build(known->directory, next_known_item, &(unsigned){0}, &(struct index_stamp){.contents_id = 1},
                     &index) == 0);
    index_close(index);
    MUST((known->file = openat(known->directory, INDEX_FILE_NAME, O_RDWR)) >= 0);
    known->length = (size_t)read(known->file, known->bytes, sizeof known->bytes);
    MUST(known->length < sizeof known->bytes);
}

static inline void known_index_remove(const struct known_index *known)
{
    MUST(close(known->file) == 0 && unlinkat(known->directory, INDEX_FILE_NAME, 0) == 0);
    MUST(close(known->directory) == 0 && rmdir(known->path) == 0);
}

static inline void known_index_restore(const struct known_index *known)
{
    MUST(pwrite(known->file, known->bytes, known->length, 0) == (ssize_t)known->length);
}

/* Looks up every key and every gap. Each answer must be right, or be -EUCLEAN. Returns whether all were right. */
static inline bool known_index_is_whole(const struct known_index *known)
{
    struct index *index = NULL;
    struct index_stamp stamp;
    int result = index_open(known->directory, false, &index, &stamp);
    MUST(result == 0 ? stamp.contents_id == 1 : result == -EUCLEAN || result == -ENOMEM);
    for (unsigned id = 0; result == 0 && id <= 2 * KNOWN_ITEMS; id++) {
        struct key key = key_of(KEY_INODE, id);
        struct item found, right = known_item(id / 2);
        result = index_seek(index, span_of(&key), &found);
        MUST(result == -EUCLEAN || result == (id / 2 < KNOWN_ITEMS ? 0 : -ENOENT));
        MUST(result != 0 || (!compare_spans(found.key, right.key) && !compare_spans(found.value, right.value)));
    }
    index_close(index);
    return result == -ENOENT;
}
