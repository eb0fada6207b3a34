fs_sources = files(
  'file_policy.c', 'format.c', 'open.c', 'records.c', 'state.c', 'status.c', 'summary.c',
  'check/check.c', 'check/checker.c', 'check/copies.c', 'check/files.c', 'check/index.c', 'check/log.c',
  'check/lost_found.c', 'check/namespace.c', 'check/placement.c', 'check/records.c',
  'data/ahead.c', 'data/dirty.c', 'data/draft.c', 'data/fallocate.c', 'data/layout.c', 'data/load.c', 'data/read.c',
  'data/reserve.c', 'data/trim.c', 'data/write.c', 'data/write_out.c',
  'durable/checkpoint.c', 'durable/commit.c', 'durable/derive.c', 'durable/patches.c', 'durable/replay.c',
  'durable/stripes.c',
  'jobs/calibrate.c',
  'jobs/convert.c', 'jobs/damage.c', 'jobs/keeper.c', 'jobs/policy.c', 'jobs/repair.c', 'jobs/requests.c',
  'jobs/reshape.c', 'jobs/restripe.c', 'jobs/watcher.c', 'jobs/wish.c',
  'learn/activity.c', 'learn/learner.c', 'learn/migrate.c', 'learn/monitor.c', 'learn/move.c', 'learn/plan.c',
  'learn/prefetch.c', 'learn/saved.c',
  'log/format.c', 'log/log.c', 'log/scan.c',
  'names/acl.c', 'names/directory.c', 'names/inode.c', 'names/namespace.c', 'names/references.c', 'names/tree_walk.c',
  'names/position.c', 'names/xattr.c',
  'store/guard.c', 'store/index.c', 'store/index_build.c', 'store/index_file.c', 'store/index_range.c',
  'store/index_record.c', 'store/index_update.c', 'store/run.c', 'store/run_reader.c', 'store/runs.c',
  'store/store.c', 'store/store_open.c', 'store/table.c',
)
fs_needs = [raid, policy, dependency('lmdb')]
fs = declare_dependency(link_with: static_library('fs', fs_sources, dependencies: fs_needs), dependencies: fs_needs)

fuse_needs = [fs, dependency('fuse3', version: '>= 3.12')]
fuse_sources = files('fuse/files.c', 'fuse/loop.c', 'fuse/names.c', 'fuse/reads.c', 'fuse/session.c')
fuse_sources += files('fuse/kernel_cache.c', 'fuse/nosymfollow.c')
fuse_layer = declare_dependency(link_with: static_library('fuse_layer', fuse_sources, dependencies: fuse_needs),
                                dependencies: fuse_needs)
