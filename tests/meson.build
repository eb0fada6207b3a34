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
# It has a mem_alloc of its own, which can fail.
test('space', executable('test_space', 'unit/test_space.c', dependencies: [raid, cmocka]), timeout: 300)
subdir('sim')

# Those that need raid/ and fs/, most of them on image files.
image_pool = declare_dependency(
  link_with: static_library('image_pool', 'unit/image_pool.c', dependencies: fs), dependencies: [fs, host])
foreach name : ['backlogs', 'check', 'index', 'index_history', 'learner', 'log', 'parity', 'runs']
  test(name, executable('test_' + name, 'unit' / 'test_' + name + '.c', dependencies: [image_pool, cmocka]), timeout: 300)
endforeach
test('position', executable('test_position', 'unit/test_position.c', dependencies: [image_pool, cmocka]))
test('pace', executable('test_pace', 'unit/test_pace.c', dependencies: [image_pool, cmocka]))
test('drivers', executable('test_drivers', 'unit/test_drivers.c', dependencies: [host, cmocka]))
executable('make_fixture', 'fixture/make_fixture.c', 'fixture/sample.c', dependencies: image_pool, build_by_default: false)

if get_option('fuzzers')
  subdir('fuzz')
endif
