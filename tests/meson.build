cmocka = dependency('cmocka', required: false, disabler: true)

unit_tests = [
  'groupings',
  'miners',
  'planner',
  'prefetch',
  'scoring',
  'sequence',
  'trace_reader',
  'units',
]
foreach name : unit_tests
  test(name, executable('test_' + name, 'unit' / 'test_' + name + '.c', dependencies: [tools, planted_groups, scoring_workloads, cmocka]), timeout: 120)
endforeach
subdir('sim')
