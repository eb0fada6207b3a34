executable('bench-miners', 'main.c', dependencies: tools)
