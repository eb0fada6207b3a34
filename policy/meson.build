policy_sources = files(
  'cost_model.c',
  'grouping/bag_of_edges.c',
  'grouping/clique.c',
  'grouping/distance_lists.c',
  'grouping/groups.c',
  'grouping/knn.c',
  'grouping/miners.c',
  'grouping/neighbourhood.c',
  'grouping/points.c',
  'grouping/rand_index.c',
  'grouping/working_sets.c',
  'miners/adjacency.c',
  'miners/graph.c',
  'miners/miner.c',
  'miners/sequential.c',
  'scoring.c',
  'util/id_map.c',
  'util/parallel.c',
)
policy_needs = [threads, cc.find_library('m')]
policy = declare_dependency(
  link_with: static_library('policy', policy_sources, include_directories: top, dependencies: policy_needs),
  include_directories: top, dependencies: policy_needs)
