isal = dependency('libisal')

raid_sources = files(
  'drive/drive.c',
  'pool/assemble.c', 'pool/backlog.c', 'pool/batch.c', 'pool/blob.c', 'pool/flush.c', 'pool/health.c', 'pool/label.c',
  'pool/lookout.c', 'pool/membership.c', 'pool/outage.c', 'pool/pace.c', 'pool/pool.c', 'pool/probe.c',
  'pool/readmit.c', 'pool/room.c', 'pool/seat.c', 'pool/sore.c', 'pool/space.c', 'pool/space_group.c', 'pool/spread.c',
  'stripe/measure.c',
  'stripe/lanes.c', 'stripe/mend.c', 'stripe/parity.c', 'stripe/place.c', 'stripe/read.c', 'stripe/stripe.c', 'stripe/update.c',
  'util/bit_tree.c', 'util/page.c', 'util/text.c', 'util/tree.c',
)
raid = declare_dependency(
  link_with: static_library('raid', raid_sources, include_directories: top, dependencies: [isal, threads]),
  include_directories: top, dependencies: [isal, threads])

# The real operating system and drives. The simulator links its own instead.
host_sources = files(
  'drive/claim.c', 'drive/drivers.c', 'drive/frame.c',
  'drive/detect.c', 'drive/open.c', 'drive/prepare.c', 'drive/request.c', 'drive/threads.c', 'drive/uring.c', 'util/os.c',
)
host_needs = [raid, dependency('liburing'), dependency('blkid'), dependency('fdisk')]
host = declare_dependency(link_whole: static_library('host', host_sources, dependencies: host_needs),
                          dependencies: host_needs)
