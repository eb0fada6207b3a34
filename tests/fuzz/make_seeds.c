/* Writes the sample pool's own encodings into the folders label, records and pool of the working directory. */
#include "fs/log/scan.h"
#include "fs/mount/open.h"
#include "tests/fixture/sample.h"
#include "tests/fuzz/fuzz.h"

enum { NO_SELECTOR = -1 };

static uint8_t buffer[MAX_BLOB_BYTES];

static void save(const char *target, int selector, struct span bytes)
{
    static unsigned count;
    char path[64];
    snprintf(path, sizeof path, "%s/seed-%u", target, count++);
    FILE *file = fopen(path, "wb");
    MUST(file && (selector == NO_SELECTOR || fputc(selector, file) != EOF));
    MUST(fwrite(bytes.bytes, 1, bytes.length, file) == bytes.length && fclose(file) == 0);
}

static void save_items(struct pool *pool, struct run *const *runs, size_t count, enum pool_part part)
{
    static const enum record_parser parsers[KEY_KINDS] = {
        [KEY_SPACE] = PARSE_SPACE_MAP, [KEY_NAME] = PARSE_ENTRY,  [KEY_ENTRY] = PARSE_ENTRY,
        [KEY_XATTR] = PARSE_ACL,       [KEY_INODE] = PARSE_INODE, [KEY_STRIPE] = PARSE_STRIPE};
    struct run_reader *reader = run_reader_start(pool, runs, count);
    MUST(reader);
    for (struct item item; run_reader_next(reader, &item) == 0;) {
        struct writer out = writer_of(buffer, sizeof buffer);
        item_encode(&out, item);
        save("pool", (int)part, span_written(&out));
        save("records", PARSE_PAGE, span_written(&out));
        if (item.value.bytes)
            save("records", (int)parsers[item.key.bytes[0]], item.value);
    }
    run_reader_free(reader);
}

static int save_log_entry(void *state, const struct log_entry *entry, struct page *const *pages)
{
    struct writer out = writer_of(buffer, sizeof buffer);
    (void)state, (void)pages;
    record_header_encode(&out, &(struct record_header){.ends_commit = true});
    log_entry_encode(&out, entry);
    save("records", PARSE_LOG_RECORD, span_written(&out));
    save("pool", PART_LOG_ENTRIES,
         (struct span){buffer + RECORD_HEADER_BYTES, writer_length(&out) - RECORD_HEADER_BYTES});
    return 0;
}

int main(void)
{
    struct image_pool images = image_pool_make();
    struct fs_options options = fs_default_options();
    struct fs *fs;
    fill_sample(&images, -1);
    MUST(fs_load(image_pool_open_raw(&images), &options, &fs, &(struct error){""}) == 0);
    const struct root *root = &fs->pool->root;
    save("label", NO_SELECTOR, (struct span){buffer, label_encode(root->records[0].uuid, root, buffer)});
    save("label", NO_SELECTOR, (struct span){root->payload, root->payload_bytes});
    save_items(fs->pool, fs->txg.runs.list.items, fs->txg.runs.list.count, PART_RUN_PAGE);
    save_items(fs->pool, &fs->txg.images, 1, PART_IMAGES_PAGE);
    const struct blob *directory = &fs->txg.images->pointer.last_directory;
    MUST(blobs_read(fs->pool, directory, 1, buffer) == 0);
    save("records", PARSE_DIRECTORY, (struct span){buffer, directory->bytes});
    MUST(log_scan(fs->pool, &fs->txg.summary.log, save_log_entry, NULL) > 0 && fs_close(fs) == 0);
    image_pool_remove(&images);
    return 0;
}
