#include "fs/store/run_finder.h"

enum { KEPT_PAGES = 128, KEPT_FIRST_KEYS = 16384 };
enum { MAX_PAGE_ITEMS = MAX_BLOB_BYTES / (ITEM_HEADER_BYTES + PREFIX_OF_INODE) };

/* All zero for no page, since no blob is empty. */
struct page_name {
    place where;
    uint64_t sum;
    unsigned bytes;
};

struct decoded_page {
    size_t count;
    uint16_t offsets[MAX_PAGE_ITEMS];
    uint8_t bytes[MAX_BLOB_BYTES];
};

struct kept_page {
    struct page_name name;
    uint64_t last_use;
    struct decoded_page *decoded;
};

struct first_key {
    struct page_name name;
    struct key key;
};

struct run_finder {
    struct pool *pool;
    uint64_t uses;
    struct kept_page pages[KEPT_PAGES];
    struct first_key first_keys[KEPT_FIRST_KEYS];
    uint8_t found[MAX_KEY_BYTES + MAX_VALUE_BYTES];
};

struct run_finder *run_finder_create(struct pool *pool)
{
    struct run_finder *finder = mem_alloc(sizeof *finder);
    if (finder)
        finder->pool = pool;
    return finder;
}

void run_finder_free(struct run_finder *finder)
{
    for (size_t i = 0; finder && i < KEPT_PAGES; i++)
        free(finder->pages[i].decoded);
    free(finder);
}

static struct page_name name_of(const struct blob *blob)
{
    return (struct page_name){blob->copies[0], blob->sum, blob->bytes};
}

static bool names(const struct page_name *name, const struct blob *blob)
{
    return name->sum == blob->sum && name->where == blob->copies[0] && name->bytes == blob->bytes;
}

static struct item item_at(const struct kept_page *page, size_t position)
{
    size_t offset = page->decoded->offsets[position];
    struct reader in = reader_of(page->decoded->bytes + offset, page->name.bytes - offset);
    return item_decode(&in);
}

static int decode(struct decoded_page *page, size_t length)
{
    struct reader in = reader_of(page->bytes, length);
    struct span previous = {page->bytes, 0};
    for (page->count = 0; reader_left(&in) > 0;) {
        size_t offset = length - reader_left(&in);
        struct item item = item_decode(&in);
        if (in.bad || page->count == MAX_PAGE_ITEMS || compare_spans(item.key, previous) <= 0)
            return -EUCLEAN;
        page->offsets[page->count++] = (uint16_t)offset;
        previous = item.key;
    }
    return page->count > 0 ? 0 : -EUCLEAN;
}

static int load(struct pool *pool, const struct blob *blob, struct kept_page *page)
{
    page->name = (struct page_name){0};
    if (!page->decoded && !(page->decoded = mem_resize(NULL, sizeof *page->decoded)))
        return -ENOMEM;
    int result = blobs_read(pool, blob, 1, page->decoded->bytes);
    result = result ? result : decode(page->decoded, blob->bytes);
    if (result == 0)
        page->name = name_of(blob);
    return result == -ENOENT ? -EIO : result;
}

/* A page that is not kept takes the place of the one that was used longest ago. */
static int get_page(struct run_finder *finder, const struct blob *blob, const struct kept_page **found)
{
    struct kept_page *page = finder->pages;
    for (size_t i = 1; i < KEPT_PAGES && !names(&page->name, blob); i++)
        if (names(&finder->pages[i].name, blob) || finder->pages[i].last_use < page->last_use)
            page = &finder->pages[i];
    page->last_use = ++finder->uses;
    *found = page;
    return names(&page->name, blob) ? 0 : load(finder->pool, blob, page);
}

static int get_first_key(struct run_finder *finder, const struct blob *blob, struct span *key)
{
    struct first_key *first = &finder->first_keys[blob->sum % KEPT_FIRST_KEYS];
    if (!names(&first->name, blob)) {
        const struct kept_page *page;
        int result = get_page(finder, blob, &page);
        if (result != 0)
            return result;
        key_set(&first->key, item_at(page, 0).key);
        first->name = page->name;
    }
    *key = span_of(&first->key);
    return 0;
}

/* The last page that starts at or before `key`, or else the first. */
static int bisect_run(struct run_finder *finder, const struct run *run, struct span key, size_t *position)
{
    size_t low = 0, high = run->pages.count;
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        struct span first;
        int result = get_first_key(finder, &run->pages.items[middle], &first);
        if (result != 0)
            return result;
        *(compare_spans(first, key) <= 0 ? &low : &high) = middle;
    }
    *position = low;
    return 0;
}

/* How many of its items come before `key`. */
static size_t bisect_page(const struct kept_page *page, struct span key)
{
    size_t low = 0, high = page->decoded->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (compare_spans(item_at(page, middle).key, key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The item points into a kept page. */
static int seek_in_run(struct run_finder *finder, const struct run *run, struct span key, struct item *item)
{
    size_t position = 0;
    int result = bisect_run(finder, run, key, &position);
    for (; result == 0 && position < run->pages.count; position++) {
        const struct kept_page *page;
        if ((result = get_page(finder, &run->pages.items[position], &page)) != 0)
            break;
        size_t before = bisect_page(page, key);
        if (before < page->decoded->count) {
            *item = item_at(page, before);
            return 0;
        }
    }
    return result ? result : -ENOENT;
}

static struct item keep(struct run_finder *finder, struct item item)
{
    item.key.bytes = memcpy(finder->found, item.key.bytes, item.key.length);
    if (item.value.bytes)
        item.value.bytes = memcpy(finder->found + item.key.length, item.value.bytes, item.value.length);
    return item;
}

int run_finder_seek(struct run_finder *finder, const struct run_list *runs, struct span key, struct item *item)
{
    bool has_item = false;
    for (size_t i = runs->count; i-- > 0 && !(has_item && compare_spans(item->key, key) == 0);) {
        struct item candidate = {0};
        int result = seek_in_run(finder, runs->items[i], key, &candidate);
        if (result != 0 && result != -ENOENT)
            return result;
        if (result == 0 && (!has_item || compare_spans(candidate.key, item->key) < 0)) {
            *item = keep(finder, candidate);
            has_item = true;
        }
    }
    return has_item ? 0 : -ENOENT;
}
