# A layer to each group, the lowest first.
fs_sources = files(
  'format/acl.c', 'format/derived.c', 'format/file_policy.c', 'format/kinds.c', 'format/records.c',
  'store/guard.c', 'store/index.c', 'store/index_build.c', 'store/index_file.c', 'store/index_range.c',
  'store/index_record.c', 'store/index_update.c', 'store/rebuild.c', 'store/run.c', 'store/run_finder.c',
  'store/run_reader.c', 'store/runs.c', 'store/store.c', 'store/store_open.c', 'store/table.c',
  'log/format.c', 'log/log.c', 'log/scan.c',
  'txg/checkpoint.c', 'txg/checkpointer.c', 'txg/commit.c', 'txg/core.c', 'txg/summary.c',
  'meta/damage.c', 'meta/entry.c', 'meta/inode.c', 'meta/meta.c', 'meta/path.c', 'meta/references.c',
  'stripes/ahead.c', 'stripes/cache.c', 'stripes/client.c', 'stripes/derive.c', 'stripes/dirty.c', 'stripes/draft.c',
  'stripes/frozen.c', 'stripes/layout.c', 'stripes/load.c', 'stripes/operation.c', 'stripes/patches.c',
  'stripes/reserve.c', 'stripes/write_out.c',
  'file/fallocate.c', 'file/fsync.c', 'file/read.c', 'file/truncate.c', 'file/write.c',
  'names/acl.c', 'names/attributes.c', 'names/directory.c', 'names/namespace.c', 'names/policy.c', 'names/position.c',
  'names/tree_walk.c', 'names/xattr.c',
  'jobs/calibrate.c', 'jobs/control.c',
  'jobs/convert.c', 'jobs/keeper.c', 'jobs/repair.c', 'jobs/requests.c', 'jobs/reshape.c',
  'jobs/rebuild.c', 'jobs/route.c',
  'jobs/restripe.c', 'jobs/watcher.c', 'jobs/wish.c',
  'learn/activity.c', 'learn/learner.c', 'learn/migrate.c', 'learn/monitor.c', 'learn/move.c', 'learn/plan.c',
  'learn/prefetch.c', 'learn/saved.c',
  'mount/format.c', 'mount/open.c', 'mount/replay.c', 'mount/status.c', 'mount/threads.c',
  'check/check.c', 'check/checker.c', 'check/copies.c', 'check/files.c', 'check/index.c', 'check/log.c',
  'check/lost_found.c', 'check/namespace.c', 'check/placement.c', 'check/records.c',
)
fs_needs = [raid, policy, dependency('lmdb')]
fs = declare_dependency(link_with: static_library('fs', fs_sources, dependencies: fs_needs), dependencies: fs_needs)

fuse_needs = [fs, dependency('fuse3', version: '>= 3.12')]
fuse_sources = files('fuse/files.c', 'fuse/loop.c', 'fuse/names.c', 'fuse/reads.c', 'fuse/session.c')
fuse_sources += files('fuse/kernel_cache.c', 'fuse/nosymfollow.c')
fuse_layer = declare_dependency(link_with: static_library('fuse_layer', fuse_sources, dependencies: fuse_needs),
                                dependencies: fuse_needs)
