tools_sources = files(
  'cli.c',
  'json_report.c',
  'mining/array_model.c',
  'mining/options.c',
  'mining/training.c',
  'mining/workload.c',
  'trace/blkparse.c',
  'trace/columns.c',
  'trace/fields.c',
  'trace/fio.c',
  'trace/format.c',
  'trace/lines.c',
  'trace/reader.c',
  'trace/sorter.c',
  'trace/table.c',
  'trace/volumes.c',
  'text.c',
  'text_table.c',
  'units.c',
)
tools_needs = [policy, dependency('json-c'), dependency('zlib')]
tools = declare_dependency(link_with: static_library('tools', tools_sources, dependencies: tools_needs),
                           dependencies: tools_needs)

# What works on real pools, and so needs the real operating system beneath it.
pool_sources = files(
  'newcomer.c', 'pool_directory.c', 'pool_status.c', 'status_json.c',
  'control/channel.c', 'control/client.c', 'control/mounts.c',
  'daemon/calibration.c',
  'daemon/daemon.c', 'daemon/layout.c', 'daemon/learning.c', 'daemon/newcomer.c', 'daemon/notify.c', 'daemon/options.c',
  'daemon/requests.c', 'daemon/server.c',
  'daemon/contents.c',
  'report/activity.c', 'report/html.c', 'report/page.c',
)
pool_needs = [fuse_layer, host, dependency('mount'), dependency('uuid')]

command_sources = files(
  'commands/drive_add.c',
  'commands/drive_remove.c',
  'commands/drive_replace.c',
  'commands/drive_resync.c',
  'commands/fsck.c',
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
