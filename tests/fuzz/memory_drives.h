/* Drives d0 to d5 in memory, the fuzzers' only driver. For one thread. */
#pragma once

/* Remembers what the drives hold, and goes back to that. */
void memory_drives_save(void);
void memory_drives_restore(void);
