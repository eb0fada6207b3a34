executable('bench-allocation', 'main.c', dependencies: host)
