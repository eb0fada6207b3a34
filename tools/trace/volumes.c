#include "tools/trace/volumes.h"

#include "policy/util/array.h"
#include "tools/trace/reader.h"

#include <assert.h>
#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

struct volume {
    struct text name; /* first, so that a name alone serves as a key */
    uint32_t number;
    char storage[];
};

static int compare_names(const void *left, const void *right)
{
    const struct text *a = left, *b = right;
    return a->length != b->length ? (a->length < b->length ? -1 : 1) : memcmp(a->start, b->start, a->length);
}

static int add_volume(struct volumes *volumes, struct text name)
{
    if (volumes->count == 1 << TRACE_VOLUME_BITS || volumes->name_bytes + name.length > TRACE_MAX_NAME_BYTES)
        return E2BIG;
    struct volume **grown = array_grow(volumes->by_number, &volumes->capacity, volumes->count + 1, sizeof *grown);
    if (!grown)
        return ENOMEM;
    volumes->by_number = grown;
    struct volume *volume = calloc(1, sizeof *volume + name.length + 1);
    if (!volume)
        return ENOMEM;
    volume->name = (struct text){memcpy(volume->storage, name.start, name.length), name.length};
    volume->number = volumes->count;
    if (!tsearch(volume, &volumes->by_name, compare_names)) {
        free(volume);
        return ENOMEM;
    }
    volumes->by_number[volumes->count++] = volumes->latest = volume;
    volumes->name_bytes += name.length;
    return 0;
}

int volumes_number(struct volumes *volumes, struct text name, uint32_t *number)
{
    if (!volumes->latest || compare_names(&name, volumes->latest) != 0) {
        struct volume **found = tfind(&name, &volumes->by_name, compare_names);
        int error = found ? 0 : add_volume(volumes, name);
        if (error)
            return error;
        if (found)
            volumes->latest = *found;
    }
    *number = volumes->latest->number;
    return 0;
}

const char *volumes_name(const struct volumes *volumes, uint32_t number)
{
    assert(number < volumes->count);
    return volumes->by_number[number]->storage;
}

void volumes_free(struct volumes *volumes)
{
    tdestroy(volumes->by_name, free);
    free(volumes->by_number);
}
