project('adaptfs', 'c', version: '0.1.0', meson_version: '>= 1.0',
        default_options: ['c_std=c17', 'warning_level=2', 'werror=true', 'buildtype=debugoptimized'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64', '-DADAPTFS_VERSION="@0@"'.format(meson.project_version()),
                      '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla', '-Wformat=2',
                      cc.get_supported_arguments('-Wno-format-truncation'), language: 'c')

# Includes are written from the top of the tree: "raid/pool.h".
top = include_directories('.')
threads = dependency('threads')

subdir('raid')
subdir('policy')
subdir('fs')
subdir('tools')
subdir('packaging')
subdir('bench/allocation')
subdir('bench/groupings')
subdir('bench/miners')
subdir('bench/scoring')
subdir('tests')
