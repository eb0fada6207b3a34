scoring_workloads = declare_dependency(link_with: static_library('workloads', 'workloads.c', dependencies: policy))
executable('bench-scoring', 'main.c', dependencies: [tools, scoring_workloads])
