/* Pages come from 2 MiB slabs, lowest first, so that those allocated together are mostly adjacent in memory. */
#include "raid/util/page.h"

#include "raid/util/array.h"

#include <assert.h>
#include <sanitizer/asan_interface.h>
#include <stdatomic.h>
#include <sys/mman.h>

enum { SLAB_PAGES = 512, SLAB_BYTES = SLAB_PAGES * BLOCK_BYTES, WORD_BITS = 64 };

/* Fills the slab's first page. */
struct slab {
    atomic_uint references[SLAB_PAGES];
    uint64_t free_bits[SLAB_PAGES / WORD_BITS];
    size_t position;
};

static struct page zeros;
struct page *const zero_page = &zeros;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static ARRAY(struct slab *) slabs;
static size_t first_with_room, free_pages;

static struct slab *slab_of(const struct page *page)
{
    return (struct slab *)((const char *)page - (uintptr_t)page % SLAB_BYTES);
}

static size_t position_of(const struct page *page)
{
    return (uintptr_t)page % SLAB_BYTES / BLOCK_BYTES;
}

static char *map_aligned_slab(void)
{
    char *start = mmap(NULL, 2 * SLAB_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED)
        return NULL;
    /* These only trim address space and ask for a huge page: the slab works whether or not they succeed. */
    size_t lead = SLAB_BYTES - (uintptr_t)start % SLAB_BYTES;
    (void)munmap(start, lead);
    if (lead < SLAB_BYTES)
        (void)munmap(start + lead + SLAB_BYTES, SLAB_BYTES - lead);
    (void)madvise(start + lead, SLAB_BYTES, MADV_HUGEPAGE);
    keep_from_isolated(start + lead, SLAB_BYTES);
    return start + lead;
}

static int add_slab(void)
{
    /* Not mem_resize: how many slabs earlier runs left must not change the simulator's count of allocations. */
    struct slab **items = realloc(slabs.items, (slabs.count + 1) * sizeof *items);
    if (!items)
        return -ENOMEM;
    slabs.items = items;
    struct slab *slab = (struct slab *)map_aligned_slab();
    if (!slab)
        return -ENOMEM;
    memset(slab->free_bits, 0xff, sizeof slab->free_bits);
    slab->free_bits[0] &= ~1ULL;
    slab->position = slabs.count;
    slabs.items[slabs.count++] = slab;
    free_pages += SLAB_PAGES - 1;
    return 0;
}

static size_t take_from(struct slab *slab, struct page **pages, size_t wanted)
{
    size_t taken = 0;
    for (size_t word = 0; word < COUNT_OF(slab->free_bits); word++) {
        for (; slab->free_bits[word] && taken < wanted; slab->free_bits[word] &= slab->free_bits[word] - 1) {
            size_t position = word * WORD_BITS + (size_t)__builtin_ctzll(slab->free_bits[word]);
            atomic_store_explicit(&slab->references[position], 1, memory_order_relaxed);
            pages[taken] = (struct page *)slab + position;
            ASAN_UNPOISON_MEMORY_REGION(pages[taken], BLOCK_BYTES);
            taken++;
        }
    }
    return taken;
}

int pages_alloc(struct page **pages, size_t count)
{
    if (mem_refused())
        return -ENOMEM;
    int result = 0;
    pthread_mutex_lock(&lock);
    while (result == 0 && free_pages < count)
        result = add_slab();
    for (size_t taken = 0; result == 0 && taken < count; first_with_room += taken < count)
        taken += take_from(slabs.items[first_with_room], pages + taken, count - taken);
    if (result == 0)
        free_pages -= count;
    pthread_mutex_unlock(&lock);
    return result;
}

int pages_from_bytes(struct page **pages, const void *bytes, size_t length)
{
    int result = pages_alloc(pages, DIVIDE_UP(length, BLOCK_BYTES));
    for (size_t done = 0; result == 0 && done < length; done += BLOCK_BYTES, pages++) {
        size_t part = MIN(length - done, BLOCK_BYTES);
        memcpy((*pages)->bytes, (const char *)bytes + done, part);
        memset((*pages)->bytes + part, 0, BLOCK_BYTES - part);
    }
    return result;
}

void pages_to_bytes(struct page *const *pages, void *bytes, size_t length)
{
    for (size_t done = 0; done < length; done += BLOCK_BYTES, pages++)
        memcpy((char *)bytes + done, (*pages)->bytes, MIN(length - done, BLOCK_BYTES));
}

struct page *page_hold(struct page *page)
{
    if (page && page != zero_page)
        atomic_fetch_add_explicit(&slab_of(page)->references[position_of(page)], 1, memory_order_relaxed);
    return page;
}

static void give_back(struct page *page)
{
    struct slab *slab = slab_of(page);
    ASAN_POISON_MEMORY_REGION(page, BLOCK_BYTES);
    slab->free_bits[position_of(page) / WORD_BITS] |= 1ULL << position_of(page) % WORD_BITS;
    first_with_room = MIN(first_with_room, slab->position);
    free_pages++;
}

void pages_release(struct page **pages, size_t count)
{
    bool locked = false;
    for (size_t i = 0; i < count; i++) {
        struct page *page = pages[i];
        pages[i] = NULL;
        if (!page || page == zero_page)
            continue;
        unsigned held = atomic_fetch_sub(&slab_of(page)->references[position_of(page)], 1);
        assert(held > 0);
        if (held > 1)
            continue;
        if (!locked)
            pthread_mutex_lock(&lock);
        locked = true;
        give_back(page);
    }
    if (locked)
        pthread_mutex_unlock(&lock);
}

void page_release(struct page *page)
{
    pages_release(&page, 1);
}

size_t pages_in_use(void)
{
    pthread_mutex_lock(&lock);
    size_t used = slabs.count * (SLAB_PAGES - 1) - free_pages;
    pthread_mutex_unlock(&lock);
    return used;
}
