policy_sources = files(
  'scoring.c',
)
policy_needs = [threads, cc.find_library('m')]
policy = declare_dependency(
  link_with: static_library('policy', policy_sources, include_directories: top, dependencies: policy_needs),
  include_directories: top, dependencies: policy_needs)
