tools_sources = files(
  'cli.c',
  'units.c',
)
tools_needs = [policy, dependency('json-c'), dependency('smartcols'), dependency('zlib')]
tools = declare_dependency(link_with: static_library('tools', tools_sources, dependencies: tools_needs),
                           dependencies: tools_needs)

command_sources = files(
)
adaptfs = executable('adaptfs', 'main.c', command_sources, dependencies: tools, install: true)
