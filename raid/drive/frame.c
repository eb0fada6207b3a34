/* The partition table of a whole-disk member. The pool never reads it: it is there to be seen by other programs. */
#include "raid/drive/host.h"

#include <fcntl.h>
#include <libfdisk/libfdisk.h>
#include <unistd.h>

static int add_partition(struct fdisk_context *context, uint64_t bytes)
{
    unsigned long sector_bytes = fdisk_get_sector_size(context);
    struct fdisk_partition *partition = fdisk_new_partition();
    struct fdisk_parttype *type = fdisk_new_unknown_parttype(0, PARTITION_TYPE);
    int result = partition && type ? fdisk_partition_set_type(partition, type) : -ENOMEM;
    result = result ? result : fdisk_partition_set_partno(partition, 0);
    result = result ? result : fdisk_partition_set_start(partition, FRAME_BYTES / sector_bytes);
    result = result ? result : fdisk_partition_set_size(partition, bytes / sector_bytes);
    result = result ? result : fdisk_partition_size_explicit(partition, 1);
    result = result ? result : fdisk_partition_set_name(partition, "adaptfs");
    result = result ? result : fdisk_add_partition(context, partition, NULL);
    fdisk_unref_parttype(type);
    fdisk_unref_partition(partition);
    return result;
}

int host_drive_write_frame(struct host_drive *drive)
{
    int fd = host_drive_reopen(drive, O_RDWR);
    if (fd < 0)
        return -errno;
    struct fdisk_context *context = fdisk_new_context();
    int result = context ? fdisk_disable_dialogs(context, 1) : -ENOMEM;
    /* With a topology of plain sectors, no disk's idea of alignment can move the partition. */
    unsigned sector_bytes = MAX(drive->sector_bytes, 512);
    result = result ? result : fdisk_save_user_sector_size(context, sector_bytes, sector_bytes);
    result = result ? result : fdisk_assign_device_by_fd(context, fd, drive->public.name, 0);
    result = result ? result : fdisk_create_disklabel(context, "gpt");
    result = result ? result : add_partition(context, framed_bytes(drive->public.whole_bytes));
    result = result ? result : fdisk_write_disklabel(context);
    fdisk_unref_context(context);
    result = result == 0 && fsync(fd) != 0 ? -errno : result;
    (void)close(fd);
    return result;
}

void host_fit_frame(struct drive *drive)
{
    int result = host_drive_write_frame(host_of(drive));
    if (result != 0)
        log_event(LOG_WARNING, "cannot make the partition table of %s fit its new size: %s", drive->name,
                  strerror(-result));
}
