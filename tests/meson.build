cmocka = dependency('cmocka', required: false, disabler: true)

unit_tests = [
  'units',
]
foreach name : unit_tests
  test(name, executable('test_' + name, 'unit' / 'test_' + name + '.c', dependencies: [tools, cmocka]), timeout: 120)
endforeach
