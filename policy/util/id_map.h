/*
 * A hash map that numbers its keys 0, 1, 2... in order of arrival, so that values can live in plain arrays.
 *
 * Keys are copied, compared bytewise (so no padding) and never removed. Start a map as ID_MAP(key type), whose size
 * is a multiple of 8 bytes. No locks: any number of threads may find while none adds.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define NO_ID UINT32_MAX
#define ID_MAP(key_type) ((struct id_map){.key_words = sizeof(key_type) / sizeof(uint64_t)})

struct id_map {
    size_t key_words;
    uint32_t count;
    uint64_t *keys;  /* by id */
    uint32_t *slots; /* id + 1, or 0 if free */
    size_t slot_count;
};

/* The key's id, or NO_ID. */
uint32_t id_map_find(const struct id_map *map, const void *key);

/* The key's id, which is the old `count` if the key is new; NO_ID if memory ran out. */
uint32_t id_map_add(struct id_map *map, const void *key);

/* Valid until the next addition. */
static inline const void *id_map_key(const struct id_map *map, uint32_t id)
{
    return map->keys + id * map->key_words;
}

/* Leaves the map empty and usable. */
void id_map_free(struct id_map *map);
