if cc.get_id() != 'clang'
  error('-Dfuzzers needs clang; tests/fuzz/run sets that up')
endif

in_memory = declare_dependency(
  link_whole: static_library('in_memory', 'memory_drives.c', '../../raid/util/os.c', '../unit/image_pool.c',
                             '../fixture/sample.c', dependencies: fs),
  dependencies: fs)
fuzzers = [executable('make_seeds', 'make_seeds.c', dependencies: in_memory)]
foreach name, needs : {'index': in_memory, 'label': in_memory, 'pool': in_memory, 'records': in_memory, 'trace': tools}
  fuzzers += executable('fuzz_' + name, 'fuzz_' + name + '.c', dependencies: needs, link_args: '-fsanitize=fuzzer')
endforeach
alias_target('fuzzers', fuzzers)
