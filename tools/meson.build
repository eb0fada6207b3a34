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
  'units.c',
)
tools_needs = [policy, dependency('json-c'), dependency('smartcols'), dependency('zlib')]
tools = declare_dependency(link_with: static_library('tools', tools_sources, dependencies: tools_needs),
                           dependencies: tools_needs)

command_sources = files(
  'commands/trace_mine.c',
  'commands/trace_plan.c',
  'commands/trace_predict.c',
  'commands/trace_score.c',
)
adaptfs = executable('adaptfs', 'main.c', command_sources, dependencies: tools, install: true)
