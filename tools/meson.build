# What needs no pool, which the unit tests and the fuzzers link too.
tools_sources = files(
  'cli/command.c', 'cli/json.c', 'cli/options.c', 'cli/table.c', 'cli/units.c',
  'mining/array_model.c', 'mining/options.c', 'mining/training.c', 'mining/workload.c',
  'trace/blkparse.c', 'trace/columns.c', 'trace/fields.c', 'trace/fio.c', 'trace/format.c', 'trace/lines.c',
  'trace/reader.c', 'trace/sorter.c', 'trace/table.c', 'trace/volumes.c',
)
tools_needs = [policy, dependency('json-c'), dependency('zlib')]
tools = declare_dependency(link_with: static_library('tools', tools_sources, dependencies: tools_needs),
                           dependencies: tools_needs)

# What works on real pools, and so needs the real operating system beneath it.
pool_sources = files(
  'control/channel.c', 'control/client.c', 'control/mounts.c',
  'daemon/calibration.c', 'daemon/contents.c', 'daemon/daemon.c', 'daemon/jobs.c',
  'daemon/layout.c', 'daemon/learning.c',
  'daemon/newcomer.c', 'daemon/notify.c', 'daemon/options.c', 'daemon/requests.c', 'daemon/server.c',
  'daemon/shield.c',
  'pool/advice.c', 'pool/directory.c', 'pool/newcomer.c', 'pool/status.c', 'pool/status_json.c',
  'report/activity.c', 'report/html.c', 'report/page.c',
)
pool_needs = [fuse_layer, host, dependency('mount'), dependency('uuid')]

command_sources = files(
  'commands/drive_add.c',
  'commands/drive_remove.c',
  'commands/drive_replace.c',
  'commands/drive_resync.c',
  'commands/fsck.c',
  'commands/identify.c',
  'commands/job.c',
  'commands/metrics.c',
  'commands/mkfs.c',
  'commands/mount.c',
  'commands/mount_helper.c',
  'commands/plan.c',
  'commands/policy_calibrate.c',
  'commands/policy_set.c',
  'commands/policy_show.c',
  'commands/report.c',
  'commands/scrub.c',
  'commands/status.c',
  'commands/sync.c',
  'commands/top.c',
  'commands/umount.c',
  'commands/trace_mine.c',
  'commands/trace_plan.c',
  'commands/trace_predict.c',
  'commands/trace_record.c',
  'commands/trace_score.c',
)
adaptfs = executable('adaptfs', 'main.c', command_sources, pool_sources, dependencies: [tools, pool_needs], install: true)
