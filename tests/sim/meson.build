simulator = executable('simulate', 'disks.c', 'glitch.c', 'main.c', 'model.c', 'scenarios.c', 'scheduler.c', 'user.c',
                       'world.c', dependencies: fs)

# A seeded part. docs/contributing.md has the long run.
thinning = get_option('b_sanitize') == 'none' ? 1 : 5
foreach mode, one_in : {'cuts': 10, 'allocations': 19, 'transfers': 11, 'glitches': 13}
  test('simulate ' + mode, simulator, args: [mode, '--one-in', '@0@'.format(one_in * thinning)], timeout: 600)
endforeach
