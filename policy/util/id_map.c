#include "policy/util/id_map.h"

#include "policy/util/array.h"
#include "policy/util/random.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum { FIRST_SLOTS = 64, SLOTS_PER_KEY = 2 };

static uint64_t word_of(const void *key, size_t i)
{
    uint64_t word;
    memcpy(&word, (const char *)key + i * sizeof word, sizeof word);
    return word;
}

static bool has_key(const struct id_map *map, uint32_t id, const void *key)
{
    for (size_t i = 0; i < map->key_words; i++)
        if (word_of(id_map_key(map, id), i) != word_of(key, i))
            return false;
    return true;
}

static size_t home_slot(const struct id_map *map, const void *key)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < map->key_words; i++)
        hash = mix_bits(hash ^ word_of(key, i));
    return hash & (map->slot_count - 1);
}

/* The slot that holds the key, or the free one where it belongs. */
static uint32_t *slot_for(const struct id_map *map, const void *key)
{
    size_t at = home_slot(map, key);
    while (map->slots[at] && !has_key(map, map->slots[at] - 1, key))
        at = (at + 1) & (map->slot_count - 1);
    return &map->slots[at];
}

static bool grow(struct id_map *map)
{
    size_t slot_count = map->slot_count ? 2 * map->slot_count : FIRST_SLOTS;
    if (slot_count / SLOTS_PER_KEY >= NO_ID)
        return false;
    uint64_t *keys = reallocarray(map->keys, slot_count / SLOTS_PER_KEY, map->key_words * sizeof *keys);
    if (!keys)
        return false;
    map->keys = keys;
    uint32_t *slots = array_new_table(slot_count, sizeof *slots);
    if (!slots)
        return false;
    free(map->slots);
    map->slots = slots;
    map->slot_count = slot_count;
    for (uint32_t id = 0; id < map->count; id++) {
        size_t at = home_slot(map, id_map_key(map, id));
        while (slots[at])
            at = (at + 1) & (slot_count - 1);
        slots[at] = id + 1;
    }
    return true;
}

uint32_t id_map_find(const struct id_map *map, const void *key)
{
    return map->slots ? *slot_for(map, key) - 1 : NO_ID;
}

uint32_t id_map_add(struct id_map *map, const void *key)
{
    if (map->count == map->slot_count / SLOTS_PER_KEY && !grow(map))
        return NO_ID;
    uint32_t *slot = slot_for(map, key);
    if (!*slot) {
        memcpy(map->keys + map->count * map->key_words, key, map->key_words * sizeof *map->keys);
        *slot = ++map->count;
    }
    return *slot - 1;
}

void id_map_free(struct id_map *map)
{
    free(map->keys);
    free(map->slots);
    *map = (struct id_map){.key_words = map->key_words};
}
