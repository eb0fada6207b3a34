planted_groups = declare_dependency(link_with: static_library('planted', 'planted.c', 'rand_index.c', dependencies: policy))
executable('bench-groupings', 'main.c', dependencies: [policy, planted_groups])
