# The names by which mkfs(8), fsck(8), mount(8) and umount(8) look for a filesystem's tools.
program = get_option('prefix') / get_option('bindir') / 'adaptfs'
foreach name : ['mkfs.adaptfs', 'fsck.adaptfs', 'mount.adaptfs', 'mount.fuse.adaptfs', 'umount.fuse.adaptfs']
  install_symlink(name, pointing_to: program, install_dir: get_option('helperdir'))
endforeach

# The manual and the completion are made from the program's --help, so they cannot fall behind it.
python = find_program('python3')
if meson.can_run_host_binaries()
  foreach page : ['adaptfs', 'mkfs.adaptfs', 'fsck.adaptfs', 'mount.adaptfs', 'umount.fuse.adaptfs']
    custom_target(input: ['from_help.py', 'man' / page + '.8.in'], output: page + '.8',
                  command: [python, '@INPUT@', adaptfs], capture: true,
                  install: true, install_dir: get_option('mandir') / 'man8')
  endforeach
  install_symlink('mount.fuse.adaptfs.8', pointing_to: 'mount.adaptfs.8', install_dir: get_option('mandir') / 'man8')
  custom_target('completion', input: ['from_help.py', 'completion.bash.in'], output: 'adaptfs',
                command: [python, '@INPUT@', adaptfs], capture: true,
                install: true, install_dir: get_option('datadir') / 'bash-completion' / 'completions')
endif

script_directory = get_option('prefix') / get_option('libexecdir') / 'adaptfs'
install_data('systemd/scrub-all', install_dir: script_directory, install_mode: 'rwxr-xr-x')
install_data('systemd/adaptfs-scrub.timer', install_dir: get_option('unitdir'))
configure_file(input: 'systemd/adaptfs-scrub.service.in', output: 'adaptfs-scrub.service',
               configuration: {'SCRIPTS': script_directory, 'PROGRAM': program}, install_dir: get_option('unitdir'))
configure_file(input: '69-adaptfs.rules.in', output: '69-adaptfs.rules', configuration: {'PROGRAM': program},
               install_dir: get_option('udevdir'))
